"""What the page is sent. Each view is whole in itself, so a viewer may skip any number of them."""

import json
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.electrodes import locate
from analysis.scalp_map import ABOVE, FEWEST_FOR_A_MAP, interpolation_matrix, opacity
from daq.stream import VOLTAGE_KINDS
from dsp.quality import drift_spectra, judge_electrodes, range_used, suggest_gain
from veplab.averaging.recipe import visual_sites
from veplab.averaging.traces import Traces
from veplab.live.session import Session
from veplab.serve.history import History

_RAW_S = 5.0
_RAW_COLUMNS = 500
_MOST_RAW_TRACES = 16
_MOST_MEAN_VALUES = 20_000
_MAP_SIZE = 40
_QUALITY_S = 3.0
_SPECTRUM_POINTS = 300


class Views:
    """Builds each view once for all viewers, and only when one of them asks."""

    def __init__(self, session: Session, history: History) -> None:
        self._session = session
        self._history = history
        self._built: dict[tuple[str, int | None], tuple[object, str]] = {}
        self._averages: tuple[Traces, ...] = ()
        self._revision = 0

    def current(self, wanted: str | None) -> Iterator[tuple[str, str]]:
        """The name and JSON of each view, for a viewer who looks at the channel `wanted`."""
        session, samples = self._session, self._history.samples
        # Read first: the session sets its averages before it says that they are stored.
        stored = session.status["stored"]
        if session.averages is not self._averages:
            self._averages, self._revision = session.averages, self._revision + 1
        channel, now = self._choose(wanted), time.monotonic()
        retinal = run.recipe.retinal_names if (run := session.run) else ()
        bad = (*session.status["bad_channels"], *retinal)
        views: list[tuple[str, int | None, object, Callable[[], Any]]] = [
            ("status", None, now // 0.1, lambda: session.status),
            ("layout", None, (self._names(), bad), lambda: self._layout(bad)),
            ("average", channel, (self._revision, stored), lambda: self._average(channel, stored)),
            ("sweeps", channel, self._revision, lambda: self._sweeps(channel)),
            ("raw", channel, (now // 0.1, samples.info), lambda: self._raw(channel)),
            ("electrodes", None, now // 1, self._electrodes),
            ("spectrum", channel, now // 1, lambda: self._spectrum(channel)),
        ]
        for name, scope, version, build in views:
            if self._built.get((name, scope), (None,))[0] != version:
                if len(self._built) > 64:
                    self._built.clear()
                text = json.dumps({"view": name, "data": build()}, separators=(",", ":"))
                self._built[name, scope] = (version, text)
            yield name, self._built[name, scope][1]

    def _names(self) -> list[str]:
        info = self._history.samples.info
        own = [info.channels[column] for column in info.columns(*VOLTAGE_KINDS)]
        return self._averages[0].names if self._averages else own

    def _choose(self, wanted: str | None) -> int:
        names = self._names()
        measured = self._averages[0].condition.measures[0].name if self._averages else None
        for name in (wanted, measured, self._session.settings.peaks.channel):
            if name in names:
                return names.index(name)
        return next(iter(visual_sites(names)), 0)

    def _column(self, channel: int) -> int:
        """In the stream. A derivation has none, and goes by the first of its channels."""
        name, channels = self._names()[channel], self._history.samples.info.channels
        if name not in channels and (run := self._session.run):
            (weights,) = (each.weights for each in run.recipe.measures() if each.name == name)
            return run.recipe.columns[min(weights)]
        return channels.index(name) if name in channels else 0

    def _layout(self, bad: tuple[str, ...]) -> dict[str, Any]:
        names = self._names()
        recorded = [name for name in names if name in self._history.samples.info.channels]
        placed = locate(recorded)
        places = dict(zip(placed.names, ABOVE.project(placed.directions).tolist(), strict=True))
        layout: dict[str, Any] = {
            "channels": recorded,
            "places": list(map(places.get, recorded)),
            "map": None,
        }
        layout["derivations"] = names[len(recorded) :]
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

    def _average(self, channel: int, stored: bool) -> dict[str, Any]:
        view: dict[str, Any] = {
            "channel": self._names()[channel],
            "conditions": [],
            "stored": stored,
        }
        if shown := [traces for traces in self._averages if traces.condition.accepted]:
            step = -(-sum(traces.mean.size for traces in shown) // _MOST_MEAN_VALUES)
            view |= {"times_ms": (shown[0].times * 1e3).round(3).tolist(), "step": step}
            view["conditions"] = [self._condition(traces, channel, step) for traces in shown]
        return view

    def _condition(self, traces: Traces, channel: int, step: int) -> dict[str, Any]:
        """With the measure of this channel, or else the first, in the condition's own keys."""
        error, halves, condition = traces.standard_error, traces.halves, traces.condition
        recorded = sum(name in self._history.samples.info.channels for name in traces.names)
        measures = sorted(condition.measures, key=lambda each: each.name != traces.names[channel])
        return {
            **condition.model_copy(update={"measures": tuple(measures)}).model_dump(mode="json"),
            "peak_names": measures[0].peak_names,
            "mean_uv": microvolts(traces.mean[:, channel]),
            "error_uv": None if error is None else microvolts(error[:, channel]),
            "halves_uv": [] if halves is None else [microvolts(h[:, channel]) for h in halves],
            "all_uv": microvolts(traces.mean[::step, :recorded].T),
            "noise_curve": list(self._history.noise.get((condition.name, measures[0].name), ())),
        }

    def _sweeps(self, channel: int) -> list[dict[str, Any]]:
        return [
            {"conditions": conditions, "uv": _whole_microvolts(sweep[:, channel])}
            for conditions, sweep in (list(self._history.sweeps) if self._averages else ())
        ]

    def _raw(self, channel: int) -> dict[str, Any]:
        samples = self._history.samples
        info = samples.info
        step = max(1, round(_RAW_S * info.rate_hz / _RAW_COLUMNS))
        start, data = samples.last(_RAW_S, step)
        volts = sorted({*info.columns(*VOLTAGE_KINDS)[:_MOST_RAW_TRACES], self._column(channel)})
        inputs = info.columns("photodiode", "trigger")[:2]
        # The lowest and highest of each column of the picture, so that no spike is lost.
        bins = data[:, volts + inputs].reshape(-1, step, len(volts + inputs))
        ends = np.stack([bins.min(axis=1), bins.max(axis=1)], axis=1).reshape(-1, bins.shape[2])
        stop = start + len(data)
        with warnings.catch_warnings(action="ignore"):  # A trace may be empty, or all gap.
            ends = ends - np.nanmedian(ends, axis=0)
            ends[:, len(volts) :] *= 50e-6 / np.fmax(
                np.nanmax(np.abs(ends[:, len(volts) :]), 0, initial=0), 1e-9
            )
        return {
            "seconds": _RAW_S,
            "step_s": step / info.rate_hz,
            "traces": [
                {"name": info.channels[column], "ends_uv": _whole_microvolts(trace)}
                for column, trace in zip(volts + inputs, ends.T, strict=True)
            ],
            "markers": [
                {"time_s": (index - stop) / info.rate_hz, "code": code}
                for index, code in list(samples.markers)
                if start <= index < stop
            ],
        }

    def _electrodes(self) -> dict[str, Any]:
        samples, status = self._history.samples, self._session.status
        info = samples.info
        raw = _unbroken(samples.last(_QUALITY_S)[1][:, info.columns(*VOLTAGE_KINDS)])
        if len(raw) < info.rate_hz or status["alarm"]:
            return {"electrodes": [], "suggested_gain": None}
        words = judge_electrodes(raw, info.rate_hz, info.range_volts)
        used = range_used(raw, info.range_volts) if info.range_volts else None
        gain, gains = info.device.get("gain"), status["choices"].get("gain")
        alive = [word != "flat" for word in words]
        suggested = None
        if used is not None and gain and gains and any(alive):
            suggested = suggest_gain(used[alive], gain, gains)
        electrodes = [
            {"name": info.channels[column], "quality": word, "range_used": share}
            for column, word, share in zip(
                info.columns(*VOLTAGE_KINDS),
                words,
                [None] * len(words) if used is None else used.round(3).tolist(),
                strict=True,
            )
        ]
        return {"electrodes": electrodes, "suggested_gain": suggested}

    def _spectrum(self, channel: int) -> dict[str, Any] | None:
        samples = self._history.samples
        column = self._column(channel)
        trace = _unbroken(samples.last(np.inf)[1][:, [column]])[:, 0]
        if len(trace) < 2 * samples.info.rate_hz:
            return None
        highpass_hz = self._session.settings.filter.highpass_hz
        hz, *densities = drift_spectra(trace, samples.info.rate_hz, highpass_hz)
        # The largest of each bin on a logarithmic axis, so that hum stays visible.
        starts = np.unique(np.geomspace(1, len(hz), _SPECTRUM_POINTS).astype(int)) - 1
        raw, filtered = (np.maximum.reduceat(density, starts) * 1e6 for density in densities)
        return {
            "channel": samples.info.channels[column],
            "hz": hz[starts].round(3).tolist(),
            "raw": raw.round(4).tolist(),
            "filtered": filtered.round(4).tolist(),
            "highpass_hz": highpass_hz,
        }


def average_message(status: Mapping[str, Any], averages: Sequence[Traces]) -> dict[str, Any]:
    """The running average as other programs get it, over HTTP and MQTT."""
    return {
        **{
            name: status[name]
            for name in ("rig", "run", "simulated", "stored", "accepted", "tuning")
        },
        "channels": averages[0].names if averages else [],
        "times_ms": (averages[0].times * 1e3).round(3).tolist() if averages else [],
        "conditions": [
            {**each.condition.model_dump(mode="json"), "mean_uv": microvolts(each.mean.T)}
            for each in averages
        ],
    }


def microvolts(volts: NDArray[np.floating]) -> list[Any]:
    """For JSON, to the hundredth."""
    return np.nan_to_num(volts.astype(float) * 1e6, posinf=0, neginf=0).round(2).tolist()


def _unbroken(data: NDArray[np.float32]) -> NDArray[np.float64]:
    """What follows the last gap."""
    lost = np.flatnonzero(np.isnan(data).all(axis=1))
    return data[lost[-1] + 1 if len(lost) else 0 :].astype(float)


def _whole_microvolts(volts: NDArray[np.floating]) -> list[int | None]:
    lost = ~np.isfinite(volts)
    values = np.where(lost, 0, np.clip(volts, -1e3, 1e3) * 1e6).round().astype(int)
    return np.where(lost, np.array(None), values).tolist() if lost.any() else values.tolist()
