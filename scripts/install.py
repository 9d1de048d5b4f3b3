"""Make .venv hold veplab, with the extra that is named, if any. It needs only Python itself."""

import hashlib
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
#: Each includes those before it.
_EXTRAS = ("", "stimulus", "test")


def install(extra: str) -> bool:
    """Does nothing if that extra, or a larger one, is there for today's requirements."""
    if tuple(sys.version_info) < (3, 11):
        sys.exit("veplab needs Python 3.11 or later, and this is older.")
    requirements = (ROOT / name for name in ("pyproject.toml", "constraints.txt"))
    wanted = hashlib.sha256(b"".join(map(Path.read_bytes, requirements))).digest()
    stamps = [VENV / f"installed-{name or 'plain'}" for name in _EXTRAS[_EXTRAS.index(extra) :]]
    if any(stamp.exists() and stamp.read_bytes() == wanted for stamp in stamps):
        return True
    suffix = f"[{extra}]" if extra else ""
    print(
        f"Installing veplab{suffix} into {VENV}; this takes a few minutes, once.", file=sys.stderr
    )
    has_pip = any(PYTHON.parent.glob("pip*"))
    steps = [] if has_pip else [[sys.executable, "-m", "venv", str(VENV)]]
    # The pins are those of the tests on Linux. PsychoPy asks for others elsewhere.
    pins = ["-c", "constraints.txt"] if sys.platform == "linux" else []
    pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "--prefer-binary", "--no-compile"]
    if extra == "test" and pins:  # The tests need uv anyway, and it saves them a minute.
        steps.append([*pip, *pins, "uv"])
        pip = [str(PYTHON), "-m", "uv", "pip", "install", "--quiet"]
    steps.append([*pip, *pins, "-e", f".{suffix}"])
    if any(subprocess.run(step, cwd=ROOT, stdout=sys.stderr).returncode for step in steps):
        return False
    stamps[0].write_bytes(wanted)
    return True


if __name__ == "__main__":
    sys.exit(not install("".join(sys.argv[1:])))
