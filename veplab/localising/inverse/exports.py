"""Files for other programs: source estimates for MNE, and volumes for NIfTI viewers."""

import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import nibabel
import numpy as np

from analysis.head_models.sources import Cortex, Grid
from veplab.localising.inverse.model import Model
from veplab.localising.inverse.problem import Problem

Writers = dict[str, Callable[[Path], object]]
_CORTEX_VOXEL = 0.003


def map_files(name: str, problem: Problem, series: np.ndarray, scale: float = 1) -> Writers:
    """Values (sources, times) as they are for MNE, and multiplied by `scale` for NIfTI."""
    model, times = problem.model, problem.times
    files: Writers = {f"{name}.nii.gz": partial(_write_nifti, model, series * scale, times)}
    for part in ("lh", "rh") if isinstance(model.sources, Cortex) else ("vl",):
        files[f"{name}-{part}.stc"] = partial(_write_estimate, model, series, times, part)
    if isinstance(model.sources, Grid) and model.sources.numbers is None:
        files["src.fif"] = partial(_write_grid, model.sources)
    return files


def _step(times: np.ndarray) -> float:
    return float(times[1] - times[0]) if len(times) > 1 else 1e-3


def _write_estimate(
    model: Model, series: np.ndarray, times: np.ndarray, part: str, path: Path
) -> None:
    numbers = model.sources.numbers
    if isinstance(numbers, tuple):
        estimate = mne.SourceEstimate(series, list(numbers), times[0], _step(times))
    else:
        vertices = [np.arange(len(series)) if numbers is None else numbers]
        estimate = mne.VolSourceEstimate(series, vertices, times[0], _step(times))
    with TemporaryDirectory() as folder:  # MNE chooses the names, and writes both hemispheres.
        estimate.save(Path(folder) / "map", verbose="error")
        shutil.copyfile(Path(folder) / f"map-{part}.stc", path)


def _write_grid(grid: Grid, path: Path) -> None:
    points = {"rr": grid.positions, "nn": np.tile([0.0, 0, 1], (len(grid.positions), 1))}
    mne.setup_volume_source_space(pos=points, verbose="error").save(path, verbose="error")


def _write_nifti(model: Model, series: np.ndarray, times: np.ndarray, path: Path) -> None:
    """A grid's points are its voxels. Of a cortex, each voxel holds its strongest point."""
    sources = model.sources
    if isinstance(sources, Grid):
        size = max(sources.spacing, np.ptp(sources.positions) / 100)
        axes = sources.axes * size
    else:
        axes = np.linalg.inv(model.to_nifti[:3, :3]) * _CORTEX_VOXEL
    origin = sources.positions[0]
    voxels = np.rint((sources.positions - origin) @ np.linalg.inv(axes).T).astype(int)
    corner = voxels.min(axis=0) - 1
    volume = np.zeros((*np.ptp(voxels, axis=0) + 3, len(times)), np.float32)
    np.maximum.at(volume, tuple((voxels - corner).T), np.abs(series).astype(np.float32))
    to_head = np.vstack([np.c_[axes, origin + axes @ corner], [0, 0, 0, 1]])
    affine = np.diag([1e3, 1e3, 1e3, 1]) @ model.to_nifti @ to_head
    image = nibabel.Nifti1Image(volume if len(times) > 1 else volume[..., 0], affine)
    image.header.set_xyzt_units("mm", "msec")
    image.header["toffset"], image.header["pixdim"][4] = times[0] * 1e3, _step(times) * 1e3
    nibabel.save(image, path)
