"""MATLAB files of either version, as nested dictionaries, lists and arrays."""

import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pymatreader
import scipy.io

from daq.files.library import explained
from daq.files.limits import check_loaded_size
from daq.files.mat_elements import check_elements
from daq.files.text import file_size


def load_variables(path: Path) -> dict[str, Any]:
    check_loaded_size(path, file_size(path))
    with explained(path, "a MATLAB file"):
        check_loaded_size(path, _claimed_bytes(path))
        if not h5py.is_hdf5(path):
            check_elements(path)
        variables = pymatreader.read_mat(path)
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def scalar(value: Any) -> float | None:
    """The number that `value` is, if it is one finite number."""
    if isinstance(value, list) and len(value) == 1:
        return scalar(value[0])
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, int | float | np.integer | np.floating) and math.isfinite(value):
        return float(value)
    return None


def records(value: Any) -> list[dict[str, Any]]:
    """The elements of a struct array, which arrives as one list for each field."""
    if isinstance(value, list):
        return [element for element in value if isinstance(element, dict)]
    if not isinstance(value, dict) or not value:
        return []
    if all(isinstance(column, list) for column in value.values()):
        return [dict(zip(value, row, strict=False)) for row in zip(*value.values(), strict=False)]
    return [value]


def _claimed_bytes(path: Path) -> int:
    """What the arrays would take in memory. Compression lets a small file claim any size."""
    if not h5py.is_hdf5(path):
        shapes = scipy.io.whosmat(path, appendmat=False)
        return sum(math.prod(shape) * (8 if kind == "double" else 4) for _, shape, kind in shapes)
    sizes: list[int] = []
    with h5py.File(path, "r") as file:
        file.visititems(lambda _, node: sizes.append(getattr(node, "nbytes", 0)))
    return sum(sizes)
