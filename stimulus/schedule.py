"""What is on the screen when: the schedule of a run, with no clock and no drawing."""

import itertools
import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from daq.dartboard import Frame
from daq.errors import InputError
from daq.markers import Eye, Sight
from stimulus.settings import Fill, StimulusSettings

_PATCH_S = 0.1
# A "60 Hz" screen may run at 60.05 Hz; ten of its frames still count as a sixth of a second.
_REFRESH_TOLERANCE = 0.995


@dataclass(frozen=True)
class Picture:
    field: Fill
    patch_lit: bool = False
    #: Its place among the settings' `by_code`.
    condition: int = 0
    #: Nothing but a large fixation picture, to keep a child's attention through a pause.
    is_interlude: bool = False
    #: As bits, the dartboard's sectors that stand reversed.
    turned: int = 0


@dataclass
class Choice:
    """The condition that the service has asked for last. Any thread may make it."""

    code: str | None = None

    def make(self, code: str) -> None:
        self.code = code


@dataclass(frozen=True)
class Trial:
    """What follows one marker. Times count from it."""

    picture: Picture
    #: The pictures that follow, each with its time. The last one stays until the next marker.
    changes: tuple[tuple[float, Picture], ...]
    interval_s: float
    #: Of a dartboard, whose every frame has a marker with a code of its own.
    frame: Frame | None = None


def first_picture(settings: StimulusSettings) -> Picture:
    field = "blank" if settings.duration_s else settings.fills[-1]
    return Picture(field, condition=next(_conditions(settings)))


def trials(
    settings: StimulusSettings, refresh_hz: float | None = None, choice: Choice | None = None
) -> Iterator[Trial]:
    """Trials without end. Given a refresh rate, every time is a whole number of frames."""
    if settings.is_dartboard:
        yield from _frames(settings, refresh_hz)
    draw, coming = random.Random(settings.seed), itertools.cycle(settings.fills)
    codes = list(settings.by_code)
    for condition, following in itertools.pairwise(_conditions(settings)):
        if choice and choice.code in codes:
            condition = codes.index(choice.code)
        period_s = 1 / settings.rate_hz + draw.uniform(-1, 1) * settings.jitter_ms / 1000
        train = list(itertools.islice(coming, settings.per_marker))
        trial = _trial(settings, train, period_s, refresh_hz, condition)
        settles = settings.settling_s and settings.has_pattern and not settings.duration_s
        if following != condition and settles:
            change = trial.interval_s, Picture(train[-1], condition=following)
            trial = Trial(trial.picture, (*trial.changes, change), change[0] + settings.settling_s)
        yield trial


def planned(
    settings: StimulusSettings, eye: Eye | None, choice: Choice | None = None
) -> Iterator[tuple[str, Sight, float]]:
    """Each marker's code, what it shows, and the time until the next, for a simulated subject."""
    sights = list(settings.sights(eye).items())
    for trial in trials(settings, None, choice):
        code, sight = sights[trial.picture.condition]
        yield trial.frame.code if trial.frame else code, sight, trial.interval_s


def timing_facts(settings: StimulusSettings, refresh_hz: float | None) -> dict[str, float | None]:
    """The rate and the duration that whole frames allow. A train is refused at any other rate."""
    if settings.is_dartboard:
        return {"rate_hz": _frame_rate_hz(settings, refresh_hz), "duration_ms": None}
    trial = _trial(settings, ["checks"], 1 / settings.rate_hz, refresh_hz, 0)
    is_off = abs(trial.interval_s * settings.rate_hz - 1) > 1 - _REFRESH_TOLERANCE
    if refresh_hz and is_off and settings.per_marker > 1:
        frames = max(int(refresh_hz / settings.rate_hz), 2)
        raise InputError(
            f"A screen that refreshes at {refresh_hz:.4g} Hz cannot show {settings.rate_hz:g} "
            f"stimuli a second evenly. Choose {refresh_hz / (frames + 1):.4g} or "
            f"{refresh_hz / frames:.4g}, or change the screen's refresh rate."
        )
    blank_s = next((time for time, picture in trial.changes if picture.field == "blank"), None)
    return {
        "rate_hz": settings.rate_hz if settings.jitter_ms else 1 / trial.interval_s,
        "duration_ms": None if blank_s is None else blank_s * 1000,
    }


def _frames(settings: StimulusSettings, refresh_hz: float | None) -> Iterator[Trial]:
    """In each, every sector reverses or stays by a toss of its own. A rest ends each segment."""
    draw, turned = random.Random(f"sectors {settings.seed}"), 0
    rate_hz = _frame_rate_hz(settings, refresh_hz)
    count = math.ceil(rate_hz * _REFRESH_TOLERANCE)
    for second in itertools.count(1):
        for number in range(count):
            frame = Frame(settings.sectors, draw.getrandbits(settings.sectors), number == 0)
            turned ^= frame.reversed
            rests = number == count - 1 and second % settings.segment_s == 0
            picture = Picture("sectors", number < _PATCH_S * rate_hz, turned=turned)
            yield Trial(picture, (), 1 / rate_hz + (settings.rest_s if rests else 0), frame)


def _frame_rate_hz(settings: StimulusSettings, refresh_hz: float | None) -> float:
    """The nearest that whole refreshes give."""
    if not refresh_hz:
        return settings.rate_hz
    return refresh_hz / max(round(refresh_hz / settings.rate_hz), 1)


def _conditions(settings: StimulusSettings) -> Iterator[int]:
    """Each marker's. A round has one block of each, so that all reach their sweeps together."""
    draw = random.Random(f"blocks {settings.seed}")
    sweeps = [each.sweeps or 1 for each in settings.conditions] or [1]
    lengths = [settings.block * count / max(sweeps) for count in sweeps]
    for done in itertools.count():
        for condition, length in draw.sample(list(enumerate(lengths)), len(lengths)):
            yield from [condition] * (math.ceil((done + 1) * length) - math.ceil(done * length))


def _trial(
    settings: StimulusSettings,
    train: Sequence[Fill],
    period_s: float,
    refresh_hz: float | None,
    condition: int,
) -> Trial:
    patch_s = min(_PATCH_S, period_s / 2)
    field_s = settings.duration_s
    if refresh_hz:
        fewest = math.ceil(settings.shortest_allowed_s * refresh_hz * _REFRESH_TOLERANCE)
        frames = max(round(period_s * refresh_hz), fewest, 2)

        def whole(time_s: float) -> float:
            return min(max(round(time_s * refresh_hz), 1), frames - 1) / refresh_hz

        period_s, patch_s = frames / refresh_hz, whole(patch_s)
        field_s = None if field_s is None else whole(field_s)
    if len(train) > 1:
        # The patch lights once for the train, so that its edge cannot be taken for another's.
        patch_s = min(math.ceil(_PATCH_S / period_s), len(train) // 2) * period_s
    shown = {number * period_s: field for number, field in enumerate(train)}
    shown |= {start_s + field_s: "blank" for start_s in shown if field_s}
    shown[patch_s] = shown[max(time_s for time_s in shown if time_s <= patch_s)]
    (_, first), *changes = (
        (time_s, Picture(field, time_s < patch_s, condition))
        for time_s, field in sorted(shown.items())
    )
    return Trial(first, tuple(changes), len(train) * period_s)
