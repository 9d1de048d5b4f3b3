"""A file's sweeps are measured in batches, and a live run's one by one."""

import numpy as np
import pytest
from waves import noise, sweep_times, wave

from dsp.detection import CORTEX
from dsp.steady import Periods
from veplab.measures.transient import Transient
from veplab.protocols.reversal import Reversal
from veplab.protocols.steady.estimator import SteadyEstimator
from veplab.settings import Settings

TIMES = sweep_times(250)
METHODS = {
    "transient": lambda: Transient("reversal", Reversal.peaks, CORTEX, Settings(), TIMES, False),
    "steady": lambda: SteadyEstimator("steady", Periods(TIMES, 15, 2, (50, 60)), Settings()),
}


@pytest.mark.parametrize("size", [0, 0.5, 2])
@pytest.mark.parametrize("kind", METHODS)
def test_sweeps_that_come_together_give_what_they_give_one_by_one(kind, size):
    response = wave(TIMES) if kind == "transient" else 1e-5 * np.cos(30 * np.pi * TIMES)
    traces = size * response + noise(TIMES, 150, 10)
    weights = np.random.default_rng(0).uniform(0.5, 2, len(traces))

    def measured(ends):
        method = METHODS[kind]()
        for some in np.split(np.arange(len(traces)), ends):
            method.add(traces[some], weights[some])
        return method.result("Oz", {})

    single, together = measured(range(1, len(traces))), measured([3, 32, 40, 110])
    assert single.detected == bool(size)
    assert together.p_value == pytest.approx(single.p_value, rel=1e-9, abs=0)
    assert together.model_copy(update={"p_value": single.p_value}) == single
