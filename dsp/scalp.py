"""Whether there is a response anywhere on the scalp, and from the cortex.

What all electrodes share is never seen, nor are those beside the eyes. A little of a blink reaches
the others too, and enough sweeps would find it. So the average is also searched for waves that
cannot be the cortex's, and the test is made blind to them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from dsp.betting import NOISE_FLOOR_VOLTS, Aim, Bets, Turns, complement, cosines

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Artefact = Literal["reference", "eyes", "muscle"]

_STRONGEST_WAVES = 4
#: A wave is an artefact if that explains its field about as well as so many of the cortex's do,
_CORTICAL_FIELDS, _BENEFIT_OF_DOUBT = 4, 1.25
#: and always if no more than this share of it is left unexplained.
_EXPLAINED = 0.15
#: Against what the artefact would leave of a typical response, less than the first share is always
#: an artefact where no electrode watches the eyes, and more than the second never is.
_UNLIKE_TYPICAL = (0.6, 0.8)
#: Fields that leave fewer directions than this would explain anything.
_FEWEST_LEFT = 2
#: A slow or a fast wave is left out if it has so many times the power of its noise.
_SLOW_REPEATS, _FAST_REPEATS = 1.25, 2.5
#: To be named to the operator it must be surer, and have this share of the strongest wave's size.
_SURELY_REPEATS, _FEWEST_TO_NAME, _WORTH_NAMING = 6.0, 8, 0.4
#: Where no field can tell, a wave is a blink if it is so large, and nearly all of it so slow.
_BLINK_VOLTS, _BLINK_SHARE, _BLINK_HZ = 20e-6, 0.9, 5.5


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

    @property
    def is_blind(self) -> bool:
        """Whether nothing says where the eyes are."""
        return self.typical is None and not self.ocular.any()

    def reaches_past_cortex(self, channels: Sequence[int] | Mask) -> bool:
        """Electrodes that may all lie over the visual cortex can share a true response."""
        if self.typical is None:
            return False
        return bool(self.typical[channels].min() < self.typical[channels].max() / 2)


class _Suspects:
    """The fields that artefacts can have on the valid channels."""

    def __init__(self, montage: Montage, valid: Mask) -> None:
        def beside(*fields: Array) -> Array:
            return complement(np.column_stack([np.ones(len(valid)), *fields])[valid])

        electrodes = np.eye(len(valid))
        self._is_watched = (montage.ocular & valid).any()
        #: For each, the directions that it cannot explain.
        self._rests: list[tuple[Artefact, Array]] = [
            ("reference", beside()),
            ("eyes", beside(electrodes[:, montage.ocular])),
            ("muscle", beside(electrodes[:, montage.muscular])),
        ]
        if len(rest := beside(electrodes[:, montage.ocular], montage.eyes)) >= 2 * _FEWEST_LEFT:
            self._rests.append(("eyes", rest))
        self._typical, self._not_cortex = None, rest[:0]
        widest, most = montage.families[0], np.count_nonzero(valid) - 1 - _FEWEST_LEFT
        if montage.typical is not None and widest is not None and most >= 0:
            fields = np.linalg.svd(widest - widest[valid].mean(axis=0), full_matrices=False)[0]
            self._not_cortex = beside(fields[:, : min(_CORTICAL_FIELDS, most)])
            self._typical = montage.typical[valid] / np.linalg.norm(montage.typical[valid])

    def origin(self, field: Array) -> tuple[Artefact, bool] | None:
        """The artefact that a field of length 1 may be, and whether it plainly is."""
        as_cortex = _BENEFIT_OF_DOUBT * float(np.linalg.norm(self._not_cortex @ field))
        found = None
        for artefact, rest in (each for each in self._rests if len(each[1]) >= _FEWEST_LEFT):
            left, plain, limit = np.linalg.norm(rest @ field), _EXPLAINED, _EXPLAINED
            if self._typical is not None:
                low, high = np.multiply(_UNLIKE_TYPICAL, np.linalg.norm(rest @ self._typical))
                limit = min(max(as_cortex, _EXPLAINED if self._is_watched else low), high)
                plain = min(_EXPLAINED, low / 2)
            if left < plain:
                return artefact, True
            found = found or ((artefact, False) if left < limit else None)
        return found


class ScalpDetector:
    def __init__(self, times: Array, montage: Montage) -> None:
        #: The logarithm of the highest evidence so far.
        self.evidence = 0.0
        self.count = 0
        #: What repeats with the stimulus, and is left out.
        self.artefacts: set[Artefact] = set()
        self._montage, self._features = montage, cosines(times)
        self._valid = montage.usable
        self._suspects = _Suspects(montage, self._valid)
        #: The sweeps' sum, and a sum with signs that cancel, which leaves the noise of the first.
        self._sums = np.zeros((2, len(self._valid), len(self._features.times))).mT
        self.bets = Bets(self._features, self._aim())

    @property
    def used(self) -> Mask:
        return self._valid & self._montage.cortical

    def add(self, sweeps: Array, valid: Mask, turns: Turns) -> list[float]:
        """From (sweeps, samples, channels), the evidence after each sweep that could be used.

        An electrode that fails is given up for good. If most do, once begun, the sweeps are.
        """
        needed = np.count_nonzero(self.used) / 2 if self.count else 0
        if np.count_nonzero(self.used & valid) < max(2, needed):
            return []
        if (self._valid & ~valid).any():
            self._valid = self._valid & valid
            self._suspects = _Suspects(self._montage, self._valid)
            self.bets.aim_at(self._aim())
        course: list[float] = []
        while len(course) < len(sweeps):
            course += self._take(sweeps[len(course) :], turns[len(course) :])
        self.evidence = max(self.evidence, *course)
        return course

    def _take(self, sweeps: Array, turns: Turns) -> list[float]:
        """As many of the sweeps as the present aim holds for."""
        if self.bets.is_due:
            self.bets.aim_at(self._aim())
        sweeps = sweeps[: self.bets.room]
        course = self.bets.add(sweeps, turns[: len(sweeps)])
        if not self.bets.is_settled:
            total, noise = self._sums
            for number, sweep in enumerate(sweeps[:, self._features.kept], self.count):
                total += sweep
                (np.subtract if number.bit_count() % 2 else np.add)(noise, sweep, out=noise)
        self.count += len(sweeps)
        return course

    def _aim(self) -> Aim:
        electrodes = np.eye(len(self._valid))
        fields, waves = [electrodes[:, ~self.used], self.used], []
        if self.count >= 2 and not self.bets.is_settled:
            sums, named = self._sums.mT[:, self._valid].mT, set()
            # A slow wave is known best by its time course, and a fast one by its field.
            for field, name in self._slow_artefacts(sums):
                waves.append(self._features.rows @ sums[0] @ field)
                named.add(name)
                # Here the eyes' own electrodes are among those that are seen.
                if self._montage.is_blind and len(waves) + _FEWEST_LEFT < self.used.sum():
                    fields.append(electrodes[:, self._valid] @ field)
            for field, name in self._fast_artefacts(sums):
                if np.count_nonzero(self.used) > _FEWEST_LEFT:
                    fields.append(electrodes[:, self._valid] @ field)
                named.add(name)
            self.artefacts = {name for name in named if name and self.count >= _FEWEST_TO_NAME}
        return Aim(complement(np.column_stack(fields)), self._montage.families, waves)

    def _slow_artefacts(self, sums: Array) -> Iterator[tuple[Array, Artefact | None]]:
        """The fields of the average's strongest waves, if they are not the cortex's."""
        flat = self._features.flatten @ self._features.rows @ sums
        _, sizes, fields = np.linalg.svd(flat[0], full_matrices=False)
        for size, field in zip(sizes, fields[:_STRONGEST_WAVES], strict=False):
            power, noise = _powers(flat @ field)
            origin = self._suspects.origin(field)
            if self._montage.is_blind and self._looks_like_a_blink(sums @ field, field):
                origin = "eyes", True
            if origin and power > _SLOW_REPEATS * noise:
                artefact, is_plain = origin
                is_sure = power > _SURELY_REPEATS * noise and size > _WORTH_NAMING * sizes[0]
                yield field, artefact if is_plain and is_sure else None

    def _looks_like_a_blink(self, summed: Array, field: Array) -> bool:
        powers, is_slow = (summed @ self._features.rows.T) ** 2, self._features.hz < _BLINK_HZ
        (slow, _), (rest, noise) = powers @ is_slow, powers @ ~is_slow
        is_large = np.ptp(summed[0]) * np.abs(field).max() > _BLINK_VOLTS * self.count
        return bool(is_large and rest - 2 * noise < (1 - _BLINK_SHARE) * slow)

    def _fast_artefacts(self, sums: Array) -> Iterator[tuple[Array, Artefact | None]]:
        """The average's strongest fast wave, if it is more than the sharp edge of a slow one."""
        hum, slow_of = self._features.hum, self._features.slow
        fast = (summed := hum.apply(sums[0]).T) - slow_of(summed)
        field = np.linalg.eigh(fast @ fast.T)[1][:, -1]
        both = hum.apply((sums @ field).T).T
        power, noise = _powers(both - (slow_parts := slow_of(both)))
        swing, (slow, slow_noise) = np.ptp(both[0] - slow_parts[0]), np.ptp(slow_parts, axis=1)
        if power > _FAST_REPEATS * noise and 2 * swing > slow - slow_noise:
            yield field, "muscle" if power > _SURELY_REPEATS * noise else None


def _powers(waves: Array) -> list[float]:
    return (np.sum(waves**2, axis=1) + NOISE_FLOOR_VOLTS**2).tolist()
