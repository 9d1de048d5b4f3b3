"""Readers of the files that users bring. NumPy and the formats load when a recording is opened."""

from pathlib import Path
from typing import TYPE_CHECKING

from daq.files.options import ReadOptions

if TYPE_CHECKING:
    from daq.files.recording import Recording


def open_recording(path: Path | str, options: ReadOptions = ReadOptions()) -> "Recording":  # noqa: B008
    """Open a recording in any format that veplab reads, or the raw data of a run folder."""
    from daq.files.assembly import assemble
    from daq.files.formats import read_stored

    return assemble(read_stored(Path(path), options), options)
