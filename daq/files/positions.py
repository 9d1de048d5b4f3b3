"""Electrode position files, brought into metres and MNE's head frame."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.files.position_formats import PARSERS, Listing, Point
from daq.files.text import file_size, read_text

_MOST_BYTES = 8_000_000
_IDEAL_RADIUS = 0.095
_HEAD_RADII = (0.04, 0.14)
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_LANDMARKS = {
    "nasion": ("fidnz", "nasion", "nas", "nz"),
    "left": ("fidt9", "lpa", "leftear", "lhj"),
    "right": ("fidt10", "rpa", "rightear", "rhj"),
}
#: The axis that runs to the nose in each of BIDS's head frames.
_NOSES: Mapping[str, Literal["x", "y"]] = {
    **dict.fromkeys(("ctf", "eeglab", "eeglab-hj", "4dbti", "kityokogawa"), "x"),
    **dict.fromkeys(("captrak", "elektaneuromag", "neuromagelektamegin", "chietiitab"), "y"),
}

_Points = dict[str, NDArray[np.float64]]


@dataclass(frozen=True)
class PositionFile:
    #: In metres: x to the right ear, y to the nasion, z up.
    positions: Mapping[str, Point]
    #: What the reader repaired or assumed, in sentences for the user.
    warnings: tuple[str, ...] = ()
    #: Its nasion and ears, its format or its sidecar say where the nose is.
    is_oriented: bool = False


def read_positions(path: Path) -> PositionFile:
    """Read .elc, .sfp, .locs, .ced, .bvef, or a BIDS table with its coordsystem.json.

    Where the nasion and both ears are given, they define the frame. Otherwise the axes of the
    format or the sidecar do, and failing those the file's axes are left as they are.
    """
    parse = PARSERS.get(path.suffix.lower())
    if parse is None:
        raise InputError(
            f"{path} is not a known kind of position file. Give one of: {', '.join(PARSERS)}."
        )
    if file_size(path) > _MOST_BYTES:
        raise InputError(f"{path} is over 8 MB, too large for a position file. Check the path.")
    listing = _with_sidecar(parse(path), path)
    warnings = list(listing.warnings)
    points = _points(listing, path, warnings)
    marks = _take_landmarks(points)
    if not points:
        raise InputError(f"{path} holds no electrode positions. Check that it is the right file.")
    scale = _scale(points, listing.unit, path, warnings)
    marks = {role: at * scale for role, at in marks.items()}
    if len(marks) < 3 and listing.landmarks:
        marks = _take_landmarks({name: np.array(at) for name, at in listing.landmarks.items()})
        if len(marks) == 3:  # A sidecar's landmarks have units of their own.
            own = _scale(marks, None, path, [])
            marks = {role: at * own for role, at in marks.items()}
    positions = np.array(list(points.values())) * scale
    if len(marks) == 3:
        positions = _by_landmarks(positions, marks, path, warnings)
    elif listing.nose == "x":
        positions = positions[:, [1, 0, 2]] * [-1, 1, 1]
    found = {name: (x, y, z) for name, (x, y, z) in zip(points, positions.tolist(), strict=True)}
    return PositionFile(found, tuple(warnings), len(marks) == 3 or bool(listing.nose))


def _points(listing: Listing, path: Path, warnings: list[str]) -> _Points:
    points: _Points = {}
    blank = []
    for name, at in listing.rows:
        if name.lower() == "headshape":
            continue
        if not (np.isfinite(at).all() and np.any(at)):
            blank.append(name)
        elif not np.array_equal(points.setdefault(name, np.array(at)), at):
            raise InputError(f"{path} gives '{name}' two different positions. Remove one of them.")
    if blank:
        warnings.append(f"{path.name} has no complete position for: {', '.join(blank[:40])}.")
    return points


def _take_landmarks(points: _Points) -> _Points:
    """Move the nasion and ears out of `points`. "Nz" stays if another name gives the nasion."""
    spelt = {re.sub(r"[\W_]", "", name).lower(): name for name in points}
    marks = {}
    for role, spellings in _LANDMARKS.items():
        if found := next((spelt[word] for word in spellings if word in spelt), None):
            marks[role] = points.pop(found)
    return marks


def _scale(points: _Points, unit: str | None, path: Path, warnings: list[str]) -> float:
    """Metres for each unit of the file. Heads differ far less than units do, so size decides."""
    coordinates = np.array(list(points.values()))
    with np.errstate(over="ignore"):
        size = float(np.median(np.linalg.norm(coordinates, axis=1)))
        # A digitiser's origin may lie far from the head, which the spread does not feel.
        spread = float(np.median(np.linalg.norm(coordinates - coordinates.mean(axis=0), axis=1)))
    low, high = _HEAD_RADII
    scales = {**_METRES, "a unit sphere": _IDEAL_RADIUS}
    for measure in (spread, size) if size > 2 * spread and len(points) > 18 else (size, spread):
        for name, scale in scales.items():
            if low <= measure * scale <= high:
                if unit in _METRES and unit != name:
                    warnings.append(
                        f"{path.name} is labelled {unit}, but its values fit a head only in "
                        f"{name}, and were read so."
                    )
                return scale
    raise InputError(
        f"The positions in {path} lie about {size:.3g} from their origin, which fits no head. "
        "Save them in metres, centimetres or millimetres."
    )


def _by_landmarks(
    positions: NDArray[np.float64], marks: _Points, path: Path, warnings: list[str]
) -> NDArray[np.float64]:
    across = marks["right"] - marks["left"]
    up = np.cross(across, marks["nasion"] - marks["left"])
    if not 1e-3 < np.linalg.norm(up) < 0.1:
        raise InputError(
            f"The nasion and ears given with {path} do not span a head. Correct or remove them."
        )
    right, up = across / np.linalg.norm(across), up / np.linalg.norm(up)
    origin = marks["left"] + right * (right @ (marks["nasion"] - marks["left"]))
    placed = (positions - origin) @ np.array([right, np.cross(up, right), up]).T
    if np.median(placed[:, 2]) < -0.01:
        warnings.append(
            f"The landmarks of {path.name} put the electrodes under the head, so its axes were "
            "taken as left-handed. Check that the two ears are not swapped."
        )
        placed[:, 2] *= -1
    return placed


def _with_sidecar(listing: Listing, path: Path) -> Listing:
    """Add what a BIDS coordsystem.json says. For any file, NAME_coordsystem.json is one."""
    if listing.nose:
        return listing
    stem = path.stem.lower()
    if stem.endswith("electrodes"):
        fitting = [
            other
            for other in path.parent.iterdir()
            if other.name.lower().endswith("coordsystem.json")
            and set(other.name.lower().split("_")[:-1]) <= set(stem.split("_"))
        ]
    else:
        own = path.with_name(f"{path.stem}_coordsystem.json")
        fitting = [own] if own.exists() else []
    if not fitting:
        return listing
    sidecar = max(fitting, key=lambda other: len(other.name))
    text = read_text(sidecar).content
    try:
        facts = json.loads(text)
        system = str(facts.get("EEGCoordinateSystem", "")).strip().lower()
        theirs = str(facts.get("AnatomicalLandmarkCoordinateSystem", system)).strip().lower()
        marks = facts.get("AnatomicalLandmarkCoordinates") if theirs == system else None
        marks = marks if isinstance(marks, dict) else {}
        landmarks = {name: (float(x), float(y), float(z)) for name, (x, y, z) in marks.items()}
    except (AttributeError, RecursionError, TypeError, ValueError) as error:
        raise InputError(
            f"{sidecar} is not a valid BIDS coordinate system file ({error}). Correct or remove it."
        ) from error
    return replace(
        listing,
        unit=str(facts.get("EEGCoordinateUnits", "")).strip().lower() or listing.unit,
        nose=_NOSES.get(system),
        landmarks=landmarks,
    )
