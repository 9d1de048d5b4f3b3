"""Where each channel lies on the head: from given positions first, then from its name."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.errors import AnalysisError
from analysis.sites import (
    TEMPLATE_RADIUS,
    Point,
    bare_label,
    site_name,
    site_pair,
    standard_positions,
)
from analysis.sphere_fit import ScalpSphere, angles_deg, fit_sphere, unit

_HEAD_RADII = (0.04, 0.14)
_SAME_PLACE_DEG = 0.5
# Conventions for ideal heads differ by up to 25 degrees. A swap of axes moves sites much further.
_FAR_FROM_NAME_DEG, _MOST_FAR = 40.0, 0.2
_FEWEST_NAMED, _CLEARLY_NEARER_DEG = 4, 1.0
_FEWEST_TO_MIRROR, _MIRRORED_M = 16, 0.003

_Placed = dict[str, NDArray[np.float64]]


@dataclass(frozen=True)
class Electrodes:
    """The channels that have a position, in their original order."""

    names: tuple[str, ...]
    #: (electrodes, 3), in metres in MNE's head frame.
    positions: NDArray[np.float64]
    sphere: ScalpSphere
    #: The channels placed by their names, not by a given position.
    by_name: tuple[str, ...] = ()
    #: The channels left out.
    unplaced: tuple[str, ...] = ()
    #: What was repaired, assumed or left out, in sentences.
    notes: tuple[str, ...] = ()

    @property
    def directions(self) -> NDArray[np.float64]:
        return self.sphere.directions(self.positions)


def listed(names: Sequence[str], most: int = 40) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def locate(names: Sequence[str], given: Mapping[str, Point] | None = None) -> Electrodes:
    """Place `names`, by `given` head-frame positions where they have one, else by name."""
    notes: list[str] = []
    known = {
        name: np.array(at, dtype=float)
        for name, at in (given or {}).items()
        if np.isfinite(at).all() and np.any(at)
    }
    if not _match(names, known):
        known = {}
    known = _facing_forward(_on_a_head(_in_metres(known, notes), notes), notes)
    placed = _match(names, known)
    standard = {name: np.array(at) for name, at in standard_positions(names).items()}
    by_name = [name for name in standard if name not in placed]
    if known:
        sphere = fit_sphere(np.array(list(known.values())))
        if by_name:
            placed |= _onto_head({name: standard[name] for name in by_name}, known, sphere)
            notes.append(f"Placed by name, among the given positions: {listed(by_name)}.")
    else:
        sphere, placed = ScalpSphere(np.zeros(3), TEMPLATE_RADIUS), standard
    if missing := [name for name in names if name not in placed]:
        notes.append(
            f"Left out for want of a position: {listed(missing)}. "
            "A position file (--positions) can supply them."
        )
    kept = _distinct([name for name in names if name in placed], placed, sphere, notes)
    return Electrodes(
        names=tuple(kept),
        positions=np.array([placed[name] for name in kept]).reshape(-1, 3),
        sphere=sphere,
        by_name=tuple(name for name in by_name if name in kept),
        unplaced=tuple(name for name in names if name not in kept),
        notes=tuple(notes),
    )


def _match(names: Sequence[str], known: _Placed) -> _Placed:
    """The known position of each channel, however the two spell its name."""

    def key(name: str) -> str:
        return site_name(name) or bare_label(name).replace(" ", "").lstrip("0")

    # Among positions that are not themselves a bipolar chain, its links match nothing.
    sites = standard_positions(names)
    loose = {key(name): at for name, at in reversed(known.items())}
    found = {}
    for name in names:
        if name in known:
            found[name] = known[name]
        elif key(name) in loose and (name in sites or not site_pair(name)[1]):
            found[name] = loose[key(name)]
    return found


def _in_metres(known: _Placed, notes: list[str]) -> _Placed:
    if not known:
        return known
    size = float(np.median(np.linalg.norm(list(known.values()), axis=1)))
    low, high = _HEAD_RADII
    if low <= size <= high:
        return known
    scales = {"millimetres": 1e-3, "centimetres": 1e-2, "metres divided by 1,000": 1e3}
    for meaning, scale in {**scales, "points on a unit sphere": TEMPLATE_RADIUS}.items():
        if low <= size * scale <= high:
            notes.append(f"The positions fit no head in metres, and were read as {meaning}.")
            return {name: at * scale for name, at in known.items()}
    raise AnalysisError(
        f"The electrodes lie about {size:.3g} from the origin, which fits no head in metres, "
        "centimetres or millimetres. Give head-centred positions with --positions."
    )


def _on_a_head(known: _Placed, notes: list[str]) -> _Placed:
    """Drop positions that a slipped decimal point or a lost sensor has thrown off the head."""
    kept = {name: at for name, at in known.items() if 0.025 < np.linalg.norm(at) < 0.2}
    if stray := [name for name in known if name not in kept]:
        notes.append(f"Not on the head, so not used: the given positions of {listed(stray)}.")
    return kept


def _named_sites(known: _Placed) -> tuple[list[str], NDArray[np.float64]]:
    """The known electrodes with standard names, and the directions that their names imply."""
    standard = standard_positions(known)
    # A few standard names among many others may be so by chance.
    if 2 * len(standard) < len(known):
        standard = {}
    return list(standard), np.array(list(standard.values())).reshape(-1, 3) / TEMPLATE_RADIUS


def _facing_forward(known: _Placed, notes: list[str]) -> _Placed:
    """Undo swapped or mirrored axes, where standard names give them away."""
    names, expected = _named_sites(known)
    if len(names) < _FEWEST_NAMED:
        _refuse_if_sideways(known)
        return known
    errors = functools.partial(_off_names_deg, np.array([known[name] for name in names]), expected)
    found = errors(np.eye(3))
    if np.mean(found > _FAR_FROM_NAME_DEG) > _MOST_FAR:
        best = min(_axis_conventions(), key=lambda axes: errors(axes).mean())
        if errors(best).max() < _FAR_FROM_NAME_DEG:
            words = [f"{'-' if row.sum() < 0 else ''}{'xyz'[np.abs(row).argmax()]}" for row in best]
            notes.append(
                "The positions' axes contradict the electrodes' names. Right, front and up were "
                f"taken from their {', '.join(words)}."
            )
            return {name: best @ at for name, at in known.items()}
    if far := [name for name, off in zip(names, found, strict=True) if off > _FAR_FROM_NAME_DEG]:
        notes.append(
            f"Far from where their names put them, yet used as given: {listed(far)}. "
            "Check the positions and the labels."
        )
    return known


def _off_names_deg(
    positions: NDArray[np.float64], expected: NDArray[np.float64], axes: NDArray[np.float64]
) -> NDArray[np.float64]:
    turned = positions @ axes.T
    return np.diag(angles_deg(fit_sphere(turned).directions(turned), expected))


def names_confirm_axes(given: Mapping[str, Point]) -> bool:
    """Whether standard names fit the axes that `locate` settles on, and clearly better than others.

    Names on the midline alone do not, because they fit the mirror image as well.
    """
    known = _facing_forward(_on_a_head({name: np.array(at) for name, at in given.items()}, []), [])
    names, expected = _named_sites(known)
    if len(names) < _FEWEST_NAMED:
        return False
    positions = np.array([known[name] for name in names])
    own, *others = (_off_names_deg(positions, expected, axes) for axes in _axis_conventions())
    is_best = own.mean() + _CLEARLY_NEARER_DEG < np.mean(others, axis=1).min()
    return bool(is_best and np.mean(own > _FAR_FROM_NAME_DEG) <= _MOST_FAR)


def _refuse_if_sideways(known: _Placed) -> None:
    """A cap that goes all round the head is its own mirror image from left to right."""
    if len(known) < _FEWEST_TO_MIRROR:
        return
    positions = np.array(list(known.values()))
    directions, centred = fit_sphere(positions).directions(positions), positions - positions.mean(0)
    sideways, lengthways = (
        np.median(np.linalg.norm((centred * mirror)[:, None] - centred, axis=2).min(axis=1))
        for mirror in ((-1, 1, 1), (1, -1, 1))
    )
    is_all_round = np.minimum(directions.max(axis=0), -directions.min(axis=0))[:2].min() > 0.7
    if is_all_round and sideways > max(3 * lengthways, _MIRRORED_M):
        raise AnalysisError(
            "The positions are symmetric from front to back and not from left to right, so they "
            "seem turned by 90°. Give --positions with x to the right and y to the nose."
        )


def _axis_conventions() -> list[NDArray[np.float64]]:
    """Every way to swap and reverse the axes. The first leaves them as they are."""
    return [
        np.eye(3)[list(order)] * np.array(signs)[:, None]
        for order in itertools.permutations(range(3))
        for signs in itertools.product((1, -1), repeat=3)
    ]


def _onto_head(standard: _Placed, known: _Placed, sphere: ScalpSphere) -> _Placed:
    """Move template sites as the known electrodes near them are moved from their own sites."""
    anchors, expected = _named_sites(known)
    wanted = unit(np.array(list(standard.values())))
    actual = np.array([known[name] for name in anchors]).reshape(-1, 3)
    shifts = (actual - sphere.centre) / sphere.radius - expected
    likeness = np.exp(expected @ expected.T - 1) + 1e-3 * np.eye(len(anchors))
    moved = wanted + np.exp(wanted @ expected.T - 1) @ np.linalg.solve(likeness, shifts)
    return dict(zip(standard, sphere.centre + sphere.radius * unit(moved), strict=True))


def _distinct(
    names: list[str], placed: _Placed, sphere: ScalpSphere, notes: list[str]
) -> list[str]:
    directions = sphere.directions(np.array([placed[name] for name in names]).reshape(-1, 3))
    repeats = np.tril(angles_deg(directions, directions) < _SAME_PLACE_DEG, -1).sum(axis=1) > 0
    if twins := list(itertools.compress(names, repeats)):
        notes.append(f"Left out for lying on an earlier channel's position: {listed(twins)}.")
    return list(itertools.compress(names, ~repeats))
