"""What qualifies a number, and goes wherever the number goes. docs/results.md lists the codes."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated

from pydantic import PlainSerializer


@dataclass(frozen=True)
class Flag:
    code: str
    #: A sentence, with the remedy if there is one.
    text: str
    #: What it qualifies. Each that is None stands for all.
    condition: str | None = None
    measure: str | None = None
    metric: str | None = None

    def covers(self, condition: str, measure: str, metric: str | None) -> bool:
        return (
            self.condition in (None, condition)
            and self.measure in (None, measure)
            and self.metric in (None, metric)
        )


SIMULATED = Flag("simulated", "The data are simulated: no person was recorded.")
REVIEWED = Flag("reviewed", "Changes were made in review, and these numbers have them.")
MAKERS_CURSOR = Flag("machine-cursor", "The clinical system or its operator put this cursor.")

#: A flag that JSON gives by its sentence alone, as in `hints`. Its code is in `flags`.
Sentence = Annotated[Flag, PlainSerializer(lambda flag: flag.text)]


def codes(flags: Iterable[Flag]) -> str:
    """As one cell of a table."""
    return " ".join(dict.fromkeys(flag.code for flag in flags))


def to_list(flags: Iterable[Flag]) -> list[Flag]:
    """Without those that every output shows in place: as a banner, as the outcome, or in a row."""
    return [f for f in flags if not f.metric and f.code not in (SIMULATED.code, "not-detected")]


def banner(simulated: bool) -> list[str]:
    return ["SIMULATED DATA"] if simulated else []


def warning_lines(flags: Iterable[Flag]) -> list[str]:
    return [f"Warning: {flag.text} [{flag.code}]" for flag in to_list(flags)]


def merged(placed: Iterable[tuple[str, Flag]], places: int) -> list[Flag]:
    """Each flag once, led by the names of the places that have it unless all `places` do."""
    found: dict[tuple[str, str], dict[str, None]] = {}
    for place, flag in placed:
        found.setdefault((flag.code, flag.text), {})[place] = None
    return [
        Flag(code, text if "" in names or len(names) == places else f"{', '.join(names)}: {text}")
        for (code, text), names in found.items()
    ]
