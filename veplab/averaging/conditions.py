"""Which markers are averaged together."""

from collections import Counter
from collections.abc import Callable, Sequence

from daq.code_patterns import common_pattern, matcher, parts_of
from daq.files.codes import bare_code
from stimulus.settings import MOST_CONDITIONS
from veplab.flags import Flag

_ENOUGH_TO_WARN = 10
_REMEMBERED = 256


class Conditions:
    """Sorts a run's markers into the conditions of `average.events`, or else by their codes."""

    def __init__(self, events: Sequence[str], condition_of: Callable[[str], str] = str) -> None:
        self._condition_of = condition_of
        self._open = not events
        self._codes = {name: {_plain(code) for code in parts_of(name)} for name in events}
        self._patterns = [(n, fits) for n in events for fits in map(matcher, parts_of(n)) if fits]
        #: The first codes that came, and whether any marker had a condition.
        self._heard: Counter[str] = Counter()
        self._has_matched = False

    @property
    def names(self) -> list[str]:
        return list(self._codes)

    def of(self, code: str) -> tuple[str, ...]:
        """Call it once for each marker."""
        code = self._condition_of(code) if self._open else code
        if len(self._heard) < _REMEMBERED:
            self._heard[code] += 1
        if self._open and len(self._codes) < MOST_CONDITIONS:
            self._codes.setdefault(code, set())
        if self._open:
            return (code,) if code in self._codes else ()
        plain = _plain(code)
        loose = [name for name, codes in self._codes.items() if plain in codes]
        # "Left" and "left" are two conditions to whoever spells one of them exactly.
        exact = [name for name in self._codes if code in (name, *parts_of(name))]
        found = [*(exact or loose), *(name for name, fits in self._patterns if fits(code))]
        self._has_matched |= bool(found)
        return tuple(dict.fromkeys(found))

    def flags(self) -> list[Flag]:
        heard = self._heard
        listed = ", ".join(code[:60] for code in list(heard)[: 3 if self._open else 8])
        if heard.total() < _ENOUGH_TO_WARN or self._has_matched:
            return []
        if not self._open:
            return [Flag("events", f"No marker has matched --event. The codes were: {listed}.")]
        if len(heard) <= MOST_CONDITIONS and len(heard) < heard.total():
            return []
        text = (
            f"The markers' codes differ ({listed} and so on), and each makes a condition of its "
            f"own, up to {MOST_CONDITIONS}. Pool them with --event '{common_pattern(heard)}'."
        )
        return [Flag("events", text)]


def _plain(code: str) -> str:
    """As files' codes are matched: `Stimulus/S  1` and `S1` are `1`, in any case."""
    return bare_code("/" + code.removeprefix("Stimulus/"))
