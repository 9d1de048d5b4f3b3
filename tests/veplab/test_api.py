import inspect
import queue
import re
import subprocess
import sys
import threading
from pathlib import Path

import mne
import numpy as np
import pytest
from flag_codes import texts

import veplab
from daq.front_end import FrontEnd
from veplab import cli

PAGE = Path(__file__).parents[2] / "docs" / "python.md"


@pytest.mark.usefixtures("undrawn")
def test_the_documented_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)), made)

    assert made["p100"]["time_ms"] == pytest.approx(100, abs=4)
    assert made["evoked"].nave == len(made["sweeps"]) == 100
    assert made["again"].summary["conditions"] == made["run"].summary["conditions"]
    assert veplab.load("first").summary == made["run"].summary
    (smooth,) = made["smooth"].evokeds.values()
    assert (smooth.tmax, smooth.info["lowpass"], made["smooth"].folder) == (
        pytest.approx(0.3),
        30,
        None,
    )
    assert np.corrcoef(smooth.data[0], made["evoked"].data[0, :401])[0, 1] > 0.95
    with_photodiode = veplab.average(mne.io.read_raw_brainvision("first/raw.vhdr"))
    assert "corrected already" in texts(with_photodiode.summary["flags"], "timing")
    np.testing.assert_allclose(
        made["dipole"].pos[0] * 1e3, made["fit"].values["dipoles"][0]["position_mm"], atol=0.1
    )
    assert made["dipole"].pos[0, 1] < -0.03
    assert (
        np.linalg.matrix_rank(made["first_three"].data - made["first_three"].data[:, :1], 1e-10)
        == 3
    )
    image = veplab.cortical_image("first")
    assert image.values["noise_uv"] == pytest.approx(made["fit"].values["noise_uv"], rel=1e-3)
    assert isinstance(made["density"], mne.SourceEstimate)
    assert len(made["scan"].values["dipoles"]) == 1
    assert (tmp_path / "image" / "cit.html").exists()
    assert made["files"] and all(path.exists() for path in made["files"])

    with pytest.raises(veplab.InputError, match="never overwritten"):
        veplab.average("first", out="first")
    with pytest.raises(veplab.InputError, match="one of: mnls"):
        veplab.current_density("first", method="best")
    with pytest.raises(veplab.InputError, match="noise_uv"):
        veplab.cortical_image("first", noise_uv=-1)
    with pytest.raises(veplab.InputError, match="what to write"):
        veplab.export_runs("first")
    with pytest.raises(veplab.BrokeOff, match="in a row"):
        strict = {"reject": {"peak_to_peak_uv": 1, "give_up_after": 3}}
        veplab.record("sim", stimulus="headless", virtual_clock=True, settings=strict, out="none")
    assert veplab.load("none").evokeds == {}


def test_python_takes_every_option_of_every_command():
    jobs = {**cli._veplab.jobs, **cli._analyze.jobs}
    twins = {"run": "record", "demo": "record", "export": "export_runs"}
    del jobs["analyze"]
    for name, (home, _) in jobs.items():
        group = cli._analyze if name in cli._analyze.jobs else cli._veplab
        flags = {option.name for option in group.get_command(None, name).params}
        function = getattr(veplab, twins.get(name, home.split(".")[1]))
        assert flags - set(inspect.signature(function).parameters) <= {"as_json", "headless"}


@pytest.mark.parametrize(
    "options, words",
    [
        ({"stimulus": "PsychoPy"}, "one of: psychopy, headless, external"),
        ({"sweps": 3}, "nearest is 'sweeps'"),
        ({"stimulus": "headless", "eye": "Left"}, "one of: left"),
        ({"stimulus": "headless", "wait": True}, "page=True"),
        ({"stimulus": "headless", "virtual_clock": True, "markers": "Mine"}, "--stimulus external"),
    ],
)
def test_a_mistaken_argument_records_nothing(tmp_path, options, words):
    with pytest.raises(veplab.InputError, match=words):
        veplab.record("sim", out=tmp_path, **options)
    assert not list(tmp_path.iterdir())


def test_a_simulated_board_is_started_and_stopped_from_python():
    stop, ports = threading.Event(), queue.Queue()
    board = threading.Thread(target=veplab.simulate, kwargs={"ready": ports.put, "stop": stop})
    board.start()
    try:
        with FrontEnd(ports.get(timeout=60)["port"]) as front_end:
            assert front_end.info.simulated
    finally:
        stop.set()
        board.join()


def test_an_average_keeps_the_position_of_a_channel_whose_name_fif_cannot_hold():
    places = {"Oz": (0, -0.09, 0.03), "Schläfe": (0.08, 0, 0.03)}
    info = mne.create_info(list(places), 250, "eeg")
    raw = mne.io.RawArray(np.random.default_rng(0).normal(0, 5e-6, (2, 2500)), info)
    raw.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    raw.set_annotations(mne.Annotations(np.arange(1, 9), 0, "go"))
    stored = veplab.average(raw).evokeds["go"].info["chs"]
    np.testing.assert_allclose([channel["loc"][:3] for channel in stored], list(places.values()))


def test_every_public_name_exists():
    for name in veplab.__all__:
        assert getattr(veplab, name).__name__ == name


def test_help_loads_no_numpy_and_acquisition_loads_no_mne():
    script = (
        "import sys, veplab.cli; assert 'numpy' not in sys.modules; "
        "import veplab.api.recording, veplab.api.examining; "
        "print(*sorted({'mne', 'matplotlib', 'pandas', 'psychopy', 'aiomqtt'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-P", "-c", script], text=True).strip() == ""
