import itertools
import math

import numpy as np
import pytest
from waves import noise, sweep_times, wave

from dsp.betting import Aim, Bets, cosines

TIMES = sweep_times(125)


def log_evidence(sweeps):
    bets = Bets(cosines(TIMES), Aim(np.eye(sweeps.shape[2])))
    for sweep in sweeps:
        bets.add(sweep[None])
    return bets.log_evidence


@pytest.mark.parametrize("channels", [1, 3])
def test_over_all_signs_of_any_sweeps_the_evidence_averages_one_at_most(channels):
    """This is what makes the p-value valid. A model that saw the new sign would gain from it."""
    sweeps = np.stack([noise(TIMES, 6, uv=3, seed=seed) for seed in range(channels)], axis=2)
    sweeps += wave(TIMES)[:, None] * np.arange(1, channels + 1)
    sweeps[3] *= 30
    signs = np.array(list(itertools.product([1, -1], repeat=len(sweeps))))
    evidence = [math.exp(log_evidence(sweeps * each[:, None, None])) for each in signs]
    assert 0.9 < np.mean(evidence) <= 1
    assert np.argmax(evidence) in (0, len(signs) - 1) and max(evidence) > 2


def test_the_unit_does_not_matter():
    sweeps = (wave(TIMES) + noise(TIMES, 30))[:, :, None]
    assert log_evidence(1e4 * sweeps) == pytest.approx(log_evidence(sweeps), rel=1e-3)
