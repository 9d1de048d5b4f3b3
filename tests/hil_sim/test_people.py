"""Other people's responses, and real EEG as their background."""

import mne
import numpy as np
import pytest

from daq.errors import InputError
from daq.stream import DEFAULT_MONTAGE
from hil_sim.arrays import regular, simulate
from hil_sim.background import Background
from hil_sim.response import response_to
from hil_sim.sampling import SampleTimes
from hil_sim.scenario import NoiseSettings, ResponseSettings, Scenario, load_scenario

SITES = ["Fp1", "Fp2", "Fz", "Cz", "Pz", "P3", "P4", "O1", "O2"]


def test_people_differ_in_time_size_shape_and_place_and_keep_their_peaks_in_order():
    rows = []
    for person in range(1, 41):
        response = response_to("reversal", ResponseSettings(person=person), DEFAULT_MONTAGE)
        (n75, low), (p100, high), (n145, _) = map(response.peak, ("N75", "P100", "N145"))
        assert n75 + 0.012 < p100 < n145 - 0.025
        left, right = response.volts(np.array([p100]))[0, 1:3]
        rows.append((p100 * 1e3, np.log(high * 1e5), low / high, np.log(left / right)))
    assert np.mean(rows, axis=0)[:2] == pytest.approx([100, 0], abs=2)
    assert np.all(np.std(rows, axis=0) > [3, 0.2, 0.08, 0.1])


def saved(path, names=SITES, seconds=30):
    """Electrode k carries a sinusoid of 10 µV at 5 + k Hz, on an offset."""
    times = np.arange(seconds * 200) / 200
    data = 1e-3 + 10e-6 * np.sin(2 * np.pi * np.outer(5 + np.arange(len(names)), times))
    mne.io.RawArray(data, mne.create_info(names, 200, "eeg"), verbose=False).save(
        path, verbose=False
    )
    return path


def test_a_recordings_electrodes_come_through_against_fz_and_others_are_interpolated(tmp_path):
    rest = {"drift_uv": 0, "hum_uv": 0, "blinks_per_minute": 0}
    noise = NoiseSettings(recording=saved(tmp_path / "a_raw.fif"), **rest)
    background = Background(noise, 1, ("O1", "Oz"), SampleTimes(1000), np.zeros(3))
    volts = background.volts(0, 100_000)
    # Each second alone, since the phase turns where the recording does.
    uv = np.median(np.abs(np.fft.rfft(volts.reshape(100, 1000, 2), axis=1)), axis=0)[5:14] * 2e3
    at_o1, at_oz = (dict(zip(SITES, column, strict=True)) for column in uv.T)
    assert at_o1 == pytest.approx({**dict.fromkeys(SITES, 0), "O1": 10, "Fz": 10}, abs=0.3)
    assert at_oz["O1"] == pytest.approx(at_oz["O2"], abs=0.3) == pytest.approx(5, abs=1)
    assert abs(volts.mean()) < 1e-6
    again = Background(noise, 1, ("O1", "Oz"), SampleTimes(1000), np.zeros(3))
    np.testing.assert_array_equal(again.volts(7000, 9000), volts[7000:9000])


def test_a_scenario_finds_its_recording_beside_itself(tmp_path):
    saved(tmp_path / "a_raw.fif")
    (tmp_path / "a.toml").write_text('[noise]\nrecording = "a_raw.fif"\ndrift_uv = 0')
    run = simulate(load_scenario(tmp_path / "a.toml"), regular(4), ("O1",))
    assert run.data[:, 0].std() == pytest.approx(10.5e-6, rel=0.3)


@pytest.mark.parametrize(
    "changes, words",
    [({"seconds": 5}, "20 s without a gap"), ({"names": list("abcdefghi")}, "0 sound electrodes")],
)
def test_a_recording_that_cannot_serve_is_refused(tmp_path, changes, words):
    noise = {"recording": saved(tmp_path / "a_raw.fif", **changes)}
    with pytest.raises(InputError, match=words):
        simulate(Scenario(noise=noise), regular(1))
