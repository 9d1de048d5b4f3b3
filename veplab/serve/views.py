"""What the page is sent. Each view is whole in itself, so a viewer may skip any number of them."""

import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.stream import VOLTAGE_KINDS
from dsp.quality import drift_spectra, range_used, rate_electrodes, suggest_gain
from veplab.averaging.recipe import visual_sites
from veplab.averaging.traces import Traces
from veplab.live.orders import MOST_ORDER_BYTES
from veplab.live.session import Session
from veplab.serve.average_views import (
    average_view,
    layout_view,
    microvolts,
    places_of,
    whole_microvolts,
)
from veplab.serve.history import History
from veplab.serve.page import Choice, encode_view

_INTERIM_REPORT = "veplab.exam.closing:write_interim_report"
_NO_REPORT = "An exam has a report between its runs, once one is done."
_RAW_S = 5.0
_RAW_COLUMNS = 500
_MOST_RAW_TRACES = 16
_QUALITY_S = 3.0
_SPECTRUM_POINTS = 300


class LiveViews:
    """Builds each view of a session once for all viewers, and only when one of them asks."""

    most_order_bytes = MOST_ORDER_BYTES

    def __init__(self, session: Session, history: History) -> None:
        self._session = session
        self._history = history
        self._built: dict[tuple[str, str | None], tuple[object, str]] = {}
        self._averages: tuple[Traces, ...] = ()
        self._revision = 0

    @property
    def status(self) -> dict[str, Any]:
        return self._session.status

    def average(self) -> dict[str, Any]:
        return average_message(self._session.status, self._session.averages)

    def file(self, run: int | None, name: str) -> Future[Path]:
        session = self._session
        writer, ended_runs = session.result_writer, session.ended_runs
        if writer and run is None and (exam := session.exam_folder):
            return writer.when_written(exam / name, _INTERIM_REPORT)
        if writer and run and run <= len(ended_runs):
            return writer.when_written(ended_runs[run - 1].folder / name)
        raise InputError(f"Run {run} has not been stored." if run is not None else _NO_REPORT)

    def submit(self, message: Mapping[str, Any]) -> Future[None]:
        return self._session.submit(message)

    def current(self, choice: Choice) -> Iterator[tuple[str, str]]:
        session, samples = self._session, self._history.samples
        # Read first: the session sets its averages before it says that they are stored.
        stored = session.status["stored"]
        if session.averages is not self._averages:
            self._averages, self._revision = session.averages, self._revision + 1
        channel, now = self._choose(choice.channel), time.monotonic()
        retinal = run.recipe.retinal_names if (run := session.run) else ()
        bad = (*session.status["bad_channels"], *retinal)
        sites = session.status["impedance"]["names"]
        names, channels = self._names(), samples.info.channels
        views: list[tuple[str, str | None, object, Callable[[], Any]]] = [
            ("status", None, now // 0.1, lambda: session.status),
            ("layout", None, (names, bad), lambda: layout_view(names, channels, bad)),
            ("sites", None, sites, lambda: dict(zip(sites, places_of(sites), strict=True))),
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
                self._built[name, scope] = (version, encode_view(name, build()))
            yield name, self._built[name, scope][1]

    def _names(self) -> list[str]:
        info = self._history.samples.info
        own = [info.channels[column] for column in info.columns(*VOLTAGE_KINDS)]
        return self._averages[0].names if self._averages else own

    def _choose(self, wanted: str | None) -> str:
        names = self._names()
        measured = self._averages[0].condition.measures[0].name if self._averages else None
        for name in (wanted, measured, self._session.settings.peaks.channel):
            if name is not None and name in names:
                return name
        return names[next(iter(visual_sites(names)), 0)]

    def _column(self, name: str) -> int:
        """In the stream. A derivation has none, and goes by the first of its channels."""
        channels = self._history.samples.info.channels
        if name not in channels and (run := self._session.run):
            (weights,) = (each.weights for each in run.recipe.measures() if each.name == name)
            return run.recipe.columns[min(weights)]
        return channels.index(name) if name in channels else 0

    def _average(self, channel: str, stored: bool) -> dict[str, Any]:
        history, earlier = self._history, self._session.earlier
        channels = history.samples.info.channels
        return average_view(self._averages, channel, channels, stored, history.noise, earlier)

    def _sweeps(self, channel: str) -> list[dict[str, Any]]:
        column = self._names().index(channel)
        return [
            {"conditions": conditions, "uv": whole_microvolts(sweep[:, column])}
            for conditions, sweep in (list(self._history.sweeps) if self._averages else ())
        ]

    def _raw(self, channel: str) -> dict[str, Any]:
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
                {"name": info.channels[column], "ends_uv": whole_microvolts(trace)}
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
        words = rate_electrodes(raw, info.rate_hz, info.range_volts)
        electrodes: list[dict[str, Any]] = [
            {"name": info.channels[column], "quality": word, "range_used": None}
            for column, word in zip(info.columns(*VOLTAGE_KINDS), words, strict=True)
        ]
        suggested = None
        if info.range_volts:
            used, alive = range_used(raw, info.range_volts), [word != "flat" for word in words]
            for electrode, share in zip(electrodes, used.round(3).tolist(), strict=True):
                electrode["range_used"] = share
            gain, gains = info.device.get("gain"), status["choices"].get("gain")
            if gain and gains and any(alive):
                suggested = suggest_gain(used[alive], gain, gains)
        return {"electrodes": electrodes, "suggested_gain": suggested}

    def _spectrum(self, channel: str) -> dict[str, Any] | None:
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
            for name in ("rig", "run", "simulated", "stored", "accepted", "tuning", "flags")
        },
        "channels": averages[0].names if averages else [],
        "times_ms": (averages[0].times * 1e3).round(3).tolist() if averages else [],
        "conditions": [
            {**each.condition.model_dump(mode="json"), "mean_uv": microvolts(each.mean.T)}
            for each in averages
        ],
    }


def _unbroken(data: NDArray[np.float32]) -> NDArray[np.float64]:
    """What follows the last gap."""
    lost = np.flatnonzero(np.isnan(data).all(axis=1))
    return data[lost[-1] + 1 if len(lost) else 0 :].astype(float)
