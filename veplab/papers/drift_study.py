"""The three experiments of Bae et al., on simulated subjects and through `veplab average`."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from daq.files.recording import Recording
from hil_sim.arrays import regular, simulate
from hil_sim.response import response_to
from hil_sim.scenario import NoiseSettings, ResponseSettings, Scenario
from veplab.averaging.stored import Averaged, average_recording
from veplab.presets import load_settings

Volts = NDArray[np.float64]

FEW, MANY = 25, 100
#: The paper shows a baseline that wanders about as far as the EEG swings.
DRIFT_UV = 50.0
#: Of each sample in a sweep.
TIMES = np.arange(1000) / 1000

_FLASH = "checker-flash"
# The paper rejects nothing, and so every method gets the same sweeps.
_NO_REJECTION = {"reject.peak_to_peak_uv": "off", "reject.clipping": False}


@dataclass(frozen=True)
class SubjectAverages:
    """One subject's averages at Oz."""

    #: Through the paper's filter, by experiment: "control", "stimulated" and "many".
    averages: dict[str, Volts]
    detected: dict[str, bool]
    #: The stimulated average, by method: "none", "paper" and "streaming".
    drifting: dict[str, Volts]
    #: What each of those holds that it would not without the drift.
    drift_left: dict[str, Volts]


def true_response() -> Volts:
    """Less its mean, like every average that has no time before the stimulus for a baseline."""
    volts = response_to(_FLASH, ResponseSettings(), ("Oz",)).volts(TIMES)[:, 0]
    return volts - volts.mean()


def study_subject(seed: int) -> SubjectAverages:
    many = _record(2 * seed, MANY, _FLASH, DRIFT_UV)
    few = replace(many, events=many.events[:FEW])
    control = _record(2 * seed + 1, FEW, "control", DRIFT_UV)
    averages, detected = {}, {}
    for name, recording in {"control": control, "stimulated": few, "many": many}.items():
        (tally,) = _average(recording, "fft").tallies.values()
        averages[name] = tally.average.mean[:, 0]
        detected[name] = tally.condition().measures[0].detected
    # The same seed gives the same EEG, blinks and responses, whatever the drift.
    steady = _by_method(_record(2 * seed, FEW, _FLASH, drift_uv=0))
    drifting = _by_method(few)
    left = {method: drifting[method] - steady[method] for method in drifting}
    return SubjectAverages(averages, detected, drifting, left)


def _record(seed: int, count: int, code: str, drift_uv: float) -> Recording:
    scenario = Scenario(seed=seed, noise=NoiseSettings(drift_uv=drift_uv))
    # Further stimuli, unmarked, give every recording the same data after its last sweep.
    run = simulate(scenario, regular(count + 5, rate_hz=1, code=code), channels=("Oz",))
    return Recording(
        Path("simulated"), run.info, len(run.data), lambda a, b: run.data[a:b], run.events[:count]
    )


def _average(recording: Recording, drift: str) -> Averaged:
    overrides = {"preset": "paper", "filter.drift": drift, **_NO_REJECTION}
    return average_recording(recording, load_settings(None, overrides))


def _volts(averaged: Averaged) -> Volts:
    (tally,) = averaged.tallies.values()
    return tally.average.mean[:, 0]


def _by_method(recording: Recording) -> dict[str, Volts]:
    unfiltered = _average(recording, "none")
    # veplab always takes off a baseline. The paper's untreated average keeps it, so it goes back.
    starts = [round(row.onset or 0) for row in unfiltered.rows if not row.reason]
    baseline = np.mean([recording.read(start, start + len(TIMES))[:, 0] for start in starts])
    return {
        "none": _volts(unfiltered) + baseline,
        "paper": _volts(_average(recording, "fft")),
        "streaming": _volts(_average(recording, "highpass")),
    }
