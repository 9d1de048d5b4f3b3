"""The test on all electrodes together, and what it means beside the first measure."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, model_serializer

from dsp.average import RunningAverage
from dsp.betting import Turns, cosines
from dsp.scalp import Artefact, Montage, ScalpDetector
from veplab.flags import Flag, Sentence
from veplab.measures.estimate import Outcome
from veplab.measures.measure import DETECTED, Measure, Sweep, detectable_text, p_text
from veplab.measures.transient import obstacle_to_detection, out_of_step

#: No evidence is gathered faster than by doubling.
_FEWEST_SWEEPS = 12
#: Electrodes between which a response differs by less than this share of it show nothing.
_LEAST_CONTRAST = 0.1
_ARTEFACTS: dict[Artefact, str] = {
    "reference": "A wave that follows the stimulus is nearly the same on all electrodes. It may "
    "come from the reference, as an ERG at Fz does, and the test on the scalp leaves it out.",
    "eyes": "Blinks, eye movements or an ERG follow the stimulus. The test on the scalp leaves "
    "them out, but a single channel cannot.",
    "muscle": "A wave of muscle or an artefact follows the stimulus. The test on the scalp leaves "
    "it out, but a single channel cannot.",
}


class Scalp(BaseModel, frozen=True):
    outcome: Outcome
    #: Why it was not measured, in sentences.
    reason: str | None = None
    #: None if it was not measured.
    p_value: float | None = None
    #: How many sweeps it took to detect.
    after_sweeps: int | None = None
    #: Those on which it rests.
    channels: tuple[str, ...] = ()
    #: Where the response is largest, against the recording's reference.
    strongest: str | None = None
    #: Without a detection: the P100 at Oz against Fz that is found nine times in ten.
    detectable_uv: float | None = None
    hints: tuple[Sentence, ...] = ()

    @model_serializer(mode="wrap")
    def _as_stored(self, dump: Any) -> dict[str, Any]:
        return {**dump(self), "detected": DETECTED[self.outcome]}

    @property
    def detected(self) -> bool:
        return self.outcome == "detected"

    def statement(self, first: Measure) -> str:
        if self.p_value is None:
            return f"Not tested on the scalp. {self.reason}"
        p = p_text(self.p_value)
        if not self.detected:
            size = detectable_text(first.main_peak, self.detectable_uv, " at Oz against Fz")
            if first.detected:
                return (
                    f"Not confirmed on the scalp ({p}). That test leaves out the eyes and the "
                    f"reference, and may need more sweeps.{size}"
                )
            return f"No response detected on the scalp ({p}).{size}"
        found = f"({p}, after {self.after_sweeps} sweeps)"
        if first.detected:
            return f"Response detected on the scalp {found}, strongest at {self.strongest}."
        remedies = ["record more sweeps"] if first.outcome == "not detected" else []
        if self.strongest != first.name:
            remedies.append("measure there")
        return (
            f"A response on the scalp {found}, not yet measurable at {first.name}. It is strongest "
            f"at {self.strongest}{': ' if remedies else ''}{', or '.join(remedies)}."
        )

    def at_least(self, p_value: float, level: float) -> Self:
        """With a second test, which must find the response too."""
        if self.p_value is None or p_value <= self.p_value:
            return self
        nothing = {"outcome": "not detected", "after_sweeps": None, "strongest": None}
        return self.model_copy(update={"p_value": p_value} | (nothing if p_value > level else {}))

    def blocked_by(self, obstacle: str | None) -> Self:
        if not obstacle or self.detected:
            return self
        changes = {"outcome": "not measured", "reason": obstacle, "detectable_uv": None}
        return self.model_copy(update={**changes, "p_value": None})


class ScalpTest:
    """Follows one condition's sweeps, in their order and in constant memory."""

    def __init__(
        self, times: NDArray[np.float64], names: Sequence[str], montage: Montage, level: float
    ) -> None:
        self._times, self._names, self._montage = times, np.array(names), montage
        self._needed = -math.log(level)
        self._offered, self._after = 0, 0
        self.detector = ScalpDetector(times, montage)

    def add(self, sweeps: Sequence[Sweep], valid: NDArray[np.bool_], turns: Turns) -> None:
        volts = np.array([sweep.volts.T[: len(valid)] for sweep in sweeps]).mT
        for sweep, evidence in zip(sweeps, self.detector.add(volts, valid, turns), strict=False):
            if not self._after and evidence >= self._needed:
                self._after = sweep.number
        self._offered += len(sweeps)

    def result(self, average: RunningAverage) -> Scalp:
        detector, typical = self.detector, self._montage.typical
        channels, detected = self._names[detector.used], bool(self._after)
        if detected and (period := detector.bets.period()) > 1:
            reason = out_of_step(period).text
            return Scalp(outcome="not measured", reason=reason, channels=channels.tolist())
        size = None if detected or typical is None else detector.bets.detectable(typical)
        strongest = None
        if detected and (halves := average.halves()):
            powers = cosines(self._times).shared(*halves)[: len(self._names)]
            strongest = str(channels[powers[detector.used].argmax()])
        return Scalp(
            outcome="detected" if detected else "not detected",
            p_value=math.exp(-detector.evidence),
            after_sweeps=self._after or None,
            channels=channels.tolist(),
            strongest=strongest,
            detectable_uv=size and round(size * 1e6, 2),
            hints=tuple(self._hints(detected)),
        ).blocked_by(self._obstacle())

    def _obstacle(self) -> str | None:
        used, typical, count = self.detector.used, self._montage.typical, self.detector.count
        if used.sum() < 2 or (typical is not None and np.ptp(typical[used]) < _LEAST_CONTRAST):
            return "It needs several electrodes, both over the visual cortex and around it."
        if 2 * count < self._offered:
            return f"Most electrodes were bad in {self._offered - count} of {self._offered} sweeps."
        obstacle = obstacle_to_detection(self._times, count, _FEWEST_SWEEPS)
        return obstacle.text if obstacle else None

    def _hints(self, detected: bool) -> Iterator[Flag]:
        yield from (
            Flag(*each) for each in _ARTEFACTS.items() if each[0] in self.detector.artefacts
        )
        if detected and self._montage.is_blind:
            yield Flag(
                "positions-unknown",
                "The electrodes' places are not known, so the test on the scalp can tell only "
                "large blinks from cortex. Name them as in the 10-20 system.",
            )
