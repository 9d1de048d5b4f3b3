"""The data of the head that one can turn and slide through time, which report/head.html draws."""

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analysis.head_models.mesh import Mesh, merged
from analysis.head_models.sources import thinned
from veplab.localising.decimation import evenly_spaced
from veplab.localising.inverse.problem import Problem
from veplab.localising.inverse.scalp_view import POTENTIALS, SKIN, potentials_uv
from veplab.localising.inverse.scene import HeadScene
from veplab.localising.inverse.views import (
    CURRENTS,
    FAINTEST,
    Mark,
    Overlay,
    cortex_colours,
    mark_colour,
)
from veplab.report.anatomical import relief

_MOST_INSTANTS = 100
_PATCH = 0.0045
_MOST_SCALP_VERTICES = 3000
_MOST_TRACES = 64
_ERROR = 0.05  # Of the colour scale, at any vertex and instant.


def even_samples(problem: Problem) -> range:
    """Throughout the average, the main instant among them."""
    count = len(problem.average.times)
    return range(count)[evenly_spaced(count, _MOST_INSTANTS, problem.main_sample)]


def turning_head(problem: Problem, frames: Mapping[int, Overlay]) -> dict[str, Any]:
    """`frames` are the sources, by sample of the average. At other times only the scalp shows."""
    scene, main, solved = problem.scene, problem.main_sample, sorted(frames)
    solved = solved[evenly_spaced(len(solved), _MOST_INSTANTS, solved.index(main))]
    samples = sorted(
        {*solved, *(n for n in even_samples(problem) if not solved[0] < n < solved[-1])}
    )
    data = potentials_uv(problem)[:, samples]

    spread, solid = scene.over_scalp
    scalp, kept = scene.scalp, np.arange(len(solid))
    if len(kept) > _MOST_SCALP_VERTICES:
        coarse = thinned(scalp, 0.008)
        scalp, kept = coarse.mesh, coarse.numbers
    cortex = merged([thinned(mesh, _PATCH).mesh for mesh in scene.hemispheres])
    values = np.zeros((len(problem.model.sources.positions), len(samples)))
    for sample in solved:
        if (strengths := frames[sample].values) is not None:
            values[:, samples.index(sample)] = strengths
    start, peak_uv = samples.index(main), np.abs(data).max()
    limit, largest = _limit(np.abs(data), start), _limit(values, start)
    return {
        "label": scene.label,
        "times": (problem.average.times[samples] * 1e3).round(1).tolist(),
        "start": start,
        "traces": (data[:: -(-len(data) // _MOST_TRACES)] / peak_uv).round(2).tolist(),
        "power": (data.std(axis=0) / peak_uv).round(3).tolist(),
        "electrodes": _mm(scene.electrodes - scene.middle),
        "marks": [
            [_mark(scene, n, mark) for n, mark in enumerate(frames[s].marks)]
            if s in solved
            else None
            for s in samples
        ],
        "scalp": {
            **_surface(scalp, scene, SKIN, solid=solid[kept]),
            **_factors(spread[kept] @ data / limit, -1),
            "colours": POTENTIALS(np.linspace(0, 1, 65), bytes=True).tolist(),
            "low": -1,
            "scale": [f"{-limit:.3g}", "Potential (µV)", f"{limit:+.3g}"],
        },
        "cortex": {
            **_surface(cortex, scene, cortex_colours(scene, cortex), brightness=relief(cortex)),
            **_factors(scene.from_sources(cortex.vertices) @ values / (largest or 1), FAINTEST),
            "colours": CURRENTS(np.linspace(0, 1, 65), bytes=True).tolist(),
            "low": 0,
            "scale": ["0", frames[main].label, f"{largest:.3g}"] if largest else None,
        },
    }


def _limit(sizes: np.ndarray, start: int) -> float:
    """A later blink may fill the colour scale, but must not make the main instant pale."""
    return float(min(sizes.max(), 1.25 * sizes[:, start].max()))


def _mark(scene: HeadScene, number: int, mark: Mark) -> dict[str, Any]:
    at, tip = mark.line(scene)
    return {
        "at": _mm(at - scene.middle),
        "tip": _mm(tip - scene.middle),
        "radius": round(mark.place.radius * 1e3, 1),
        "colour": mark_colour(number),
    }


def _surface(
    mesh: Mesh,
    scene: HeadScene,
    colours: ArrayLike,
    solid: ArrayLike = 1,
    brightness: ArrayLike = 1,
) -> dict[str, str]:
    ground = np.empty((len(mesh.vertices), 5))
    ground[:, :3], ground[:, 3], ground[:, 4] = colours, solid, brightness
    return {
        "vertices": _packed((mesh.vertices - scene.middle) * 1e4, "<i2"),
        "triangles": _packed(mesh.triangles, "<u2"),
        "ground": _packed(255 * ground.clip(0, 1), "u1"),
    }


def _factors(shares: np.ndarray, least: float) -> dict[str, Any]:
    """Values (vertices, instants) as the few patterns and time courses that give them again.

    All below `least` look alike, as do all above 1.
    """
    wanted, rest = shares.clip(least, 1), shares.copy()
    patterns, courses = [], []
    for course in np.linalg.eigh(shares.T @ shares)[1].T[::-1]:
        if np.abs((shares - rest).clip(least, 1) - wanted).max() <= _ERROR:
            break
        pattern = rest @ course
        step = max(np.abs(pattern).max(), 1e-9) / 127
        patterns.append(np.rint(pattern / step))
        courses.append((step * course).round(6))
        rest -= np.outer(patterns[-1], courses[-1])
    return {"patterns": _packed(np.array(patterns), "i1"), "courses": np.array(courses).tolist()}


def _packed(values: np.ndarray, kind: str) -> str:
    return base64.b64encode(np.rint(values).astype(kind).tobytes()).decode()


def _mm(points: np.ndarray) -> Any:
    return (points * 1e3).round(1).tolist()
