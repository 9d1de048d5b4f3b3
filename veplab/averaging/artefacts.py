"""Whether what one measure has detected is a wave of the eyes, the reference or a muscle.

One channel takes anything that follows the marker for a response. The other electrodes can tell.
"""

from collections.abc import Collection

import numpy as np

from dsp.average import RunningAverage
from dsp.scalp import Artefact
from veplab.averaging.recipe import Recipe
from veplab.flags import Flag
from veplab.measures.derivation import Derivation
from veplab.measures.measure import Measure
from veplab.measures.scalp import Scalp

# An average beside the eyes is a wave of theirs if it is so many times the measured one, and so
# many times its own standard error.
_EYES_OVER_MEASURE, _EYES_OVER_NOISE = 2.0, 8.0
# Where the scalp cannot be tested, a measure is more than their wave if, with that taken out, it
# has so many times its noise's power.
_LEFT_OVER_NOISE = 4.0
_AT_THE_REFERENCE = Flag(
    "reference",
    "What follows the stimulus is nearly the same on all electrodes, as an ERG at the reference "
    "is, and the scalp shows no response beside it. Record more sweeps, or measure against an "
    "electrode further back.",
)
_OF_MUSCLE = Flag(
    "muscle",
    "What follows the stimulus has the field or the speed of a muscle's wave or of interference, "
    "and the scalp shows no response beside it. Let the subject relax, check the leads, and "
    "record more sweeps.",
)


def without_artefacts(
    measure: Measure,
    derivation: Derivation,
    recipe: Recipe,
    average: RunningAverage,
    scalp: Scalp,
    artefacts: Collection[Artefact],
) -> Measure:
    """The measure as it is, or withheld if an artefact may be all that it has detected."""
    if not measure.detected or recipe.protocol_on(derivation).is_retinal:
        return measure
    reason, column = None, recipe.names.index(derivation.name)
    eyes = sorted(set(recipe.eyes) - set(derivation.weights))
    if (eye := _larger_eye(average, column, eyes, "eyes" in artefacts)) is not None:
        cause = f"The average is larger at {recipe.channels[eye]}, beside the eyes."
        if scalp.detected or (scalp.outcome == "not measured" and _has_more(average, column, eye)):
            hint = "What was detected may be blinks or eye movements that follow the stimulus."
            return measure.with_hint(Flag("eyes", f"{cause} {hint}"))
        reason = Flag(
            "eyes",
            f"{cause} Blinks or eye movements that follow the stimulus may explain all of it. "
            "Lower reject.blink_uv, or measure against an electrode further back.",
        )
    elif scalp.outcome == "not detected" and "muscle" in artefacts:
        reason = _OF_MUSCLE
    elif scalp.outcome == "not detected" and "reference" in artefacts and not derivation.reference:
        is_wide = recipe.montage.reaches_past_cortex(np.isin(recipe.channels, scalp.channels))
        reason = _AT_THE_REFERENCE if is_wide else None
    return measure.withheld(reason) if reason else measure


def _larger_eye(
    average: RunningAverage, column: int, eyes: list[int], is_named: bool
) -> int | None:
    """Blinks that are too small to reject still add up, if they follow the stimulus."""
    if not eyes:
        return None
    eye = max(eyes, key=lambda each: np.ptp(average.mean[:, each]))
    swing = np.ptp(average.mean[:, eye])
    if swing <= (1 if is_named else _EYES_OVER_MEASURE) * np.ptp(average.mean[:, column]):
        return None
    error = average.standard_error()
    if error is None or (not is_named and swing <= _EYES_OVER_NOISE * error[:, eye].mean()):
        return None
    return eye


def _has_more(average: RunningAverage, column: int, eye: int) -> bool:
    own, error = average.mean[:, column], average.standard_error()
    left = np.var(own) * (1 - np.corrcoef(own, average.mean[:, eye])[0, 1] ** 2)
    return error is not None and bool(left > _LEFT_OVER_NOISE * np.mean(error[:, column] ** 2))
