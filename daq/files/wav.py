"""A WAV file, as sound cards and Backyard Brains record."""

import warnings
from pathlib import Path

from scipy.io import wavfile

from daq.errors import InputError
from daq.files.limits import check_loaded_size
from daq.files.options import ReadOptions
from daq.files.stored import COUNTS, FileChannel, Stored, from_array
from daq.files.text import file_size


def read(path: Path, options: ReadOptions) -> Stored:
    check_loaded_size(path, file_size(path))
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            rate_hz, data = wavfile.read(path)
    except Exception as error:  # A damaged file makes SciPy raise many types.
        raise InputError(
            f"{path.name} cannot be read as a WAV file ({error}). Save it again, as plain PCM."
        ) from error
    data = data[:, None] if data.ndim == 1 else data
    is_cut_off = any("EOF" in str(each.message) for each in caught)
    said = (f"{path.name} is cut off. Its {len(data):,} samples were read.",) if is_cut_off else ()
    channels = tuple(FileChannel("", COUNTS) for _ in range(data.shape[1]))
    return Stored(path, channels, rate_hz, len(data), from_array(data), warnings=said)
