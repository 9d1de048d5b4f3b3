"""The standard 10-05 sites, and the many ways in which channel labels spell them."""

import functools
import importlib.util
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Point = tuple[float, float, float]

TEMPLATE_RADIUS = 0.095
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8", "o9": "i1", "o10": "i2"}
# The template lacks the ear lobes and mastoids: degrees behind the ear, and below it.
_BELOW_THE_EARS = {"A": (3.0, 12.0), "M": (18.0, 10.0)}
_EARS = {"A1", "A2", "M1", "M2"}
_NUMBERED, _FEWEST_NUMBERED = re.compile(r"[a-h]\d{1,2}"), 8
_TYPE_PREFIX = re.compile(r"^eeg[\s_:.-]*")
_REFERENCE_SUFFIX = re.compile(
    r"[\s_:/(-]+(ref\w*|avg?|ave|average|car|le|re|gnd|cms|drl|a1\W?a2|m1\W?m2|a12|[uµμm]?v)\)?$"
)


def _spherical_1005() -> dict[str, NDArray[np.float64]]:
    """MNE's table is read in place, because the live page must not wait for MNE's import."""
    spec = importlib.util.find_spec("mne")
    folder = Path(spec.origin).parent if spec and spec.origin else Path()
    try:
        text = (folder / "channels/data/montages/spherical_1005.tsv").read_text(encoding="utf-8")
        rows = [line.split("\t") for line in text.splitlines()[1:]]
        sites = {name: np.array([x, y, z], dtype=float) for name, x, y, z in rows}
    except (OSError, ValueError):  # Its place and form are no promise of MNE's.
        import mne

        return dict(mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"])
    return {name: at for name, at in sites.items() if name not in ("NAS", "LPA", "RPA")}


@functools.cache
def _template() -> dict[str, tuple[str, NDArray[np.float64]]]:
    sites = _spherical_1005()
    for letter, degrees in _BELOW_THE_EARS.items():
        behind, below = np.radians(degrees)
        right = np.array([np.cos(behind), -np.sin(behind), -np.tan(below)])
        sites[f"{letter}1"], sites[f"{letter}2"] = right * [-1, 1, 1], right
    return {name.casefold(): (name, at / np.linalg.norm(at)) for name, at in sites.items()}


def bare_label(label: str) -> str:
    """A label in lower case, without padding, a leading "EEG" or a trailing "-Ref"."""
    text = label.casefold().strip(" \t\0._'\"\N{NO-BREAK SPACE}")
    return _REFERENCE_SUFFIX.sub("", _TYPE_PREFIX.sub("", text)).strip(" .") or text


def _lookup(word: str) -> str | None:
    word = word.strip(" .")
    entry = _template().get(_OLD_NAMES.get(word, word))
    return entry[0] if entry else None


def site_pair(label: str) -> tuple[str | None, str | None]:
    """The site that a label names and, as in "Oz-Fz", the site it is measured against."""
    first, *rest = re.split(r"\s*[-–−:/]\s*", bare_label(label), maxsplit=1)
    if not rest:
        return _lookup(first), None
    site, against = _lookup(first), _lookup(rest[0])
    return (site, against) if site and against else (None, None)


def site_name(label: str) -> str | None:
    """The standard name of a label's site: "EEG T5-Ref" gives "P7"."""
    return site_pair(label)[0]


def shared_reference(labels: Iterable[str]) -> str | None:
    """The one site that labels such as "O1-Fz" and "O2-Fz" are all measured against."""
    against = {site_pair(label)[1] for label in labels} - {None}
    return against.pop() if len(against) == 1 else None


def standard_positions(names: Iterable[str]) -> dict[str, Point]:
    """Head-frame positions, in metres, of the channels whose names say where they are.

    The head is MNE's `spherical_1005`, a sphere about the origin. The links of a bipolar chain
    get no position, since none is the potential at one place. Nor do those of a cap that numbers
    its electrodes, although its A1 and C3 are spelt as sites are.
    """
    pairs = {name: site_pair(name) for name in names}
    numbered = [name for name in pairs if _NUMBERED.fullmatch(bare_label(name))]
    unknown = sum(not pairs[name][0] for name in numbered)
    if unknown >= _FEWEST_NUMBERED and 2 * unknown > len(pairs):
        pairs = {name: pair for name, pair in pairs.items() if name not in numbered}
    chain = len({against for _, against in pairs.values()} - _EARS - {None}) > 1
    positions = {}
    for name, (site, against) in pairs.items():
        if site and not (chain and against):
            x, y, z = TEMPLATE_RADIUS * _template()[site.casefold()][1]
            positions[name] = (float(x), float(y), float(z))
    return positions
