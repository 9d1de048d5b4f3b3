"""What a live source sees of its samples' times, and the fit to the last minute of that."""

from collections import deque
from dataclasses import dataclass
from itertools import islice

import numpy as np

from daq.clock.edge import Floats
from daq.clock.fit import BIN_S, Fit, Kind, Observation, fit_observations

_REMEMBERED = 600
_REFIT_S = 1.0
_CERTAIN_S = 30.0
#: A time further than this beyond the last sample waits for more samples.
_FORESIGHT_S = 0.5


def best_of(late: Floats) -> tuple[int, float, float]:
    """Which is least late, and by how much the worst and the mean are later."""
    least = late[best := int(late.argmin())]
    return best, float(late.max() - least), float(late.sum() / len(late) - least)


@dataclass
class _Bin:
    end: float
    best: Observation
    count: int = 1

    def add(self, seen: Observation, period: float) -> None:
        best = self.best
        late = seen.time - best.time - (seen.sample - best.sample) * period
        self.count += 1
        if seen.kind == "awaited":
            self.best = seen if late > 0 else best
            return
        least, (kind, sample, time, _, _) = min(late, 0), seen if late < 0 else best
        worst = max(best.spread, late + seen.spread)
        mean = best.mean + (late + seen.mean - best.mean) / self.count
        self.best = Observation(kind, sample, time, worst - least, mean - least)


class ClockWatch:
    """Keeps the tightest observation of each kind in each quarter of a second."""

    def __init__(self, rate_hz: float, opened_at: float | None = None) -> None:
        self._rate_hz = rate_hz
        self._recent: deque[Observation] = deque(maxlen=_REMEMBERED)
        self._lasting = [] if opened_at is None else [Observation("opened", 0, opened_at)]
        self._bins: dict[Kind, _Bin] = {}
        self._fit: Fit | None = None
        self._head = self._refit_at = self._broke_at = self._trusted_at = 0.0
        #: How many observations have been kept.
        self.count = 0

    def note(self, kind: Kind, sample: float, time: float, *neighbours: float) -> None:
        """`neighbours` are the `spread` and the `mean` of a `Observation`."""
        seen, own = Observation(kind, sample, time, *neighbours), self._bins.get(kind)
        self._head = max(self._head, sample)
        if own and sample < own.end:
            own.add(seen, self._fit.edge.period if self._fit else 1 / self._rate_hz)
            return
        if own:
            self._keep(own.best)
        self._bins[kind] = _Bin(sample + BIN_S * self._rate_hz, seen)

    def note_all(self, kind: Kind, first: int, times: Floats, size: int) -> None:
        """The times of consecutive samples, of which each `size` hold one that is not late."""
        late = times - np.arange(len(times)) / self._rate_hz
        parts = max(len(times) // size, 1)
        for part in range(parts):
            start, stop = part * len(times) // parts, (part + 1) * len(times) // parts
            best, spread, mean = best_of(late[start:stop])
            self.note(kind, first + start + best, float(times[start + best]), spread, mean)

    def note_break(self, sample: float) -> None:
        """From this sample on, the count says nothing sure about the time since those before."""
        while self._bins:
            self._keep(self._bins.popitem()[1].best)
        self._keep(Observation("break", sample, 0.0))
        self._broke_at, self._refit_at = sample, 0.0

    def note_marker(self, time: float, lead_s: float, shares_clock: bool) -> None:
        self._keep(Observation("shared" if shares_clock else "marker", self._head, time, lead_s))
        if self._fit and (self._fit.budget.delay_ms or 0) < 0:
            self._refit_at = 0.0

    def note_fitted_stamps(self) -> None:
        self._keep(fitted := Observation("fitted", self._head, 0.0))
        self._lasting.append(fitted)

    def since(self, count: int | None) -> list[Observation]:
        """Those kept after so many, as far as they are remembered. None gives all."""
        if count is None:
            return [*self._lasting, *self._recent]
        return list(islice(reversed(self._recent), self.count - count))[::-1]

    def pending(self) -> list[Observation]:
        """The best so far of the bins that are still open."""
        return [each.best for each in self._bins.values()]

    @property
    def fit(self) -> Fit | None:
        if self._head >= self._refit_at and self.count >= 2:
            observations = [*self.since(None), *self.pending()]
            self._fit = fit_observations(observations, self._rate_hz)
            self._remember_a_fault()
            # The piece after a break, like the first, is refined often while it is short.
            age_s = (self._head - self._broke_at) / self._rate_hz
            self._refit_at = self._head + np.clip(age_s / 8, BIN_S, _REFIT_S) * self._rate_hz
        return self._fit

    def index_at(self, time: float) -> float | None:
        if not (fit := self.fit):
            return None
        index = float(fit.edge.index_at(time))
        return index if index < self._head + _FORESIGHT_S * self._rate_hz else None

    def time_at(self, index: float) -> float | None:
        return float(fit.edge.time_at(index)) if (fit := self.fit) else None

    @property
    def error_ppm(self) -> float | None:
        """How fast the source's clock runs against ours."""
        fit = self.fit
        return fit.budget.rate_ppm if fit and self._head > 2 * self._rate_hz else None

    def _remember_a_fault(self) -> None:
        """Stamps that have stepped stay wrong after the step itself has been forgotten."""
        if not self._fit or self._fit.link_delay_s is None:
            self._trusted_at = self._head
        elif self._head > self._trusted_at + _CERTAIN_S * self._rate_hz:
            self._lasting.append(Observation("faulty", 0, self._fit.link_delay_s))
            self._trusted_at = np.inf

    def _keep(self, observation: Observation) -> None:
        self._recent.append(observation)
        self.count += 1
