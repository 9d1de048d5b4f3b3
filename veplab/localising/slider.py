"""Scalp and cortex at every instant, in a form small enough for a web page to draw."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis import cit
from analysis.electrodes import Electrodes
from analysis.scalp_map import ABOVE, BEHIND, View, interpolation_matrix, opacity
from analysis.source_derivation import average_reference
from veplab.localising.average import Average
from veplab.localising.decimation import evenly_spaced

_SIZE = 40
_MOST_INSTANTS = 300
_MOST_PATTERNS = 20
_LEVELS = 2000


def slider_data(average: Average) -> dict[str, Any]:
    """At instant t, a map's pixel p shows scale * sum(courses[t][k] * basis[k][p]) in µV."""
    peak = average.instant()
    instants = evenly_spaced(len(average.times), _MOST_INSTANTS, peak)
    data = average_reference(average.data[:, instants]) * 1e6
    patterns = np.linalg.svd(data, full_matrices=False)[0][:, :_MOST_PATTERNS]
    courses = patterns.T @ data
    directions = average.electrodes.directions
    imager = cit.factorise(directions, cit.even_layer())
    maps = []
    for view in (BEHIND, ABOVE):
        targets = view.pixels(_SIZE)[1]
        bases = {
            "scalp": interpolation_matrix(directions, targets) @ imager.levelled(patterns),
            "cortex": imager.image(patterns, targets, cit.IMAGE_RADIUS),
        }
        for surface, basis in bases.items():
            named = {
                "name": f"{surface}-{view.name}",
                "title": f"{surface.capitalize()}, from {view.name}",
            }
            maps.append(named | _map(average.electrodes, view, basis, courses))
    return {
        "condition": average.condition,
        "times_ms": (average.times[instants] * 1e3).round(2).tolist(),
        "start": peak // instants.step,
        "size": _SIZE,
        "courses": courses.T.round(3).tolist(),
        "maps": maps,
    }


def _map(
    electrodes: Electrodes, view: View, basis: NDArray[np.float64], courses: NDArray[np.float64]
) -> dict[str, Any]:
    inside, targets = view.pixels(_SIZE)
    solid = opacity(electrodes.directions, targets)
    scale = float(np.abs(basis).max()) / _LEVELS
    places = zip(electrodes.names, view.project(electrodes.directions).tolist(), strict=True)
    return {
        "view": view.name,
        "pixels": np.flatnonzero(inside).tolist(),
        "opacity": (100 * solid).round().astype(int).tolist(),
        "basis": (basis.T / scale).round().astype(int).tolist(),
        "scale": scale,
        "limit_uv": float(np.abs(basis[solid == solid.max()] @ courses).max()),
        "head_radius": view.head_radius,
        "electrodes": [
            {"name": name, "x": round(x, 3), "y": round(y, 3)}
            for name, (x, y) in places
            if np.hypot(x, y) <= 1.001
        ],
    }
