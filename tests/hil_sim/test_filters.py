import numpy as np
import pytest
from scipy import signal

from hil_sim.filters import highpass, lowpass, notch


@pytest.mark.parametrize(
    ("section", "scipys"),
    [
        (highpass(0.1 / 1000), signal.butter(1, 0.1, "highpass", fs=1000)),
        (lowpass(70 / 2000), signal.butter(2, 70, fs=2000)),
        (notch(60 / 1000, 10), signal.iirnotch(60, 10, fs=1000)),
    ],
)
def test_each_is_scipys_in_blocks_of_any_size(section, scipys):
    volts, past = np.random.default_rng(0).normal(size=(300, 2)), np.zeros((2, 2, 2))
    blocks = [section.respond(block, past) for block in np.split(volts, [1, 1, 3, 120])]
    np.testing.assert_allclose(np.vstack(blocks), signal.lfilter(*scipys, volts, 0), atol=1e-11)
