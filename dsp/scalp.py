"""Whether there is a response anywhere on the scalp, and from the cortex.

What all electrodes share is never seen, nor are those beside the eyes. A little of a blink reaches
the others too, and enough sweeps would find it. So the average is also searched for waves that
cannot be the cortex's, and the test is made blind to them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.fft import dct

from dsp.betting import NOISE_FLOOR_VOLTS, Aim, Bets, complement, cosines

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Stray = Literal["reference", "eyes", "muscle"]

_STRONGEST_WAVES = 4
#: A wave is an artefact if that explains it better than so many of the cortex's fields do. The
#: limits say what share of its size may always stay unexplained, and what never.
_CORTICAL_FIELDS, _BENEFIT_OF_DOUBT, _UNEXPLAINED = 4, 1.25, (0.15, 0.6)
#: Fields that leave fewer directions than this would explain anything.
_FEWEST_LEFT = 2
#: A slow or a fast wave is left out if it has so many times the power of its noise.
_SLOW_REPEATS, _FAST_REPEATS = 1.25, 2.5
#: To be named to the operator, it must be surer.
_SURELY_REPEATS, _FEWEST_TO_NAME = 6.0, 8


@dataclass(frozen=True)
class Montage:
    """What the channels' places say. Each array has a row for each channel."""

    #: The channels that may be looked at, and those of them on which the test rests.
    usable: Mask
    cortical: Mask
    #: Those beside the eyes, and those over the muscles of the neck, jaw and ears.
    ocular: Mask
    muscular: Mask
    #: (channels, any): the smooth fields of blinks and eye movements.
    eyes: Array
    #: As in `Aim`, the widest first.
    families: tuple[Array | None, ...]
    #: A response that is 1 at Oz against Fz. None if the places are not known.
    typical: Array | None


class ScalpDetector:
    def __init__(self, times: Array, montage: Montage) -> None:
        #: The logarithm of the highest evidence so far.
        self.evidence = 0.0
        self.count = 0
        #: What repeats with the stimulus, and is left out.
        self.strays: set[Stray] = set()
        self._montage, self._features = montage, cosines(times)
        self._sound = montage.usable
        #: The sweeps' sum, and a sum with signs that cancel, which leaves the noise of the first.
        self._sums = np.zeros((2, len(self._features.times), len(self._sound)))
        self.bets = Bets(self._features, self._aim())

    @property
    def used(self) -> Mask:
        return self._sound & self._montage.cortical

    def add(self, sweep: Array, sound: Mask) -> None:
        """An electrode that fails is given up for good. If most do, the sweep is."""
        if np.count_nonzero(self.used & sound) < max(2, np.count_nonzero(self.used) / 2):
            return
        if self.bets.is_due or (self._sound & ~sound).any():
            self._sound = self._sound & sound
            self.bets.aim_at(self._aim())
        self.bets.add(sweep)
        self.evidence = max(self.evidence, self.bets.log_evidence)
        if not self.bets.is_settled:
            self._sums[0] += sweep[self._features.kept]
            self._sums[1] += sweep[self._features.kept] * (-1) ** self.count.bit_count()
        self.count += 1

    def _aim(self) -> Aim:
        electrodes = np.eye(len(self._sound))
        fields, waves = [electrodes[:, ~self.used], self.used], []
        found: list[tuple[Stray, float]] = []
        if self.count >= 2 and not self.bets.is_settled:
            sums = self._sums[:, :, self._sound]
            # A slow wave is known best by its time course, and a fast one by its field.
            for stray, field, repeats in self._slow_strays(sums):
                waves.append(self._features.rows @ sums[0] @ field)
                found.append((stray, repeats))
            for field, repeats in self._fast_strays(sums):
                if np.count_nonzero(self.used) > _FEWEST_LEFT:
                    fields.append(electrodes[:, self._sound] @ field)
                found.append(("muscle", repeats))
            if self.count >= _FEWEST_TO_NAME:
                self.strays = {stray for stray, repeats in found if repeats > _SURELY_REPEATS}
        return Aim(complement(np.column_stack(fields)), self._montage.families, waves)

    def _slow_strays(self, sums: Array) -> Iterator[tuple[Stray, Array, float]]:
        """The average's strongest waves, if they lie where the cortex's cannot."""
        montage, sound = self._montage, self._sound
        electrodes = np.eye(len(sound))

        def beside(*fields: Array) -> Array:
            return complement(np.column_stack([np.ones(len(sound)), *fields])[sound])

        suspects: list[tuple[Stray, Array]] = [
            ("reference", beside()),
            ("eyes", beside(electrodes[:, montage.ocular])),
            ("muscle", beside(electrodes[:, montage.muscular])),
            ("eyes", beside(electrodes[:, montage.ocular], montage.eyes)),
        ]
        not_cortex = np.zeros((0, np.count_nonzero(sound)))
        if montage.typical is not None and (widest := montage.families[0]) is not None:
            fields = np.linalg.svd(widest - widest[sound].mean(axis=0), full_matrices=False)[0]
            not_cortex = beside(fields[:, : min(_CORTICAL_FIELDS, sound.sum() - 1 - _FEWEST_LEFT)])
        flat = self._features.flatten @ self._features.rows @ sums
        for field in np.linalg.svd(flat[0], full_matrices=False)[2][:_STRONGEST_WAVES]:
            power, noise = _powers(flat, field)
            limit = np.clip(_BENEFIT_OF_DOUBT * np.linalg.norm(not_cortex @ field), *_UNEXPLAINED)
            for stray, rest in suspects if power > _SLOW_REPEATS * noise else ():
                if len(rest) >= _FEWEST_LEFT and np.linalg.norm(rest @ field) < limit:
                    yield stray, field, power / noise
                    break

    def _fast_strays(self, sums: Array) -> Iterator[tuple[Array, float]]:
        """The average's strongest fast wave, if it is more than the sharp edge of a slow one."""
        spectra = dct([self._features.hum.apply(each) for each in sums], axis=1, norm="ortho")
        slow, fast = np.split(spectra[:, 1:], [len(self._features.hz)], axis=1)
        field = np.linalg.eigh(fast[0].T @ fast[0])[1][:, -1]
        (power, noise), (slow_power, slow_noise) = _powers(fast, field), _powers(slow, field)
        if power - noise > max(
            (_FAST_REPEATS - 1) * noise, slow_power - _FAST_REPEATS * slow_noise
        ):
            yield field, power / noise


def _powers(sums: Array, field: Array) -> list[float]:
    return (np.sum((sums @ field) ** 2, axis=1) + NOISE_FLOOR_VOLTS**2).tolist()
