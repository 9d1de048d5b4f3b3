"""Equivalent dipoles: moving, rotating and fixed. A scan finds them and a descent refines them."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from analysis.errors import AnalysisError
from analysis.inverse.descent import descend
from analysis.inverse.posterior import Cloud, Hypotheses, Posterior, posterior
from analysis.inverse.search import Search, loadings, unexplained

_RANDOM_STARTS = 12
_INSTANTS_PER_BLOCK = 100
_PLACES_FOR_STARTS = 2000

#: So many dipoles, or a mirrored pair. None is one or a pair, as the data decide.
Count = int | Literal["pair"] | None


@dataclass(frozen=True)
class DipoleFit:
    """`moments` are (dipoles, components, times), in A·m; `residual` is whitened.

    Each dipole has a cloud of the places where its source may lie. `pair_probability` is that of a
    mirrored pair against one dipole, where those two were compared.
    """

    positions: np.ndarray
    moments: np.ndarray
    clouds: tuple[Cloud, ...]
    residual: np.ndarray
    converged: bool
    pair_probability: float | None = None
    is_pair: bool = False


def most_dipoles(electrodes: int, times: int) -> int:
    """How many rotating dipoles have no more unknowns than there are independent values."""
    return (electrodes - 1) * times // (3 * times + 3)


def fit_moving(
    search: Search,
    data: np.ndarray,
    count: Count = 1,
    main: int = 0,
    hypotheses: Hypotheses | None = None,
) -> list[DipoleFit]:
    """A fit of its own for each column of `data`. Column `main` decides between one and a pair."""
    if isinstance(count, int) and count > 1:
        return [fit_rotating(search, column[:, None], count) for column in data.T]
    hypotheses = hypotheses or Hypotheses(search, data)
    pair = _is_pair(hypotheses.given(data[:, [main]]), count, len(data), 1)
    fits = []
    for block in np.array_split(data, -(-data.shape[1] // _INSTANTS_PER_BLOCK), axis=1):
        columns = block.T[..., None]
        fits += _one_or_pair(search, columns, list(map(hypotheses.given, columns)), pair)
    return fits


def fit_rotating(search: Search, data: np.ndarray, count: Count = 1) -> DipoleFit:
    """Dipoles that keep their places throughout `data`."""
    if isinstance(count, int) and count > 1:
        check_count(count, *data.shape)
        positions, converged = _several_positions(search, _compressed(data), count)
        return _assess(search, data, positions, _moments(search, data, positions), converged)
    likely = posterior(search, data)
    return _one_or_pair(search, data[None], [likely], _is_pair(likely, count, *data.shape))[0]


def fit_fixed(search: Search, data: np.ndarray, count: Count = 1) -> DipoleFit:
    """Dipoles that keep their places and their directions throughout `data`."""
    rotating, short = fit_rotating(search, data, count), _compressed(data)
    count = len(rotating.positions)
    if rotating.is_pair:
        search = replace(search, head=None)  # They keep their mirrored places.
    directions = np.linalg.svd(rotating.moments, full_matrices=False)[0][:, :, 0]

    def residuals(parameters: np.ndarray, _: np.ndarray) -> np.ndarray:
        fields = oriented_fields(search, parameters.reshape(len(parameters), count, -1))
        return unexplained(fields, short).reshape(len(parameters), -1)

    def confine(parameters: np.ndarray) -> np.ndarray:
        dipoles = parameters.reshape(len(parameters), count, -1)
        return confine_oriented(search, dipoles).reshape(parameters.shape)

    best, _, settled = descend(
        residuals, np.c_[rotating.positions, directions].reshape(1, -1), confine
    )
    positions, moments = _oriented(search, data, best.reshape(count, -1))
    residual = _residual(search, data, positions, moments)
    converged = rotating.converged and bool(settled[0])
    return replace(
        rotating, positions=positions, moments=moments, residual=residual, converged=converged
    )


def check_count(count: int, electrodes: int, times: int) -> None:
    most = most_dipoles(electrodes, times)
    if not 1 <= count <= most:
        raise AnalysisError(
            f"{electrodes} electrodes and {times} time point(s) determine at most {most} dipoles, "
            f"not {count}. Ask for fewer, fit them to a longer window, or record more channels."
        )


def oriented_fields(search: Search, dipoles: np.ndarray) -> np.ndarray:
    """The field of each row of `dipoles`, which holds a position and then a direction."""
    return np.einsum("...c,...ce->...e", dipoles[..., 3:], search.gain_at(dipoles[..., :3]))


def confine_oriented(search: Search, dipoles: np.ndarray) -> np.ndarray:
    directions = dipoles[..., 3:] / np.linalg.norm(dipoles[..., 3:], axis=-1, keepdims=True)
    return np.concatenate([search.confine(dipoles[..., :3]), directions], axis=-1)


def assess_oriented(
    search: Search, data: np.ndarray, dipoles: np.ndarray, converged: bool
) -> DipoleFit:
    return _assess(search, data, *_oriented(search, data, dipoles), converged)


def _oriented(
    search: Search, data: np.ndarray, dipoles: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The positions and the moments."""
    courses = loadings(oriented_fields(search, dipoles), data)
    return dipoles[:, :3], dipoles[:, 3:, None] * courses[:, None]


def _moments(search: Search, data: np.ndarray, positions: np.ndarray) -> np.ndarray:
    moments = loadings(search.gain_at(positions).reshape(-1, len(data)), data)
    return moments.reshape(len(positions), -1, data.shape[1])


def _residual(
    search: Search, data: np.ndarray, positions: np.ndarray, moments: np.ndarray
) -> np.ndarray:
    return data - np.einsum("dce,dct->et", search.gain_at(positions), moments)


def _assess(
    search: Search, data: np.ndarray, positions: np.ndarray, moments: np.ndarray, converged: bool
) -> DipoleFit:
    """Complete a fit with its residual, and with each dipole's cloud beside the others."""
    sizes, clouds = np.linalg.norm(moments, axis=(1, 2)), []
    for index in range(len(positions)):
        others = np.delete(positions, index, axis=0), np.delete(sizes, index)
        clouds.append(posterior(search, data, others if len(positions) > 1 else None).cloud())
    residual = _residual(search, data, positions, moments)
    return DipoleFit(positions, moments, tuple(clouds), residual, converged)


def _is_pair(likely: Posterior, count: Count, electrodes: int, times: int) -> bool:
    """A pair has one place to find, and two moments at each time."""
    check_count(1, electrodes, times)
    is_determined = len(likely.paired) > 0 and (electrodes - 7) * times >= 3
    if count == "pair" and not is_determined:
        raise AnalysisError(
            "A mirrored pair needs sources in both hemispheres, and 10 electrodes at an instant or "
            "8 in a window. Ask for one dipole, or record more channels."
        )
    return count == "pair" or (count is None and is_determined and likely.favours_pair)


def _one_or_pair(
    search: Search, data: np.ndarray, posteriors: list[Posterior], pair: bool
) -> list[DipoleFit]:
    """A fit for each of `data` (fits, electrodes, times). The stronger of a pair comes first."""
    places = np.array([likely.central(pair) for likely in posteriors])
    settled = np.ones(len(places), bool)
    if search.head and not pair:

        def residuals(points: np.ndarray, fits: np.ndarray) -> np.ndarray:
            return unexplained(search.gain_at(points), data[fits]).reshape(len(points), -1)

        places[:, 0], _, settled = descend(residuals, places[:, 0], search.confine)
    fits = []
    for own, positions, likely, converged in zip(data, places, posteriors, settled, strict=True):
        moments = _moments(search, own, positions)
        order = np.argsort(-np.linalg.norm(moments, axis=(1, 2)))
        fit = DipoleFit(
            positions[order],
            moments[order],
            (likely.cloud(),) * len(positions),
            _residual(search, own, positions, moments),
            bool(converged),
            likely.pair_probability,
            pair,
        )
        fits.append(fit)
    return fits


def _compressed(data: np.ndarray) -> np.ndarray:
    """Fewer columns with the same residual under every fit."""
    return np.linalg.qr(data.T).R.T


def _several_positions(search: Search, data: np.ndarray, count: int) -> tuple[np.ndarray, bool]:
    def residuals(parameters: np.ndarray, _: np.ndarray) -> np.ndarray:
        gains = search.gain_at(parameters.reshape(len(parameters), count, 3))
        fields = gains.reshape(len(parameters), -1, len(data))
        return unexplained(fields, data).reshape(len(parameters), -1)

    starts = [_scanned(search, data, [None] * count)]
    # Two sources that act together look like one deep one, where a scan alone would stay.
    step = 1 if search.head else max(1, len(search.positions) // _PLACES_FOR_STARTS)
    few = search.thinned(step)
    picks = np.random.default_rng(0).choice(len(few.positions), (_RANDOM_STARTS, count))
    if search.head:
        starts += picks.tolist()
    else:
        rough = step * np.array([_scanned(few, data, list(pick)) for pick in picks])
        left = residuals(search.positions[rough], rough)
        starts.append(_scanned(search, data, list(rough[np.sum(left**2, axis=1).argmin()])))
    start = search.positions[np.array(starts)].reshape(len(starts), -1)
    best, costs, settled = descend(residuals, start, search.confine)
    return best[costs.argmin()].reshape(count, 3), bool(settled[costs.argmin()])


def _scanned(search: Search, data: np.ndarray, places: list[int | None]) -> list[int | None]:
    """Move each dipole in turn to its best scanned place, until none moves."""
    for _ in range(10):
        before = list(places)
        for index in range(len(places)):
            others = [place for at, place in enumerate(places) if at != index and place is not None]
            parts = search.scan(data, search.gain[others].reshape(-1, len(data)))
            places[index] = int(np.einsum("sct,sct->s", parts, parts).argmax())
        if places == before or len(places) == 1:
            break
    return places
