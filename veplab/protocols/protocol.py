"""What a protocol says: what it shows, what it estimates, and what it draws."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.files.recording import Recording
from daq.refusals import validated
from dsp.components import ComponentSet
from dsp.detection import CORTEX, Origin
from stimulus.settings import StimulusSettings
from veplab.flags import Flag
from veplab.ledger import Row, Stamp
from veplab.measures.measure import Estimator, Measure
from veplab.measures.metric import Metric
from veplab.measures.plot import Plot
from veplab.measures.transient import Transient
from veplab.protocols.markers import MarkerRule
from veplab.setting_types import LONGEST_SWEEP_MS
from veplab.settings import Settings

Basis = Literal["abstract", "second hand", "unconfirmed"]


class Requirement(NamedTuple):
    """A figure of the ISCEV standard, how it is known, and the range that a fact must lie in."""

    figure: str
    basis: Basis
    #: One of those in `veplab.exam.iscev`.
    fact: str
    low: float
    high: float = math.inf


#: Of every standard protocol with checks.
CHECKS = (
    Requirement("Field of 15° or more", "unconfirmed", "field_deg", 14.95),
    Requirement("Contrast of 80% or more", "unconfirmed", "contrast", 0.795),
    Requirement("Mean luminance of 40 to 60 cd/m²", "unconfirmed", "mean_cd_m2", 40, 60),
)
SAME_LUMINANCE = Requirement("No change in mean luminance", "abstract", "luminance", 0.95, 1.05)


class FirstPass(NamedTuple):
    """A stored recording, once a sweep has been cut and checked at each of its markers."""

    recording: Recording
    rate_hz: float
    rows: list[Row]
    #: The samples at which its clock steps.
    clock_steps: Sequence[int]
    #: veplab itself has shown the stimulus.
    is_own: bool
    #: The first measure from one sample to another, with NaN in the gaps.
    trace: Callable[[int, int], NDArray[np.float64]]
    #: The verdicts on a protocol's sweeps, whose stamps lie at their time zero.
    check: Callable[["Protocol", list[Stamp]], Iterator[Row]]


class Protocol:
    """As it stands, a response with peaks that is over before the next stimulus."""

    name: ClassVar[str]
    #: As the page offers it.
    title: ClassVar[str]
    #: The settings that `--preset` with its name lays over the defaults.
    preset: ClassVar[Mapping[str, Any]]
    #: The setting for its rate, which chooses this protocol whenever it has a value.
    switch: ClassVar[str | None] = None
    #: A pattern that no other protocol can measure, and that so chooses this one.
    pattern: ClassVar[str | None] = None
    #: Its result is a map of the visual field from all electrodes, and its plain mean is nothing.
    is_map: ClassVar[bool] = False
    peaks: ClassVar[ComponentSet | None] = None
    #: Beside the latencies and amplitudes of its peaks, by their keys in `quantities`.
    metrics: ClassVar[Mapping[str, Metric]] = {}
    #: Without peaks, the metric that stands for a run, in place of its waveform. It is compared
    #: between people and visits as a ratio.
    key_metric: ClassVar[str | None] = None
    #: A sweep runs over the same times from one stimulus, so that a window in it means something.
    has_windows: ClassVar[bool] = True
    #: When and how a response is looked for.
    origin: ClassVar[Origin] = CORTEX
    #: With any, an exam has the standard's two check sizes, and is compared with its figures.
    standard: ClassVar[Sequence[Requirement]] = ()
    _transient: ClassVar[type[Transient]] = Transient

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    # What it shows

    @property
    def rate_hz(self) -> float:
        """Stimuli a second."""
        return self.settings.stimulus.rate_hz

    @property
    def interval_s(self) -> float:
        """Between the markers that begin sweeps."""
        return 1 / self.rate_hz

    @property
    def edge_interval_s(self) -> float:
        """The shortest between two stimuli that a photodiode may see."""
        return 1 / self.rate_hz

    def stimulus(self, **changes: Any) -> StimulusSettings:
        """As veplab plays it. Raises InputError where its rate is not allowed."""
        values = self.settings.stimulus.model_dump() | changes
        for each in values["conditions"]:
            each["sweeps"] = each["sweeps"] or self.settings.sweeps
        return validated(StimulusSettings, values, f"a stimulus at {self.rate_hz:g} Hz")

    def as_played(self, facts: Mapping[str, Any]) -> Settings:
        """The settings, with what is known once veplab's own stimulus has begun."""
        return self.settings

    @property
    def pattern_text(self) -> str:
        """What a pattern other than plain checks looks like."""
        shown = self.settings.stimulus.by_code.values()
        return "; ".join(
            f"{each.texture_text} of {each.cpd:.3g} cpd, {each.contrast:.0%} contrast"
            for each in shown
            if each.has_pattern and not each.has_checks
        )

    @property
    def adapts(self) -> bool:
        """Whether it has a `next_code`."""
        return False

    def next_code(self, estimator: Estimator) -> str | None:
        """The condition to show next, by the first measure so far. None leaves it to chance."""
        return None

    def task(self, pattern: str) -> str:
        """Its name in a BIDS data set."""
        return pattern

    # What it estimates

    @property
    def is_retinal(self) -> bool:
        """All its measures are at the eyes."""
        return False

    @property
    def needs_eye_electrodes(self) -> bool:
        return self.is_retinal or bool(self.settings.perg.channels)

    @property
    def has_scalp_peaks(self) -> bool:
        """Such a response is tested on all electrodes together, and its sources are sought."""
        return bool(self.peaks) and not self.is_retinal

    @property
    def window_ms(self) -> tuple[float, float]:
        """Of one sweep."""
        if self.settings.average.window_ms[1] > LONGEST_SWEEP_MS:
            raise InputError(
                f"A window that ends after {LONGEST_SWEEP_MS} ms is for flicker. Give --steady-hz, "
                "or a shorter --window."
            )
        return self.settings.average.window_ms

    def samples(self, rate_hz: float) -> NDArray[np.int64]:
        """Those of one sweep, counted from its time zero."""
        first, last = (round(ms * rate_hz / 1e3) for ms in self.window_ms)
        return np.arange(first, last + 1)

    def condition_of(self, code: str) -> str:
        """Where a marker's sweep is averaged, unless the user says."""
        return code

    def marker_rule(self, rate_hz: float) -> MarkerRule:
        return MarkerRule(may_crowd=self.settings.average.overlap)

    def recut(self, first_pass: FirstPass) -> tuple["Protocol", list[Row], Sequence[Flag]]:
        """The sweeps of the stored result, and the protocol that measures them."""
        return self, first_pass.rows, ()

    def estimator(self, rate_hz: float, is_average: bool = False) -> Estimator:
        assert self.peaks, "a protocol without peaks has an estimator of its own"
        times = self.samples(rate_hz) / rate_hz
        return self._transient(self.name, self.peaks, self.origin, self.settings, times, is_average)

    def sector_waves(self, estimator: Estimator) -> NDArray[np.float64] | None:
        """Of a map: all that is stored of it beside its measure."""
        return None

    @property
    def metric_keys(self) -> list[str]:
        """All that its measures may have in `quantities`."""
        return list(self.metrics)

    def lag_flags(self) -> Sequence[Flag]:
        """What else to know of a run whose display lag is not corrected."""
        return ()

    # What it draws

    @property
    def heading(self) -> str:
        return "Pattern electroretinogram" if self.is_retinal else "Visual evoked potential"

    @property
    def methods(self) -> Sequence[str]:
        """What a paper's methods should say of its own way of measuring."""
        return ()

    @classmethod
    def plots(cls, measure: Measure) -> Sequence[Plot]:
        """Beside the waveform."""
        return ()
