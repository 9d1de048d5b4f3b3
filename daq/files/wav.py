"""A WAV file, as sound cards and Backyard Brains record."""

from pathlib import Path

from scipy.io import wavfile

from daq.files.library import explained
from daq.files.limits import check_loaded_size
from daq.files.options import ReadOptions
from daq.files.stored import COUNTS, FileChannel, Stored, from_array
from daq.files.text import file_size


def read(path: Path, options: ReadOptions) -> Stored:
    check_loaded_size(path, file_size(path))
    with explained(path, "a WAV file") as complaints:
        rate_hz, data = wavfile.read(path)
    data = data[:, None] if data.ndim == 1 else data
    is_cut_off = any("EOF" in each for each in complaints)
    said = (f"{path.name} is cut off. Its {len(data):,} samples were read.",) if is_cut_off else ()
    channels = tuple(FileChannel("", COUNTS) for _ in range(data.shape[1]))
    return Stored(path, channels, rate_hz, len(data), from_array(data), warnings=said)
