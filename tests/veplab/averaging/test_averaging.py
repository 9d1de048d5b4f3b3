import tracemalloc

import mne
import numpy as np
import pytest
from flag_codes import codes
from in_process import invoke
from virtual_runs import read_sweeps

import veplab
from daq.errors import InputError
from daq.files import open_recording
from daq.files.recording import Recording
from daq.stream import Event, Gap, StreamInfo
from veplab.averaging.stored import average_recording
from veplab.results.evoked import to_evokeds
from veplab.results.writer import write_result
from veplab.settings import Settings

BAND = {"highpass_hz": 1, "lowpass_hz": 30}


def mne_average(raw, events, tmax=0.4, **options):
    raw = raw.load_data(verbose="error").filter(1, 30, verbose="error")
    return mne.Epochs(raw, events, None, -0.1, tmax, verbose="error", **options).average()


def mne_muse_average(path):
    table = np.genfromtxt(path, delimiter=",", skip_header=1)
    raw = mne.io.RawArray(table[:, 5:6].T * 1e-6, mne.create_info(1, 256, "eeg"), verbose="error")
    onsets = np.flatnonzero(np.isin(table[:, 6], (1, 2)))
    return mne_average(raw, np.column_stack([onsets, 0 * onsets, 0 * onsets + 1]))


def test_the_grating_recording_gives_the_reference_average(public_data, tmp_path):
    path = public_data / "recordings/muse_gratings.csv"
    command = ["average", path, "--event", "1,2", "--band", 1, 30, "--window", -100, 400]
    command += ["--reject", "off", "--channel", "Right AUX", "--out", tmp_path, "--json"]
    (condition,) = invoke(*command)["conditions"]
    assert (condition["accepted"], condition["detected"]) == (80, True)
    assert condition["peaks"]["P100"]["time_ms"] == pytest.approx(148.4, abs=1000 / 256)
    (evoked,) = mne.read_evokeds(tmp_path / "result-ave.fif", verbose="error")
    _, time, volts = evoked.pick("Right AUX").get_peak(mode="pos", return_amplitude=True)
    assert (time, volts) == pytest.approx((0.1484, 20.86e-6), rel=0.002)
    assert np.corrcoef(evoked.data[0], mne_muse_average(path).data[0])[0, 1] > 0.9999
    assert len(read_sweeps(tmp_path)) == 80
    with pytest.raises(InputError, match="never overwritten"):
        invoke(*command)


def test_the_default_filters_and_hum_removal_keep_the_peak(public_data):
    recording = open_recording(public_data / "recordings/muse_gratings.csv")
    (condition,) = average_recording(
        recording, Settings(average={"events": "1,2"})
    ).tallies.values()
    summary = condition.condition().model_dump()
    assert (summary["channel"], summary["accepted"]) == ("Right AUX", 80)
    assert summary["peaks"]["P100"]["time_ms"] == pytest.approx(148.4, abs=1000 / 256)
    assert summary["peaks"]["P100"]["value_uv"] == pytest.approx(20.86, rel=0.1)


def test_the_eeglab_recording_gives_the_reference_average(public_data):
    settings = Settings(
        filter=BAND,
        average={"events": "square", "window_ms": (-100, 700)},
        # The reference figure comes from judging the back of the head alone.
        reject={"peak_to_peak_uv": 150, "channels": ["O1", "Oz", "O2", "PO7", "PO8"]},
    )
    recording = open_recording(public_data / "recordings/eeglab_data.set")
    averaged = average_recording(recording, settings)
    # This is an attention task, with no clear P100.
    assert "imprecise" in codes(averaged.tallies["square"].condition().measures[0].hints)
    (evoked,) = to_evokeds(averaged).values()
    assert evoked.nave == 79
    _, time, volts = evoked.pick("PO8").get_peak(mode="neg", return_amplitude=True)
    assert (time, volts) == pytest.approx((0.2812, -16.59e-6), rel=0.01)


def in_memory(path, events, gaps=(), names=("Oz", "Pz")):
    """Noise on 200 mV, with a 10 µV peak 100 ms after each event."""
    data = np.random.default_rng(0).normal(0.2, 1e-6, (20_000, len(names)))
    for event in events:
        data += 1e-5 * np.exp(-0.5 * ((np.arange(20_000)[:, None] - event.sample - 50) / 6) ** 2)
    info = StreamInfo(names, ("eeg",) * len(names), 500.0)
    return Recording(path, info, 20_000, lambda a, b: data[a:b], tuple(events), gaps), data


def test_sweeps_at_the_ends_gaps_and_nans_are_each_explained(tmp_path):
    samples = [-5, 20, 1000, 1000, 2000, 2990, 4000, 5000, 6100, 19_950, 30_000]
    gaps = (Gap(3000, 300, "lost"), Gap(6090, 0, "break"))
    recording, data = in_memory(tmp_path / "x", [Event(s, "1") for s in samples], gaps)
    data[3000:3300], data[3300:], data[4010, 1] = 9.0, data[3300:] - 0.3, np.nan
    averaged = average_recording(recording, Settings())
    outside = "outside the recording"
    assert [row.reason for row in averaged.rows] == [
        outside, outside, None, "repeated marker", None, "gap",
        "non-finite", None, "gap", outside, outside,
    ]  # fmt: skip
    assert np.abs(averaged.tallies["1"].average.mean).max() < 20e-6


def test_a_rare_condition_does_not_keep_the_sweeps_of_the_others_in_memory(tmp_path):
    data = np.random.default_rng(0).normal(0, 1e-6, (33_000 * 12, 8))
    info = StreamInfo(tuple("ABCDEFGH"), ("eeg",) * 8, 1000.0)

    def peak_bytes(codes):
        events = tuple(Event(500 * n, codes(n)) for n in range(1, len(data) // 500))
        recording = Recording(tmp_path / "x", info, len(data), lambda a, b: data[a:b], events, ())
        tracemalloc.start()
        try:
            average_recording(recording, Settings())
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    alone = peak_bytes(lambda n: "usual")
    assert peak_bytes(lambda n: "usual" if n % 60 else "rare") < alone + 8e6


def test_conditions_may_share_codes_and_bear_any_name(tmp_path):
    codes = ["=1+1", "左\t眼"]
    events = [Event(500 * n, codes[n % 2]) for n in range(1, 31)]
    recording, data = in_memory(tmp_path / "x", events, names=("Oz", "Pz", "Затылок"))
    data[:, 1] = np.nan
    wanted = [*codes, ",".join(codes)]
    result = write_result(
        average_recording(recording, Settings(average={"events": wanted})), tmp_path
    )
    assert [(c.name, c.accepted) for c in result.conditions] == list(
        zip(wanted, (15, 15, 30), strict=True)
    )
    assert {row["code"] for row in read_sweeps(tmp_path)} == {"'=1+1", "左 眼"}
    evokeds = mne.read_evokeds(tmp_path / "result-ave.fif", verbose="error")
    assert [evoked.nave for evoked in evokeds] == [15, 15, 30]
    assert evokeds[0].info["bads"] == ["Pz"]
    assert np.isfinite(evokeds[0].data).all()


def test_weighting_quietens_a_run_with_a_noisy_stretch(tmp_path):
    recording, data = in_memory(tmp_path / "x", [Event(300 * n, "1") for n in range(1, 61)])
    data[:5000] += np.random.default_rng(1).normal(0, 20e-6, (5000, 2))
    plain, weighted = (
        average_recording(recording, Settings(average={"weighted": on})).tallies["1"].average.mean
        for on in (False, True)
    )
    assert weighted[150:, 0].std() < plain[150:, 0].std() / 2
    assert weighted[100, 0] == pytest.approx(1e-5, rel=0.06)


@pytest.mark.parametrize(
    "events, settings, words",
    [
        ([], {}, "no stimulus events"),
        ([Event(900, "1")], {"average": {"events": "7"}}, r"No event '7'.*1 \("),
        ([Event(900, "1")], {"reject": {"peak_to_peak_uv": 1}}, "No sweep.*amplitude 1.*--reject"),
        ([Event(900, str(code)) for code in range(40)], {}, "40 conditions"),
    ],
)
def test_what_cannot_be_averaged_says_why(tmp_path, monkeypatch, events, settings, words):
    recording = in_memory(tmp_path / "x", events)[0]
    monkeypatch.setattr("veplab.api.inspecting.open_recording", lambda *_: recording)
    with pytest.raises(InputError, match=words):
        veplab.average(recording.path, settings=settings)
