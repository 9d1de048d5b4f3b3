"""The kinds of value that settings have, each with the ways in which people write it."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field

from daq.errors import InputError
from daq.files.toml import read_toml
from daq.refusals import Strict


def off_is_none(value: object) -> object:
    if isinstance(value, str) and value.strip().lower() in ("off", "none"):
        return None
    return None if value is False else value


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("Give the earlier time first")
    return pair


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else () if value == "off" else (value,)


def _as_acuity(value: object) -> str | None:
    if (value := off_is_none(value)) is None:
        return None
    number = r"\d{1,3}([.,]\d{1,2})?"
    forms = rf"{number}(/{number}([+-]\d)?)?|logMAR ?-?{number}|CF|HM|N?(LP|PL)"
    if not re.fullmatch(forms, text := str(value).strip(), re.IGNORECASE):
        raise ValueError("Give an acuity such as 6/9, 20/40, 0.8, logMAR 0.2, CF, HM, LP or NLP")
    return text


def _as_baseline(value: Any) -> Any:
    """MNE writes an open end as None, and the command line gives "off" twice."""
    ends = value if isinstance(value, list | tuple) else [value, value]
    if value == "auto":
        return value
    if all(end is not None and off_is_none(end) is None for end in ends):
        return "off"
    try:
        first, last = (None if end is None else float(end) for end in ends)
    except (TypeError, ValueError):
        raise ValueError("Give two times in ms, or 'off'") from None
    edge = float(LONGEST_SWEEP_MS)
    return _rising((-edge if first is None else first, edge if last is None else last))


def _by_name(value: Any) -> Any:
    """The command line gives each metric as a row that begins with its name."""
    if isinstance(value, Mapping) or not isinstance(value, list | tuple):
        return value
    if not all(isinstance(row, list | tuple) and len(row) == 4 for row in value):
        raise ValueError('Give them by name, as in {"N1": ("mean", 150, 200)}')
    if len(metrics := {name: rest for name, *rest in value}) < len(value):
        raise ValueError("Give each metric a name of its own")
    return metrics


def _as_pairs(value: Any) -> Any:
    is_one = isinstance(value, list | tuple) and value and not isinstance(value[0], list | tuple)
    return [value] if is_one else value


def _unlike(pair: tuple[str, str]) -> tuple[str, str]:
    if pair[0] == pair[1]:
        raise ValueError("Give two different names")
    return pair


METRIC_KINDS = (
    *("mean", "area", "positive-peak", "negative-peak", "peak-to-peak"),
    *("positive-peak-latency", "negative-peak-latency"),
    *("positive-area-latency", "negative-area-latency"),
)


class WindowMetric(NamedTuple):
    #: One of `METRIC_KINDS`. A latency's may end in a percentage, as in ":25".
    kind: str
    from_ms: float
    to_ms: float

    @property
    def polarity(self) -> str:
        """The word "positive" or "negative", for the kinds that have one."""
        return self.kind.partition("-")[0] if self.kind.startswith(("positive", "negative")) else ""

    @property
    def plain_kind(self) -> str:
        return self.kind.removeprefix(f"{self.polarity}-").partition(":")[0]

    @property
    def percent(self) -> float | None:
        return float(number) if (number := self.kind.partition(":")[2]) else None


def _known(metric: WindowMetric) -> WindowMetric:
    kind, _, percent = re.sub(r"[_ ]", "-", metric.kind.strip().lower()).partition(":")
    if kind not in METRIC_KINDS:
        raise ValueError(f"There is no kind '{kind}'. Choose from: {', '.join(METRIC_KINDS)}")
    percent = percent.removesuffix("%")
    if percent and not (kind.endswith("latency") and re.fullmatch(r"[1-9]\d?|100", percent)):
        raise ValueError("Only a latency takes a percentage, from 1 to 100, as in ':25'")
    return WindowMetric(
        f"{kind}:{percent}" if percent else kind, *_rising((metric.from_ms, metric.to_ms))
    )


class Conversion(Strict):
    """From a spatial frequency limit to logMAR."""

    name: str = Field(min_length=1, max_length=60)
    cpd_at_logmar_0: float = Field(ge=1, le=200)
    #: A chart's acuity lies within so many log units of the result, 19 times in 20.
    agreement: float = Field(gt=0, le=3)


#: For brief onsets of checks at 7.5 Hz. Bach, Maurer and Wolf, Br J Ophthalmol 92, 2008.
_BACH = Conversion(name="bach-2008", cpd_at_logmar_0=17.6, agreement=0.3)


def _as_conversion(value: Any) -> Any:
    """A file is read at once, so that a run keeps the numbers."""
    if not isinstance(value := off_is_none(value), str | Path):
        return value
    if str(value).lower() == _BACH.name:
        return _BACH
    if not Path(value).is_file():
        raise ValueError(f"Give {_BACH.name}, or the file that `veplab conversion` made")
    try:
        return read_toml(Path(value))
    except InputError as error:
        raise ValueError(str(error).removesuffix(".")) from error


def _as_steps(value: Any) -> Any:
    return value.split(",") if isinstance(value, str) else value


def _enough_steps(steps: tuple[float, ...]) -> tuple[float, ...]:
    if steps and len({f"{step:.4g}" for step in steps}) < 4:
        raise ValueError("Give four or more different steps")
    return steps


LONGEST_SWEEP_MS = 10_000

OFF, LIST = BeforeValidator(off_is_none), BeforeValidator(_listed)
Label = Annotated[str, Field(max_length=200)]
Sex = Literal["female", "male", "other"]
Labels = Annotated[tuple[Label, ...], LIST]
Limit = Annotated[Annotated[float, Field(gt=0)] | None, OFF]
Count = Annotated[Annotated[int, Field(ge=1)] | None, OFF]
_Ms = Annotated[float, Field(ge=-LONGEST_SWEEP_MS, le=LONGEST_SWEEP_MS)]
Interval = Annotated[tuple[_Ms, _Ms], AfterValidator(_rising)]
#: A block of flicker may last for a day.
Window = Annotated[tuple[_Ms, Annotated[float, Field(le=86_400_000)]], AfterValidator(_rising)]
Acuity = Annotated[str | None, BeforeValidator(_as_acuity)]
Baseline = Annotated[Literal["auto", "off"] | tuple[float, float], BeforeValidator(_as_baseline)]
_Name = Annotated[str, Field(min_length=1, max_length=60)]
Metrics = Annotated[
    dict[_Name, Annotated[WindowMetric, AfterValidator(_known)]], BeforeValidator(_by_name)
]
Pairs = Annotated[
    tuple[Annotated[tuple[Label, Label], AfterValidator(_unlike)], ...], BeforeValidator(_as_pairs)
]
NamedConversion = Annotated[Conversion | None, BeforeValidator(_as_conversion)]
Steps = Annotated[
    tuple[Annotated[float, Field(ge=0.01, le=200)], ...],
    BeforeValidator(_as_steps),
    AfterValidator(_enough_steps),
]
