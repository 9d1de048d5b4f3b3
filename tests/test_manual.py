"""The commands of the manual's task pages, with imitations in place of the hardware."""

import csv
import json
import re
import shlex
import shutil
import threading
from contextlib import closing
from pathlib import Path

import mne
import numpy as np
import pandas
import pylsl
import pytest
from cyton_board import CytonBoard
from in_process import invoke
from live_service import served
from lsl_peers import outlet, unique_name
from virtual_runs import QUIET, virtual_run

import veplab
from hil_sim.launch import SimulatorProcess

ROOT = Path(__file__).parent.parent


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("VEPLAB_HOME", str(tmp_path / "home"))


def blocks(page, language, swaps=()):
    text = (ROOT / "docs" / page).read_text("utf-8")
    for written, ours in dict(swaps).items():
        assert written in text
        text = text.replace(written, ours)
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def follow(page, swaps=()):
    """A run is started on its page, and cut short. The plugin's tests have the pytest command."""
    for line in "".join(blocks(page, "sh", swaps)).splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if arguments[0] == "run":
            short = ["--stimulus", "headless", "--sweeps", 2, "--no-analysis"]
            with served(Path.cwd(), *arguments, *short) as service:
                service.until(lambda state: "start" in state["commands"])
                service.order("start")
                service.until(lambda state: state["state"] in ("finished", "failed"))
                service.end()
        elif program == "veplab":
            invoke(*arguments)


def result(folder):
    return json.loads(Path(folder, "result.json").read_text("utf-8"))


def test_a_first_vep():
    name, done = unique_name(), threading.Event()
    labels = ("TP9", "AF7", "AF8", "TP10", "Right AUX")
    muse = outlet(name, [(label, "EEG", "microvolts") for label in labels], 256, "float32")

    def stream():
        random, began, sent = np.random.default_rng(0), pylsl.local_clock(), 0
        while not done.wait(max(0, began + (sent := sent + 12) / 256 - pylsl.local_clock())):
            muse.push_chunk(random.normal(0, 5, (12, 5)).astype("f4"), began + sent / 256)

    (sender := threading.Thread(target=stream)).start()
    try:
        with closing(CytonBoard(lost=())) as cyton:
            (settings,) = blocks("first-vep.md", "toml", {"/dev/ttyUSB0": cyton.port})
            Path("cyton.toml").write_text(settings)
            follow("first-vep.md", {"lsl:Muse": f"lsl:{name}"})
    finally:
        done.set()
        sender.join()
    for folder, channel in ("first-cyton", "Oz"), ("first-muse", "Right AUX"):
        (condition,) = result(folder)["conditions"]
        assert (condition["channel"], condition["accepted"]) == (channel, 2)
        assert Path(folder, "report.html").exists()
    assert result("first-cyton")["settings"]["average"]["invert"]


def test_files_that_you_have():
    virtual_run(Path("made/visit"), {"noise": QUIET}, sweeps=20).record()
    invoke("average", "made/visit", "--no-report")
    veplab.export_runs("made/visit", edf="study")
    shutil.copy("study/visit.edf", ".")
    follow("your-files.md")
    (row,) = [
        row
        for row in csv.DictReader(Path("measures/measures.csv").read_text("utf-8").splitlines())
        if row["peak"] == "P100"
    ]
    assert (row["outcome"], float(row["time_ms"])) == ("detected", pytest.approx(100, abs=2))
    assert result("visit-by-hand")["conditions"][0]["peaks"]["P100"]["time_ms"] == 104
    assert Path("visit.png").exists()
    assert Path("visit/dipole/dipole.html").exists()


def test_a_study(public_data):
    for name in ("onset", "perg"):
        shutil.copytree(public_data / "people" / name, name)
    follow(
        "study.md",
        {" --out measured": " --out measured --jobs 1", "--out ergs": "--out ergs --jobs 1"},
    )
    exec(*blocks("study.md", "python", {'out="again"': 'out="again", jobs=1'}), made := {})
    n1 = pandas.read_csv("pictures/metrics.csv").query("metric == 'N1'")
    assert n1["subject"].tolist() == [f"p{number:02}" for number in range(1, 11)]
    assert n1["value"].tolist() == made["n1"]["value"].tolist()
    (grand,) = mne.read_evokeds("pictures/grand-ave.fif", verbose="error")
    of_grand = grand.pick("Oz").crop(0.15, 0.2).data.mean() * 1e6
    assert (n1["value"].mean(), round(of_grand, 1)) == (pytest.approx(of_grand, abs=1e-3), -6.1)
    found = pandas.read_csv("clinic/comparisons.csv").query("measure == 'RE'").set_index("metric")
    numbers = found.loc["P50", ["n_first", "n_second", "difference", "low", "high", "effect_size"]]
    assert numbers.tolist() == pytest.approx([13, 8, 2.7, 1.0, 4.3, 1.5], abs=0.051)
    assert found.loc["P50 amplitude", "flags"] == "selected"
    assert np.isnan(found.loc["P50 amplitude", "p_value"])
    for name in ("paper/group.pdf", "paper-p01/report.pdf", "pictures/group-maps.svg", "n1.svg"):
        assert Path(name).exists()


@pytest.mark.usefixtures("undrawn")
def test_your_own_board():
    """A busy machine could fail the timed checks."""
    with SimulatorProcess() as board:
        swaps = {"check /dev/ttyACM0": f"check {board.port} --emulated", "/dev/ttyACM0": board.port}
        follow("your-board.md", swaps)
    assert result("bench")["conditions"][0]["accepted"] == 2


def test_every_link_and_picture_leads_somewhere():
    def anchors(page):
        titles = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}

    broken = []
    for page in (*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")):
        for link in re.findall(r"\]\((?!http)(.*?)\)", page.read_text("utf-8")):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append((page.name, link))
    assert broken == []
