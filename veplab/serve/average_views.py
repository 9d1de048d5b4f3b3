"""Averages as the page draws them, live or stored."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic_core import to_jsonable_python

from analysis.electrodes import locate
from analysis.scalp_map import ABOVE, FEWEST_FOR_A_MAP, interpolation_matrix, opacity
from veplab.averaging.traces import Traces
from veplab.live.session import Earlier
from veplab.protocols import protocol_for

_MOST_MEAN_VALUES = 20_000
_MAP_SIZE = 40

#: For each condition and measure, residual noise in µV by sweep count.
NoiseCurves = Mapping[tuple[str, str], Sequence[tuple[int, float]]]


def places_of(names: Sequence[str]) -> list[list[float] | None]:
    """Seen from above, with the nose up."""
    placed = locate(list(names))
    places = dict(zip(placed.names, ABOVE.project(placed.directions).tolist(), strict=True))
    return list(map(places.get, names))


def layout_view(
    names: list[str], channels: Collection[str], bad: Collection[str]
) -> dict[str, Any]:
    """`names` are the recorded channels, and then the derivations."""
    recorded = [name for name in names if name in channels]
    layout: dict[str, Any] = {"channels": recorded, "places": places_of(recorded), "map": None}
    layout["derivations"], placed = names[len(recorded) :], locate(recorded)
    good = [number for number, name in enumerate(placed.names) if name not in bad]
    if len(good) >= FEWEST_FOR_A_MAP:
        inside, targets = ABOVE.pixels(_MAP_SIZE)
        directions = placed.directions[good]
        layout["map"] = {
            "size": _MAP_SIZE,
            "view": ABOVE.name,
            "head_radius": ABOVE.head_radius,
            "channels": [names.index(placed.names[number]) for number in good],
            "electrodes": [{"x": x, "y": y} for x, y in ABOVE.project(directions).tolist()],
            "pixels": np.flatnonzero(inside).tolist(),
            "opacity": (100 * opacity(directions, targets)).round().tolist(),
            "basis": interpolation_matrix(directions, targets).T.round(3).tolist(),
        }
    return layout


def average_view(
    averages: Sequence[Traces],
    name: str,
    channels: Collection[str],
    stored: bool,
    noise: NoiseCurves,
    earlier: Iterable[Earlier],
) -> dict[str, Any]:
    """The averages on `name`, which is one of the recorded `channels` or a derivation."""
    view: dict[str, Any] = {"channel": name, "conditions": [], "stored": stored}
    if not (shown := [traces for traces in averages if traces.condition.accepted]):
        return view
    channel, recorded = shown[0].names.index(name), sum(n in channels for n in shown[0].names)
    step = -(-sum(traces.mean.size for traces in shown) // _MOST_MEAN_VALUES)
    return view | {
        "times_ms": (shown[0].times * 1e3).round(3).tolist(),
        "step": step,
        "conditions": [
            _condition(each, channel, noise)
            | {"all_uv": microvolts(each.mean[::step, :recorded].T)}
            for each in shown
        ],
        "overlays": [_overlay(run, name) for run in earlier],
    }


def _condition(traces: Traces, channel: int, noise: NoiseCurves) -> dict[str, Any]:
    """With the measure of this channel, or else the first, in the condition's own keys."""
    error, halves, condition = traces.standard_error, traces.halves, traces.condition
    measures = sorted(condition.measures, key=lambda each: each.name != traces.names[channel])
    return {
        **condition.model_copy(update={"measures": tuple(measures)}).model_dump(mode="json"),
        "plots": to_jsonable_python(protocol_for(measures[0]).plots(measures[0])),
        "size_plot": condition.course and to_jsonable_python(condition.course.plot),
        "mean_uv": microvolts(traces.mean[:, channel]),
        "error_uv": None if error is None else microvolts(error[:, channel]),
        "halves_uv": [] if halves is None else [microvolts(h[:, channel]) for h in halves],
        "noise_curve": list(noise.get((condition.name, measures[0].name), ())),
    }


def _overlay(run: Earlier, name: str) -> dict[str, Any]:
    """Another run's conditions on that channel, each with its own times, or why there are none."""
    averages = [traces for traces in run.averages if traces.condition.accepted]
    lines = [
        {
            "condition": traces.condition.name,
            "times_ms": (traces.times * 1e3).round(3).tolist(),
            "mean_uv": microvolts(traces.mean[:, traces.names.index(name)]),
        }
        for traces in averages
        if name in traces.names
    ]
    lack = "" if lines else f"it has no {name if averages else 'average'}"
    return {"label": run.label, "is_other_eye": run.is_other_eye, "lines": lines, "lack": lack}


def microvolts(volts: NDArray[np.floating]) -> list[Any]:
    """For JSON, to the hundredth."""
    return np.nan_to_num(volts.astype(float) * 1e6, posinf=0, neginf=0).round(2).tolist()


def whole_microvolts(volts: NDArray[np.floating]) -> list[int | None]:
    lost = ~np.isfinite(volts)
    values = np.where(lost, 0, np.clip(volts, -1e3, 1e3) * 1e6).round().astype(int)
    return np.where(lost, np.array(None), values).tolist() if lost.any() else values.tolist()
