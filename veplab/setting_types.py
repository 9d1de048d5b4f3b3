"""The kinds of value that settings have, each with the ways in which people write it."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field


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
