"""Files for other programs: source estimates for MNE, and volumes for NIfTI viewers."""

import shutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import nibabel
import numpy as np
from nibabel.affines import from_matvec

from analysis.head_models.mesh import transformed
from analysis.head_models.sources import Cortex, Grid
from veplab.localising.inverse.model import Model
from veplab.localising.inverse.problem import Problem

Writers = dict[str, Callable[[Path], object]]
_CORTEX_VOXEL = 0.003


@dataclass(frozen=True)
class _Lattice:
    """The sources in an image's frame. `affine` leads there from voxels that may be negative."""

    positions: np.ndarray
    affine: np.ndarray
    frame: str


def map_files(name: str, problem: Problem, series: np.ndarray, scale: float = 1) -> Writers:
    """Values (sources, times) as they are for MNE, and multiplied by `scale` for NIfTI."""
    model, times = problem.model, problem.times
    write = partial(_write_nifti, series * scale, times)
    files: Writers = {f"{name}.nii.gz": partial(write, _own_lattice(model))}
    if not model.is_template:
        files[f"{name}-mni.nii.gz"] = partial(write, _mni_lattice(model))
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


def _own_lattice(model: Model) -> _Lattice:
    """In the anatomy's image, or the head frame. A grid's points are its voxels."""
    sources, frame = model.sources, "mni" if model.is_template else "aligned"
    positions = transformed(sources.positions, model.to_nifti)
    if not isinstance(sources, Grid):
        return _Lattice(positions, from_matvec(_CORTEX_VOXEL * np.eye(3)), frame)
    size = max(sources.spacing, np.ptp(sources.positions) / 100)
    to_head = from_matvec(sources.axes * size, sources.positions[0])
    return _Lattice(positions, model.to_nifti @ to_head, frame)


def _mni_lattice(model: Model) -> _Lattice:
    """A grid is stretched on its way there, so smaller voxels would have gaps between them."""
    sources = model.sources
    size = max(_CORTEX_VOXEL, 1.4 * sources.spacing if isinstance(sources, Grid) else 0)
    return _Lattice(model.to_mni(sources.positions), from_matvec(size * np.eye(3)), "mni")


def _write_nifti(series: np.ndarray, times: np.ndarray, lattice: _Lattice, path: Path) -> None:
    """Each voxel holds its strongest source."""
    voxels = np.rint(transformed(lattice.positions, np.linalg.inv(lattice.affine))).astype(int)
    corner = voxels.min(axis=0) - 1
    volume = np.zeros((*np.ptp(voxels, axis=0) + 3, len(times)), np.float32)
    np.maximum.at(volume, tuple((voxels - corner).T), np.abs(series).astype(np.float32))
    affine = np.diag([1e3, 1e3, 1e3, 1]) @ lattice.affine @ from_matvec(np.eye(3), corner)
    image = nibabel.Nifti1Image(volume if len(times) > 1 else volume[..., 0], affine)
    image.header.set_sform(affine, lattice.frame)
    image.header.set_xyzt_units("mm", "msec")
    image.header["toffset"], image.header["pixdim"][4] = times[0] * 1e3, _step(times) * 1e3
    nibabel.save(image, path)
