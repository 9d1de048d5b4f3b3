"""People whose responses are known, as MNE's objects and as a study's files."""

import mne
import numpy as np

RATE = 250
TIMES_MS = np.arange(-100, 401, 4.0)
SITES = ("Oz", "O1", "O2", "Pz", "Cz", "Fz")
FIELD = np.array([1, 0.8, 0.8, 0.5, 0.2, 0])


def bell(size_uv, at_ms=100, width_ms=12, times_ms=TIMES_MS):
    return size_uv * np.exp(-0.5 * ((times_ms - at_ms) / width_ms) ** 2)


def epochs(sizes_uv, count=12, noise_uv=1.0, seed=0, rate=RATE, sites=SITES):
    """`sizes_uv` has the height of each condition's bell at Oz."""
    times_ms, random = np.arange(-0.1, 0.4001, 1 / rate) * 1e3, np.random.default_rng(seed)
    codes = np.tile(np.arange(len(sizes_uv)), count)
    waves = np.array([bell(size, times_ms=times_ms) for size in sizes_uv.values()])[codes]
    uv = waves[:, None] * FIELD[: len(sites), None]
    uv = uv + random.normal(0, noise_uv, uv.shape)
    events = np.column_stack([np.arange(1, len(codes) + 1) * rate, 0 * codes, codes + 1])
    info = mne.create_info(list(sites), rate, "eeg")
    numbers = {name: number for number, name in enumerate(sizes_uv, 1)}
    return mne.EpochsArray(uv * 1e-6, info, events, -0.1, numbers, verbose="error")


def saved(folder, people, **options):
    """`people` has each file's name, and the sizes of its conditions."""
    for seed, (name, sizes) in enumerate(people.items()):
        (path := folder / f"{name}-epo.fif").parent.mkdir(parents=True, exist_ok=True)
        epochs(sizes, seed=seed, **options).save(path, verbose="error")
    return folder


def metrics(result, measure=0, condition=0):
    return result.summary["conditions"][condition]["measures"][measure]["metrics"]
