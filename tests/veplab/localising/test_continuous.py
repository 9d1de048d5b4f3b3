from pathlib import Path

import numpy as np
import pytest

from daq.errors import InputError
from daq.files.recording import Recording
from daq.stream import Gap, StreamInfo
from veplab.localising.continuous import stretch_of

TIMES = np.arange(3000) / 100
WAVES = 1e-5 * np.outer(np.sin(2 * np.pi * 10 * TIMES), [1, 2, 3, 4])


def recording(data, gaps=()):
    info = StreamInfo(("O1", "Oz", "O2", "Pz"), ("eeg",) * 4, 100.0, reference="Fz")
    return Recording(Path("a.edf"), info, len(data), lambda a, b: data[a:b].copy(), gaps=gaps)


def test_a_window_counts_from_the_start_and_loses_its_offset():
    stretch = stretch_of(recording(WAVES + 0.3), (1000, 1990))
    np.testing.assert_allclose(stretch.times, TIMES[100:200])
    np.testing.assert_allclose(stretch.data, [*WAVES[100:200].T, np.zeros(100)], atol=1e-12)


def test_nothing_is_spliced_over_a_gap_or_empty_rows():
    data = WAVES.copy()
    data[2500] = np.nan
    broken = recording(data, (Gap(500, 100, "lost"),))
    longest = stretch_of(broken)
    np.testing.assert_allclose(longest.times, TIMES[600:2500])
    assert longest.notes[-1].code == "window"
    with pytest.raises(InputError, match=r"crosses a gap.*0 to 4990 or 6000 to 29990"):
        stretch_of(broken, (4000, 7000))


def test_the_band_removes_drift_and_moves_nothing():
    data = WAVES + 1e-4 * np.outer(TIMES, [1, -1, 2, 0])
    data[1900] = np.nan
    stretch = stretch_of(recording(data), (10_000, 14_990), band_hz=(1, 30))
    np.testing.assert_allclose(stretch.data[:4], WAVES[1000:1500].T, atol=3e-7)


@pytest.mark.parametrize(
    "options", [{"window_ms": (4e4, 1e300)}, {"band_hz": (1, 70)}, {"band_hz": (30, 1)}]
)
def test_impossible_windows_and_bands_are_refused(options):
    with pytest.raises(InputError, match=r"--window|--band"):
        stretch_of(recording(WAVES), **options)
