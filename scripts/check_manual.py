"""Run each command of the manual that no test runs, or those of the pages that are named.

The simulator stands in for the board, on the virtual clock and with few sweeps, and the files are
made up. It needs what scripts/test installs, and Debian's curl and mosquitto-clients. apt-get only
simulates, and make builds the firmware but does not flash it.
"""

import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, chdir
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
sys.path.append(str(ROOT / "tests" / "support"))

#: The tests that run a page's blocks of one language.
TESTED = {
    ("first-vep.md", "sh"): "tests/test_manual.py",
    ("your-files.md", "sh"): "tests/test_manual.py",
    ("your-board.md", "sh"): "tests/test_manual.py",
    ("study.md", "sh"): "tests/test_manual.py",
    ("study.md", "python"): "tests/test_manual.py",
    ("your-board.md", "python"): "tests/veplab/test_pytest_plugin.py",
    ("python.md", "python"): "tests/veplab/test_api.py",
    ("stimulus.md", "python"): "tests/stimulus/test_window_runs.py",
    ("anatomy.md", "python"): "tests/veplab/localising/test_own_head.py",
    ("architecture.md", "python"): "tests/veplab/test_recipes.py",
}
#: The languages of blocks that hold no commands.
DATA = ("", "text", "toml", "csv")
#: How a command begins, and the method of `Reader` that runs it.
RUNNERS = {
    "veplab ": "veplab",
    "python -m hil_sim.emulator": "emulator",
    "sudo apt-get install ": "apt",
    "make ": "make",
    "export ": "export",
    "echo ": "shell",
    "mosquitto ": "broker",
    "mosquitto_sub ": "subscriber",
    "scripts/demo": "demo",
    "scripts/test": "suite",
}
BOARD = "/dev/ttyACM0"
USUAL_PAGE = "http://127.0.0.1:8765"
PAGE = ["--no-browser", "--http-port", "0"]
VIRTUAL = ["--stimulus", "headless", "--virtual-clock"]


def pages() -> list[Path]:
    """In the site's order, since a page may use what an earlier one made."""
    names = re.findall(r"^ +- ([\w-]+\.md)$", (ROOT / "mkdocs.yml").read_text("utf-8"), re.M)
    return [ROOT / "README.md", *(ROOT / "docs" / name for name in names if name != "changelog.md")]


def blocks(page: Path) -> list[tuple[str, str]]:
    return re.findall(r"^ *```(\w*)\n(.*?)^ *```", page.read_text("utf-8"), re.M | re.DOTALL)


def steps(page: Path) -> Iterator[tuple[str | None, str]]:
    """Each command or program that no test runs, after the name of its runner if it has one."""
    for language, text in blocks(page):
        test = TESTED.get((page.name, language))
        if language in DATA or (test and f'{page.name}"' in (ROOT / test).read_text("utf-8")):
            continue
        if language != "sh":
            yield "program" if language == "python" and not test else None, text
            continue
        for line in re.sub(r"\|\n\s*", "| ", text).splitlines():
            runner = next((name for start, name in RUNNERS.items() if line.startswith(start)), None)
            yield runner, re.sub(r"\s+#.*", "", line)


def unclaimed() -> list[str]:
    return [f"{page.name}: {text}" for page in pages() for name, text in steps(page) if not name]


class Reader:
    """Follows one page. What it starts in the background ends with `started`."""

    def __init__(self, started: ExitStack) -> None:
        self.started = started
        #: What the manual says, and what stands for it here.
        self.swaps = {"0.0.0.0": "127.0.0.1"}

    def follow(self, runner: str, text: str) -> None:
        for written, ours in self.swaps.items():
            text = re.sub(rf"(?<!\w){re.escape(written)}(?![\w=])", ours, text)
        getattr(self, runner)(text)

    def veplab(self, line: str) -> None:
        from in_process import invoke
        from live_service import served

        _, command, *options = shlex.split(line)
        options = [str(path) for word in options for path in _expanded(word)]
        if command in ("run", "exam", "calibrate"):
            options = ["sim" if word == BOARD else word for word in options]
        if command == "sim":
            self.swaps["PORT"] = self._port_from(line.replace("veplab", "python -m veplab", 1))
        elif command == "review":
            with served(Path.cwd(), command, *options) as service:
                assert service.request("")[0] == 200
        elif command == "run":
            self._run(options)
        elif command == "exam":
            short = ["--sweeps", _sweeps(options), "--yes", "--rest", "0", "--no-analysis"]
            # Where the manual gives no label, its reader types one on the page.
            invoke(command, "--subject", "P01", *options, *VIRTUAL, *short, *PAGE)
        elif command == "calibrate":
            invoke(command, *options, *VIRTUAL)
        elif command == "screen" and "--luminance" in options:
            readings = [("--reading", value, 1 + value**2 / 650) for value in range(0, 256, 51)]
            invoke(command, *options, *(word for reading in readings for word in reading))
        elif command == "screen":
            invoke(command, *options, "--width", 530, "--distance", 1000)
        else:
            invoke(command, *options)

    def _run(self, options: list[str]) -> None:
        from in_process import invoke
        from live_service import served

        source = options[options.index("--source") + 1]
        if source.startswith("lsl:"):
            self._stream(source.removeprefix("lsl:"))
        short = ["--no-analysis", "--sweeps", "2"]
        if "--stimulus" not in options:
            short += ["--stimulus", "headless"]
        if "--wait" in options:
            service = self.started.enter_context(served(Path.cwd(), "run", *options, *short))
            if token := os.environ.get("VEPLAB_HTTP_TOKEN"):  # Then the address is printed without.
                service.url = f"{service.root}?token={token}"
            service.until(lambda state: "start" in state["commands"])
            self.swaps[USUAL_PAGE] = service.root.rstrip("/")
        elif source.startswith("sim"):
            invoke("run", *options, *short, *VIRTUAL, "--sweeps", _sweeps(options), *PAGE)
        else:
            invoke("run", *options, *short, *PAGE)

    def _stream(self, name: str) -> None:
        import numpy as np
        import pylsl
        from lsl_peers import outlet

        amplifier = outlet(name, [(label, "EEG", "microvolts") for label in ("POz", "Pz")], 250)
        done = threading.Event()

        def send() -> None:
            random, began, sent = np.random.default_rng(0), pylsl.local_clock(), 10
            while not done.wait(max(0, began + sent / 250 - pylsl.local_clock())):
                amplifier.push_chunk(random.normal(0, 5, (10, 2)), began + sent / 250)
                sent += 10

        (sender := threading.Thread(target=send)).start()
        self.started.callback(sender.join)
        self.started.callback(done.set)

    def emulator(self, line: str) -> None:
        self.swaps["PORT"] = self._port_from(line)

    def apt(self, line: str) -> None:
        self.shell(line.replace("sudo apt-get", "apt-get --simulate"))

    def make(self, line: str) -> None:
        line = line.replace("-C ", f"-C {shlex.quote(str(ROOT))}/") + " BUILD=$PWD/firmware"
        self.shell(f"{line} --dry-run")
        self.shell(line.replace(" flash", ""))

    def export(self, line: str) -> None:
        name = line.split()[1].partition("=")[0]
        os.environ[name] = self.shell(f"{line}; printenv {name}").strip()
        self.started.callback(os.environ.pop, name)

    def shell(self, line: str) -> str:
        assert USUAL_PAGE not in line, "No page of ours is being served."
        done = subprocess.run(["bash", "-c", line], capture_output=True, text=True)
        # curl succeeds whatever the server answers, and only a status has a state.
        is_refused = "curl " in line and '"state"' not in done.stdout
        assert done.returncode == 0 and not is_refused, done.stdout + done.stderr
        return done.stdout

    def broker(self, line: str) -> None:
        from waiting import wait_for

        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        written = line.split()[2]
        self.swaps[written] = str(port)
        self._background(line.replace(written, str(port)), stderr=subprocess.DEVNULL)

        def is_listening() -> bool:
            with socket.socket() as client:
                return client.connect_ex(("127.0.0.1", port)) == 0

        wait_for(is_listening)

    def subscriber(self, line: str) -> None:
        process = self._background(f"{line.removesuffix('&')} -C 1 -W 120")

        def heard() -> None:
            assert "/status {" in process.stdout.readline()

        self.started.callback(heard)

    def demo(self, line: str) -> None:
        short = ["--headless", "--sweeps", "4", "--no-analysis", "--out", str(Path.cwd() / "demo")]
        self.shell(shlex.join([str(ROOT / line), *short, *PAGE]))

    def suite(self, line: str) -> None:
        """It is what CI runs."""
        assert f"exec {line} " in (ROOT / ".ci" / "run").read_text("utf-8")

    def program(self, text: str) -> None:
        exec(text, {})

    def _background(self, line: str, stderr: int | None = None) -> subprocess.Popen:
        program, *arguments = shlex.split(line.removesuffix("&"))
        command = [sys.executable if program == "python" else program, *arguments]
        process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=stderr, text=True)
        self.started.enter_context(process)
        self.started.callback(process.terminate)
        return process

    def _port_from(self, line: str) -> str:
        return self._background(line).stdout.readline().strip()


def _expanded(word: str) -> list[Path | str]:
    return sorted(Path().glob(word))[:2] if word.endswith("/*") else [word]


def _sweeps(options: list[str]) -> int:
    """A map appears after 30."""
    return 32 if "multifocal" in options else 14


def make_files() -> None:
    """Those that the manual takes a reader to have."""
    import mne
    import nibabel
    import numpy as np
    from clinical_exports import espion
    from head_images import phantom
    from virtual_exams import examined

    import veplab

    def recorded(out: str, **settings: object) -> str:
        seed = len(list(Path().iterdir()))  # Two runs with the same samples would not be pooled.
        Path("quiet.toml").write_text(f"seed = {seed}\n{quiet}")
        veplab.record(
            "sim:quiet.toml", stimulus="headless", virtual_clock=True, analyze=False, out=out,
            settings=settings,
        )  # fmt: skip
        return veplab.export_runs(out, edf=f"{out}-edf")[0]

    quiet = "[board]\nusb_batch_ms = 32\n[noise]\nbackground_uv = 10\nblinks_per_minute = 0\n"
    Path("delayed.toml").write_text(f"{quiet}[response]\nlatency_shift_ms = 20\n")
    Path("lab.toml").write_text("[filter]\nlowpass_hz = 100\n")
    shutil.copy(recorded("RUN", sweeps=30), "visit.edf")
    shutil.copy("visit.edf", "run1.edf")
    shutil.copy(recorded("other", sweeps=20), "run2.edf")
    shutil.copytree("RUN", "runs/0-first")
    shutil.copytree("other", "runs/0-second")
    Path("study/P01").mkdir(parents=True)
    shutil.copy("run1.edf", "study/P01/a_vep.edf")
    shutil.copy("run2.edf", "study/P01/b_vep.edf")
    fast = {"allow_fast_flicker": True}
    shutil.copy(recorded("steady", preset="steady", sweeps=12, stimulus=fast), "flicker.edf")
    recorded("coded", sweeps=300, stimulus={"rate_hz": 8, "jitter_ms": 60, **fast})
    mne.io.read_raw("coded/raw.vhdr", verbose="error").pick("eeg").save(
        "coded_raw.fif", verbose="error"
    )

    for person in range(10):
        scenario = {"seed": person, "response": {"latency_shift_ms": person}}
        examined(Path(f"controls/C{person}"), scenario, subject=f"C{person}")
    examined(Path("P01/second"), subject="P01")

    rows = ["curve,decimal_acuity,cycles_per_degree,amplitude,noise"]
    for eye, limit in enumerate((8, 11, 14, 18, 22, 27)):
        for step in 2 ** np.arange(0, 5.6, 0.5):
            amplitude = np.hypot(np.clip(8 * np.log10(limit / step), 0, 5), 0.2)
            rows.append(f"{eye},{limit / (17 + eye % 3):.2f},{step:.2f},{amplitude:.2f},0.2")
    for name in "amplitudes.csv", "acuities.csv":
        Path(name).write_text("\n".join(rows))
    samples = np.random.default_rng(0).normal(0, 0.01, (2500, 4))
    samples[:, 3] = np.arange(2500) % 125 == 60
    np.savetxt("bare.csv", samples, "%.5g", ",")
    Path("visit.txt").write_text("\n".join("\t".join(map(str, row)) for row in espion()), "utf-8")
    nibabel.save(phantom(), "T1.nii.gz")


def main(names: list[str]) -> int:
    failures = [f"Nothing runs this, in {text}" for text in unclaimed()]
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        os.environ["VEPLAB_HOME"] = str(Path(folder, "home"))
        os.environ["PATH"] += f"{os.pathsep}/usr/sbin"  # Debian's place for mosquitto.
        make_files()
        for page in pages():
            if names and page.name not in names:
                continue
            with ExitStack() as started:
                reader = Reader(started)
                for runner, text in steps(page):
                    began, first_line = time.monotonic(), text.partition("\n")[0]
                    try:
                        if runner:
                            reader.follow(runner, text)
                    except Exception as error:
                        failures.append(f"{page.name}: {first_line}\n    {error!r}")
                        break  # The next command may need this one's server, and find another's.
                    print(f"{time.monotonic() - began:4.0f} s  {first_line}", flush=True)
    print(*failures, f"{len(failures)} failed.", sep="\n")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
