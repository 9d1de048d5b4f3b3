"""Continuous EEG with a P100 at 100 ms, as MNE's objects, and what veplab makes of it."""

import mne
import numpy as np
from waves import noise, wave

import veplab

RATE_HZ = 250
#: The response's size at each electrode.
FIELD = {"Oz": 1.0, "O1": 0.8, "O2": 0.8, "Pz": 0.4, "Cz": 0.1, "Fz": 0.0, "Fpz": 0.0}


def stimuli(count=30, apart_s=(0.52, 0.6), seed=0):
    """Their samples."""
    steps = np.random.default_rng(seed).uniform(*apart_s, count)
    return np.round((3 + np.cumsum(steps)) * RATE_HZ).astype(int)


def eeg(samples, size=1.0, noise_uv=3.0, seed=0):
    """Volts, shaped (channels, samples)."""
    times = np.arange(samples[-1] + 4 * RATE_HZ) / RATE_HZ
    volts = noise(times, len(FIELD), noise_uv, seed)
    response = size * np.outer(list(FIELD.values()), wave(times[: RATE_HZ // 2]))
    for sample in samples:
        volts[:, sample : sample + RATE_HZ // 2] += response
    return volts


def as_raw(volts, samples, codes="reversal", names=FIELD):
    raw = mne.io.RawArray(volts, mne.create_info(list(names), RATE_HZ, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(np.divide(samples, RATE_HZ), 0, codes))


def as_epochs(raw, tmin=-0.1, tmax=0.4, **options):
    events, codes = mne.events_from_annotations(raw, verbose="error")
    return mne.Epochs(raw, events, codes, tmin, tmax, preload=True, verbose="error", **options)


def condition(recording, **options):
    (only,) = veplab.average(recording, **options).summary["conditions"]
    return only


def average_uv(recording, **options):
    (evoked,) = veplab.average(recording, **options).evokeds.values()
    return evoked.data * 1e6
