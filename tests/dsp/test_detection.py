import pickle

import numpy as np
import pytest
from scipy import signal
from waves import fed, noise, sweep_times, wave

from dsp.detection import Detection, Detector

TIMES = sweep_times(250)


def detect(sweeps, times=TIMES, **options):
    return fed(Detector(times, **options), sweeps).result()


@pytest.mark.parametrize(
    "response",
    [
        wave(TIMES),
        -wave(TIMES),
        wave(TIMES, delay_s=0.1),
        wave(TIMES, ((0.28, -12, 0.04),)),
        4e-6 * np.sin(2 * np.pi * 20 * TIMES),
    ],
    ids=["usual", "inverted", "delayed", "slow", "steady"],
)
def test_any_shape_and_sign_is_detected(response):
    assert detect(response + noise(TIMES, 100, uv=7)).detected


@pytest.mark.parametrize("rate_hz", [128, 1000, 5000])
@pytest.mark.parametrize("window_s", [(-0.1, 0.4), (0, 1), (0.05, 0.25), (-2, 3)])
def test_any_rate_and_window(rate_hz, window_s):
    times = sweep_times(rate_hz, window_s)
    background = noise(times, 40, uv=2)
    assert detect(background + wave(times), times).detected
    assert not detect(background, times).detected


def test_looking_after_every_sweep_keeps_the_level():
    alarms = [detect(noise(TIMES, 60, seed=seed), level=0.1).detected for seed in range(100)]
    assert sum(alarms) <= 10


@pytest.mark.parametrize("hz", [8, 10, 12, 50, 60, 100, 120])
@pytest.mark.parametrize("noise_uv", [0, 3])
def test_alpha_or_hum_in_one_phase_for_ever_is_no_response(hz, noise_uv):
    locked = 50e-6 * np.sin(2 * np.pi * hz * TIMES + 1)
    assert not detect(locked + noise(TIMES, 150, noise_uv)).detected


def test_a_steady_drift_is_no_response():
    seconds = TIMES + np.arange(150)[:, None] / 2
    settling = 20e-3 * np.exp(-seconds / 30)
    assert not detect(1e-3 * seconds + settling + noise(TIMES, 150)).detected


def test_a_rhythm_that_keeps_its_phase_for_a_few_sweeps_is_seldom_a_response():
    alarms = 0
    for seed in range(40):
        kicks = np.random.default_rng(seed).standard_normal((100, 2)) @ [1, 1j]
        sizes = 10e-6 * signal.lfilter([1], [1, -0.7], kicks)
        rhythm = np.outer(sizes, np.exp(2j * np.pi * 20 * TIMES)).real
        alarms += detect(rhythm + noise(TIMES, 100, seed=seed)).detected
    assert alarms <= 1


def test_a_few_huge_artefacts_hide_no_response():
    sweeps = wave(TIMES) + noise(TIMES, 100, uv=7)
    sweeps[5::5] += noise(TIMES, 19, uv=500, seed=1)
    assert detect(sweeps).detected


def test_the_p_value_never_rises_and_the_level_decides():
    detector, results = Detector(TIMES, level=0.001), []
    for sweep in [*(wave(TIMES) + noise(TIMES, 60, uv=5)), *noise(TIMES, 60, uv=50)]:
        detector.add(sweep)
        results.append(detector.result())
    assert np.all(np.diff([result.p_value for result in results]) <= 0)
    assert all(result.detected == (result.p_value <= 0.001) for result in results)
    assert results[-1].detected and not results[0].detected


def test_noise_and_snr_are_those_of_the_average():
    times = sweep_times(250, (0.03, 0.35))
    result = detect(wave(times) + noise(times, 400), times)
    assert result.noise_volts == pytest.approx(10e-6 / 20, rel=0.05)
    assert result.snr == pytest.approx(np.sqrt(np.mean(wave(times) ** 2)) / 0.5e-6, rel=0.15)


def test_noise_follows_the_weights():
    detector = Detector(TIMES)
    for number, sweep in enumerate(noise(TIMES, 400)):
        detector.add(sweep, 3.0 if number % 2 else 1.0)
    expected = 10e-6 * np.sqrt(200 * (9 + 1)) / (200 * (3 + 1))
    assert detector.result().noise_volts == pytest.approx(expected, rel=0.05)


def test_too_few_sweeps_or_a_flat_line_claim_nothing():
    assert detect([]) == detect([wave(TIMES)]) == Detection(False, 1.0, None, None)
    assert detect(np.zeros((50, len(TIMES)))) == Detection(False, 1.0, 0.0, None)


def test_a_response_without_noise_is_detected_at_once():
    assert detect([wave(TIMES)] * 8).detected


def test_memory_does_not_grow():
    sizes = [len(pickle.dumps(fed(Detector(TIMES), noise(TIMES, n)))) for n in (300, 900)]
    assert sizes[0] == sizes[1]


def test_bad_input_is_refused_and_loses_nothing():
    detector = fed(Detector(TIMES), noise(TIMES, 5))
    before = detector.result()
    with pytest.raises(ValueError, match="finite"):
        detector.add(np.full(len(TIMES), np.nan))
    assert detector.result() == before
