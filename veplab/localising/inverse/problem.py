"""An average, a head model and the noise, put together as every method takes them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from analysis.inverse.measures import in_noise_units
from analysis.inverse.posterior import Cloud, Hypotheses
from analysis.inverse.search import Search
from daq.errors import InputError
from veplab.flags import Flag
from veplab.localising.average import Average
from veplab.localising.decimation import evenly_spaced
from veplab.localising.inverse.model import Model, build_model
from veplab.localising.inverse.model_choice import ModelChoice
from veplab.localising.inverse.scene import HeadScene, scene_of
from veplab.localising.inverse.sensor_noise import Noise, NoiseChoice, find_noise
from veplab.report.findings import Findings

# Data below this many times the noise may well be noise alone.
_WEAK_SNR = 1.5
# An average that was not tested must be less likely than this to be noise.
_NOISE_LEVEL = 1e-3


class SourceOptions(ModelChoice, NoiseChoice):
    """What currents, dipoles and MUSIC share. Without a window, one instant is analysed."""


@dataclass(frozen=True)
class Problem:
    """`data` are the average's `samples`, whitened. Results are given for the column `main`."""

    average: Average
    model: Model
    noise: Noise
    search: Search
    data: np.ndarray
    samples: range
    main: int

    @cached_property
    def scene(self) -> HeadScene:
        return scene_of(self.model, self.average)

    @property
    def times(self) -> np.ndarray:
        return self.average.times[self.samples]

    @property
    def main_sample(self) -> int:
        return self.samples[self.main]

    @property
    def snr(self) -> float:
        return in_noise_units(self.data[:, self.main])

    @property
    def time_ms(self) -> float:
        return round(float(self.times[self.main]) * 1e3, 3)

    @property
    def period(self) -> str:
        if len(self.samples) == 1:
            return f"at {self.time_ms:z.0f} ms"
        return f"from {self.times[0] * 1e3:z.0f} to {self.times[-1] * 1e3:z.0f} ms"

    def decimated(self, most: int) -> "Problem":
        """The same problem for no more than `most` instants, the main one among them."""
        kept = evenly_spaced(len(self.samples), most, self.main)
        samples = self.samples[kept]
        main = samples.index(self.main_sample)
        return replace(self, data=self.data[:, kept], samples=samples, main=main)

    @cached_property
    def cloud(self) -> Cloud:
        """Where the source of the main instant may lie."""
        return self.hypotheses.given(self.data[:, [self.main]]).cloud()

    @cached_property
    def hypotheses(self) -> Hypotheses:
        return Hypotheses(self.search, self.data)

    def warnings(self) -> list[Flag]:
        found = [*self.model.warnings, *self.noise.warnings]
        if self.snr >= _WEAK_SNR:
            return found
        weak = (
            f"At {self.time_ms:z.0f} ms the signal is only {self.snr:.1f} times the noise, so the "
            "positions may be those of noise. Check the timing, or average more sweeps."
        )
        return [Flag("noisy", weak), *found]

    def described(self, findings: Findings) -> Findings:
        """Add what every method's findings say of the time, the model and the noise."""
        fit = self.model.fit
        values = {
            **findings.values,
            "time_ms": self.time_ms,
            "window_ms": (self.times[[0, -1]] * 1e3).round(3).tolist(),
            "model": self.model.description,
            "subject": self.model.anatomy and self.model.anatomy.subject,
            "noise_uv": significant(self.noise.level * 1e6),
            "noise_from": self.noise.origin,
            "snr": significant(self.snr),
            "electrode_fit": fit and fit.facts,
        }
        statement = (
            f"Model: {self.model.description}. Noise: {self.noise.level * 1e6:.3g} µV "
            f"({self.noise.origin}). SNR at {self.time_ms:z.0f} ms: {self.snr:.1f}. "
            "MNI coordinates have x to the right, y to the front and z up."
            + (f" {fit.statement}" if fit else "")
        )
        row = {"Time (ms)": f"{self.time_ms:z.0f}", **findings.row}
        text, flags = [*findings.text, statement], [*findings.flags, *self.warnings()]
        return replace(findings, values=values, text=text, row=row, flags=flags)


def pose(average: Average, options: SourceOptions) -> Problem:
    if average.no_source:
        raise InputError(
            f"{average.no_source}, so there is no source to find. Average more sweeps or, if you "
            "see a peak, place it with --cursor."
        )
    main = average.instant(options.time_ms, options.window_ms)
    span = average.span(options.window_ms) if options.window_ms else slice(main, main + 1)
    model = build_model(average.electrodes, options)
    spread = average.data[model.rows, span].std(axis=0, ddof=1)
    if not spread[main - span.start] > 1e-9 * np.abs(average.data).max():
        raise InputError(
            f"At {average.times[main] * 1e3:g} ms all channels have the same voltage, so there is "
            "no source to find. Choose another --time or --window."
        )
    noise = find_noise(average, model.rows, float(spread.max()), options)
    if average.removed is not None:
        noise = replace(noise, whitener=noise.whitener.blind_to(average.removed[model.rows]))
    everything = noise.whitener.data(average.data[model.rows])
    if average.has_response:  # If its peak is unclear, the largest voltages may well be alpha.
        main = average.instant(options.time_ms, options.window_ms, everything)
        span = span if options.window_ms else slice(main, main + 1)
    whitened = everything[:, span]
    by_chance = chdtrc(len(whitened) - 1, np.sum(whitened**2, axis=0).max())
    if by_chance > _NOISE_LEVEL and not (average.has_response or average.peak_s):
        raise InputError(
            f"These data are no larger than their noise of {noise.level * 1e6:.3g} µV, so there is "
            "no source to find. Choose another --time or --window, or average more sweeps."
        )
    gain = noise.whitener.gain(model.lead_field)
    search = Search(
        model.sources.positions,
        gain,
        noise.whitener,
        model.head,
        model.mirrored_pairs(),
        model.error,
    )
    samples = range(span.start, span.stop)
    return Problem(average, model, noise, search, whitened, samples, main - span.start)


def significant(value: float) -> float:
    return float(f"{value:.4g}")
