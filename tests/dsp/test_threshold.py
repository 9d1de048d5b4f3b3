import numpy as np
import pytest

from dsp.threshold import Steps, corrected, fit_limb

PLACES, WIDTHS = np.log10(0.5) + 0.15 * np.arange(13), np.geomspace(0.15, 0.9, 6)


def fitted(sizes, seed=0, sweeps=6, noise=1.5, is_noise_known=True):
    vectors = np.random.default_rng(seed).normal(0, noise / np.sqrt(2 * sweeps), (2, len(sizes)))
    amplitudes = np.hypot(sizes + vectors[0], vectors[1])
    counts = np.full(len(sizes), sweeps if is_noise_known else 1)
    return fit_limb(Steps(PLACES, amplitudes, counts, noise if is_noise_known else None), WIDTHS)


def line(end, width=0.5, size=8):
    return size * np.clip((end - PLACES) / width, 0, 1)


@pytest.mark.parametrize("end", [0.35, 0.9, 1.55])
def test_a_line_is_followed_to_its_end_and_the_interval_holds_that(end):
    limbs = [fitted(line(end), seed) for seed in range(12)]
    assert np.mean([limb.end for limb in limbs]) == pytest.approx(end, abs=0.04)
    assert sum(limb.interval[0] < end < limb.interval[1] for limb in limbs) >= 11
    assert not any(limb.is_open for limb in limbs)


def test_a_notch_that_takes_two_whole_steps_does_not_end_the_response():
    notched = line(1.3) * ~np.isin(np.arange(13), (4, 5))
    assert fitted(notched).end == pytest.approx(1.3, abs=0.06)


@pytest.mark.parametrize("noise", [2, 5])
def test_a_long_tail_of_noise_does_not_flatten_the_line(noise):
    ends = [fitted(line(0.6), seed, noise=noise, is_noise_known=False).end for seed in range(5)]
    assert np.median(ends) == pytest.approx(0.6, abs=0.12)


def test_noise_is_no_evidence_and_a_plateau_has_no_end():
    assert max(fitted(np.zeros(13), seed).log_evidence for seed in range(30)) < np.log(100)
    flat = fitted(np.full(13, 8))
    assert flat.is_open and flat.log_evidence > np.log(100)


def test_the_unit_changes_nothing_and_the_next_step_lies_near_the_end():
    limb, scaled = fitted(line(0.9)), fitted(1e-6 * line(0.9), noise=1.5e-6)
    assert scaled.end == pytest.approx(limb.end)
    assert PLACES[limb.best_step] == pytest.approx(0.9, abs=0.31)


def test_the_correction_takes_out_the_noises_power():
    assert corrected(np.array([5.0, 2.0]), np.array([3.0, 3.0])).tolist() == [4, 0]
