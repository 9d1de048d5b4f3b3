"""Event codes: counting them, and finding those that a user means."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from daq.code_patterns import matcher, parts_of
from daq.code_spelling import code_of
from daq.errors import InputError

if TYPE_CHECKING:
    from daq.files.recording import Recording
    from daq.stream import Event

_MOST_LISTED = 20


def count_codes(events: Iterable["Event"]) -> dict[str, int]:
    """How often each code occurs, with numbers in their natural order."""
    counts = Counter(event.code for event in events)
    return {code: counts[code] for code in sorted(counts, key=natural_order)}


def natural_order(text: str) -> str:
    """A key for sorting that puts "p2" before "p10"."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), text)


def as_sent(code: str) -> str:
    """A stimulus's code without what BrainVision puts before it."""
    return re.sub(r"^Stimulus/(S *(?=\d+$))?", "", code)


def bare_code(code: str) -> str:
    """A code without BrainVision's type and letter: "1" for "Stimulus/S  1"."""
    return re.sub(r"^s?0*(\d+)$", r"\1", _loose(code.split("/", 1)[-1]))


def match_events(recording: "Recording", wanted: str) -> set[str]:
    """The recording's codes that `wanted` stands for. Commas pool several."""
    counts = count_codes(recording.events)
    matched: set[str] = set()
    for part in [wanted] if wanted in counts else parts_of(wanted):
        found = _matches(counts, part) or set(recording.code_aliases.get(code_of(part), ()))
        if not found and (fits := matcher(part)):
            found = set(filter(fits, counts))
        if not found:
            raise no_such_event(part, recording.path, counts)
        matched |= found
    return matched


def no_such_event(code: str, path: Path, counts: dict[str, int]) -> InputError:
    return InputError(f"No event '{code}' in {path.name}. {_offer(counts)}")


def _matches(codes: Collection[str], wanted: str) -> set[str]:
    if wanted in codes:
        return {wanted}
    if alike := {code for code in codes if _loose(code) == _loose(wanted)}:
        return alike
    if "/" in wanted and not any(code.endswith(f"/{wanted}") for code in codes):
        return set()
    bare = {code for code in codes if bare_code(code) == bare_code(f"/{wanted}")}
    stimuli = {code for code in bare if code.casefold().startswith("stimulus/")}
    if not stimuli and len({code.rpartition("/")[0] for code in bare}) > 1:
        listed = " or ".join(f"'{code}'" for code in sorted(bare))
        raise InputError(f"The event '{wanted}' could be {listed}. Give --event the full code.")
    found = stimuli or bare
    # "Stimulus/Left" and "Stimulus/left" are two conditions to whoever spells one exactly.
    return {code for code in found if code.endswith(f"/{wanted}")} or found


def _loose(code: str) -> str:
    return "".join(unicodedata.normalize("NFKC", code_of(code)).casefold().split())


def _offer(counts: dict[str, int]) -> str:
    if not counts:
        return "It has no events. Supply them with --events FILE or --event-column NAME."
    commonest = {code for code, _ in Counter(counts).most_common(_MOST_LISTED)}
    listed = ", ".join(
        f"{code[:60]} ({'once' if count == 1 else f'{count} times'})"
        for code, count in counts.items()
        if code in commonest
    )
    more = f" and {len(counts) - _MOST_LISTED} more" if len(counts) > _MOST_LISTED else ""
    return f"It has: {listed}{more}. Choose one with --event."
