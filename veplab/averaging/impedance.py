"""What is known of the electrodes' contact with the skin."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Literal

from pydantic import BaseModel

from veplab.flags import Flag

_OLD_MINUTES = 60


class Impedance(BaseModel, frozen=True):
    #: None is no contact, or more than the device can measure.
    kohm: float | None
    by: Literal["device", "operator"]
    measured: str

    @property
    def text(self) -> str:
        return "open" if self.kohm is None else f"{self.kohm:.{int(self.kohm < 10)}f} kΩ"

    def exceeds(self, most_kohm: float) -> bool:
        return self.kohm is None or self.kohm > most_kohm


def minutes_before(impedances: Mapping[str, Impedance], started: str) -> int:
    """Of the oldest."""
    oldest = min(datetime.fromisoformat(each.measured) for each in impedances.values())
    return round((datetime.fromisoformat(started) - oldest).total_seconds() / 60)


def impedance_flags(
    impedances: Mapping[str, Impedance], most_kohm: float, started: str
) -> Iterator[Flag]:
    if poor := [f"{name} ({z.text})" for name, z in impedances.items() if z.exceeds(most_kohm)]:
        yield Flag("impedance", f"The impedance was above {most_kohm:g} kΩ at {', '.join(poor)}.")
    if impedances and minutes_before(impedances, started) > _OLD_MINUTES:
        yield Flag("impedance", "The impedances were taken more than an hour before the run.")
