"""The protocols: the subclasses of `Protocol` in this package. They are listed nowhere."""

import importlib
import pkgutil
from collections.abc import Iterator

from daq.errors import InputError
from veplab.measures.measure import Measure
from veplab.protocols.perg import PatternErg
from veplab.protocols.protocol import Protocol
from veplab.protocols.reversal import Reversal
from veplab.protocols.unnamed import Unnamed
from veplab.settings import Settings

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")


def _below(kind: type[Protocol]) -> Iterator[type[Protocol]]:
    for each in sorted(kind.__subclasses__(), key=str):
        yield from (each, *_below(each))


_ALL: list[type[Protocol]] = [Reversal, *_below(Protocol)]
#: By name, with the default first.
PROTOCOLS = {each.name: each for each in _ALL}


def protocol_of(settings: Settings) -> Protocol:
    """By its own pattern or switch, else by the peaks that are asked for, else by the preset."""
    for each in _ALL:
        if each.pattern == settings.stimulus.pattern:
            return each(settings)
    for each in (PROTOCOLS.get(settings.preset, Reversal), *PROTOCOLS.values()):
        if each.switch and settings.value(each.switch):
            return each(settings)
    with_peaks = {name: each for name, each in PROTOCOLS.items() if each.peaks}
    if asked := settings.peaks.components:
        choices = with_peaks | {Unnamed.name: Unnamed}
        if asked not in choices:
            raise InputError(f"peaks.components is '{asked}'. Choose from: {', '.join(choices)}.")
        return choices[asked](settings)
    pattern, chosen = settings.stimulus.pattern, with_peaks.get(settings.preset, Reversal)
    if chosen.preset["stimulus"]["pattern"] != pattern:
        chosen = with_peaks.get(pattern, Reversal)
    return chosen(settings)


def protocol_for(measure: Measure) -> type[Protocol]:
    """The one that has measured it. One that is gone counts as the default."""
    return PROTOCOLS.get(measure.protocol, Reversal)


def at_the_eye(protocol: Protocol) -> Protocol:
    """What an electrode at the eye records during a run of `protocol`."""
    return PatternErg(protocol.settings) if protocol.peaks else protocol
