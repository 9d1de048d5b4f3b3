"""Another label in place of a subject's, and nothing beside it that would give them away."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

#: BIDS caps ages here, since so few people are older.
OLDEST = 89
#: Shorter labels, such as 1 or S2, cannot be told from event codes.
_SHORTEST = 3
#: Longer ones are found within a word too.
_LONG = 6


def as_name(label: str) -> str:
    """As file names and event codes can hold it."""
    return re.sub(r"[^\w-]+", "_", label)[:60]


@dataclass(frozen=True)
class Relabelling:
    old: str
    new: str

    @cached_property
    def _old_in_any_spelling(self) -> re.Pattern[str] | None:
        parts = re.findall(r"[^\W_]+", self.old)
        plain, pattern = "".join(parts), r"[\W_]*".join(parts)
        if len(plain) < _SHORTEST or (plain.isdigit() and len(plain) == _SHORTEST):
            return None
        whole_word = rf"(?<![^\W_]){pattern}(?![^\W_])"
        return re.compile(pattern if len(plain) >= _LONG else whole_word, re.IGNORECASE)

    def within(self, value: Any) -> Any:
        """A text, or the texts among JSON values, with the new label wherever the old one was."""
        if isinstance(value, dict):
            return {name: self.within(each) for name, each in value.items()}
        if isinstance(value, list):
            return [self.within(each) for each in value]
        if isinstance(value, str) and self._old_in_any_spelling:
            return self._old_in_any_spelling.sub(as_name(self.new), value)
        return value

    def settings(self, stored: dict[str, Any], own_codes: bool) -> dict[str, Any]:
        """Of the person, the sex and the age in whole years are left."""
        person = stored.get("person", {})
        age = person.get("age_years")
        average = stored["average"]
        return stored | {
            "subject": self.new,
            "person": {"age_years": age and min(math.floor(age), OLDEST), "sex": person.get("sex")},
            "rig": self.within(stored["rig"]),
            "markers": stored["markers"] | {"stream": self.within(stored["markers"]["stream"])},
            "device": stored["device"] | {"brainflow": {}},  # Addresses and paths.
            "average": average if own_codes else self.within(average),
            "versus": stored["versus"] if own_codes else self.within(stored["versus"]),
        }
