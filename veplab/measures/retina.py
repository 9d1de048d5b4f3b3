"""Which channels are at the eyes for a pattern ERG, and so no part of the scalp."""

import re
from collections.abc import Sequence
from typing import Literal

from analysis.sites import site_name
from daq.errors import InputError
from daq.files.dialect import folded
from veplab.measures.derivation import Derivation
from veplab.settings import Settings

_SURELY = r"(eeg|[rl]e?|o[ds]|right|left)?perg.*"
#: In a recording that is known to be of a pattern ERG.
_LIKELY = r"(erg)?([rl]e|o[ds]|(right|left)(eye)?)(erg)?\d*|erg[rl]?|[rl]erg"


class NoEyeChannel(InputError):
    """A pattern ERG is asked for, and nothing says which channel is at an eye."""


def retinal_measures(
    names: Sequence[str], settings: Settings, alone: bool, is_average: bool
) -> Sequence[str]:
    """Channels or derivations, as the user would spell them. The open eye's comes first.

    With `alone`, nothing is measured on the scalp.
    """
    peaks = settings.peaks
    if alone and peaks.channel:
        return (peaks.channel, *peaks.further, *settings.perg.channels)
    given = folded(" ".join(settings.perg.channels))
    named = [n for n in names if re.fullmatch(_SURELY, folded(n)) and folded(n) not in given]
    found = [*settings.perg.channels, *named]
    if alone and not found:
        found = [name for name in names if re.fullmatch(_LIKELY, folded(name))]
        if not (found or is_average or len(names) == 1):
            raise NoEyeChannel(
                f"None of these is named as a pattern ERG's channel: {', '.join(names)}. Name the "
                "one at each eye with --perg, or on the page under 'At the eyes'."
            )
        found = found or list(names)
    return sorted(found, key=lambda name: not settings.eye or eye_of(name) != settings.eye)


def eye_of(name: str) -> Literal["left", "right"] | None:
    """If its name says so."""
    side = re.sub(r"eeg|p?erg|dtl|eye|chan(nel)?|\d", "", folded(name))
    if side in ("r", "re", "od", "right"):
        return "right"
    return "left" if side in ("l", "le", "os", "left") else None


def eye_channels(derivation: Derivation, names: Sequence[str]) -> list[int]:
    """Its channels, but for a site on the scalp that only serves as its reference."""
    own = [number for number in derivation.weights if not site_name(names[number])]
    return own or list(derivation.weights)
