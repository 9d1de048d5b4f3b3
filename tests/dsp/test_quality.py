import numpy as np
import pytest
from scipy import signal

from dsp.quality import drift_spectra, range_used, rate_electrodes, suggest_gain

RAILS = (-256e-6, 254e-6)
GAINS = (1000, 2000, 5000, 10_000, 20_000, 50_000)


@pytest.mark.parametrize("rate", [250, 1000])
def test_each_electrode_gets_its_word(rate):
    times = np.arange(3 * rate) / rate
    eeg = np.random.default_rng(0).normal(0, 8e-6, len(times)) + 30e-6 * np.sin(63 * times)
    traces = {
        "good": eeg + 150e-6 * np.exp(-(((times - 2.5) / 0.1) ** 2)),
        "flat": np.where(times > 1.5, 20e-6, eeg),
        "clipping": np.clip(10 * eeg, *RAILS),
        "hum": eeg + 30e-6 * np.sin(2 * np.pi * 50.2 * times),
        "drifting": eeg + 50e-6 * times,
    }
    assert rate_electrodes(np.column_stack(list(traces.values())), rate, RAILS) == list(traces)


@pytest.mark.parametrize("peak_uv, gain", [(20, 50_000), (60, 20_000), (180, 10_000), (256, 5000)])
def test_the_suggested_gain_fits_the_signal_despite_one_wild_electrode(peak_uv, gain):
    raw = np.outer(np.sin(np.arange(3000) / 7), [peak_uv] * 11 + [256]) * 1e-6
    assert suggest_gain(range_used(raw, RAILS), 10_000, GAINS) == gain


def test_the_spectrum_is_welchs():
    trace = 0.2 + np.random.default_rng(0).normal(0, 1e-5, 4000)
    hz, raw, _ = drift_spectra(trace, 250, 0.5)
    their_hz, power = signal.welch(trace, 250, np.hanning(2000))
    np.testing.assert_allclose([hz[:-1], raw[:-1] ** 2], [their_hz[1:-1], power[1:-1]], rtol=1e-6)
