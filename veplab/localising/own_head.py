"""A person's head model from a T1 image: the files, and what the user must check."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from analysis.electrodes import Electrodes, locate
from analysis.head_models.anatomy import Anatomy
from analysis.head_models.electrode_fit import ElectrodeFit, fit_electrodes
from analysis.head_models.mesh import transformed
from analysis.head_models.sources import Cortex, cortex
from analysis.head_models.subject import head_frame
from analysis.mri import atlas
from analysis.mri.segmentation import Segmentation, segment
from analysis.mri.subject_folder import (
    LAYER_NAMES,
    to_surface_frame,
    write_landmarks,
    write_surfaces,
)
from analysis.mri.volume import read_volume
from daq.errors import InputError
from daq.files.positions import read_positions
from veplab.localising.average import check_axes
from veplab.localising.own_head_figures import head_pictures
from veplab.options import FigureOptions, File, option
from veplab.report.findings import Findings, ReportTable

_Coordinate = Annotated[float, Field(ge=-1e4, le=1e4)]
_Place = tuple[_Coordinate, _Coordinate, _Coordinate]
_FIDUCIALS = ("lpa", "nasion", "rpa")
_TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 Oz O2"
_OFF_PLACE = 0.035  # A fiducial this far from the template's is not that point.


class AnatomyOptions(FigureOptions):
    image: File = option(..., "T1")
    positions: File | None = option(
        None, "--positions FILE", "Electrodes to fit [default: 10-20 sites, by name]."
    )
    nasion: _Place | None = option(
        None, "--nasion X Y Z", "In the image's mm [default: estimated]."
    )
    lpa: _Place | None = option(None, "--lpa X Y Z", "The point in front of the left ear.")
    rpa: _Place | None = option(None, "--rpa X Y Z", "The point in front of the right ear.")

    @model_validator(mode="after")
    def _all_or_none(self) -> Self:
        if len({getattr(self, name) is None for name in _FIDUCIALS}) > 1:
            raise ValueError("--nasion, --lpa and --rpa go together. Give all three, or none")
        return self


@dataclass(frozen=True)
class OwnHead:
    """`found` and `fiducials` are in the scanner's frame; `fit` and `sources` in the surfaces'."""

    options: AnatomyOptions
    found: Segmentation
    to_surface: np.ndarray
    fiducials: np.ndarray
    fit: ElectrodeFit
    sources: Cortex
    warnings: tuple[str, ...]

    def write(self, folder: Path) -> None:
        write_surfaces(folder, self.found, self.to_surface)
        fiducials, marked = transformed(self.fiducials, self.to_surface), bool(self.options.nasion)
        write_landmarks(folder, fiducials, marked, self.fit.to_head, self.sources)


def model_head(options: AnatomyOptions, show: Callable[[float], None]) -> OwnHead:
    electrodes, notes = _electrodes(options.positions)
    scan, image_warnings = read_volume(options.image)
    found, to_surface = segment(scan, show), to_surface_frame(scan)
    fiducials = _fiducials(found, options)
    layers = tuple(mesh.moved(to_surface) for mesh in found.layers.meshes)
    to_head = head_frame(transformed(fiducials, to_surface))
    anatomy = Anatomy("", layers, (), to_head, np.linalg.inv(to_surface))
    fit = fit_electrodes(electrodes, anatomy, marked=bool(options.nasion))
    sources = cortex(*(mesh.moved(to_surface) for mesh in found.sheet))
    warnings = (*image_warnings, *found.warnings, *notes, *fit.warnings)
    return OwnHead(options, found, to_surface, fiducials, fit, sources, warnings)


def head_findings(head: OwnHead) -> Findings:
    values, to_scanner = _values(head), np.linalg.inv(head.fit.to_head @ head.to_surface)
    seen, thickness, sheet = values["seen"], values["thickness_mm"], values["cortex"]
    text = [
        *(f"Warning: {warning}" for warning in head.warnings),
        "Check the contours on the slices before you use these surfaces.",
        f"Seen: the skin over {seen['skin']:.0%} of the upper head, the brain's edge over "
        f"{seen['brain']:.0%}, and the outer skull over {seen['outer_skull']:.0%}. The outer skull "
        "is taken as the outer edge of the dark band under the scalp. The rest is interpolated.",
        "Assumed: the inner skull lies 1 to 4 mm outside the brain, as bone and fluid are both "
        "dark in a T1. Below the brows and the inion the skull is about 6 mm thick. It has no "
        "openings or sinuses, and the head beyond the image is the template's.",
        f"Over the upper head the skull is {thickness['skull']:.1f} mm thick and the scalp "
        f"{thickness['scalp']:.1f} mm, as medians.",
        f"The grey matter's sheet has {sheet['area_cm2']:,.0f} cm², thinned to {sheet['points']:,} "
        f"points about {sheet['spacing_mm']:.1f} mm apart, each with its normal.",
        head.fit.statement,
    ]
    how = "as given" if head.options.nasion else "estimated from the template"
    rows = [[name, *(f"{x:z.1f}" for x in at)] for name, at in values["fiducials_mm"].items()]
    return Findings(
        "anatomy",
        "Head model",
        values,
        text,
        head_pictures(head.found, head.fiducials, transformed(head.fit.positions, to_scanner)),
        [ReportTable(f"Fiducials, {how}, in the image's mm", ("", "x", "y", "z"), rows)],
    )


def _electrodes(path: Path | None) -> tuple[Electrodes, tuple[str, ...]]:
    if path is None:
        return locate(_TEN_TWENTY.split()), ()
    file = read_positions(path)
    electrodes = locate(list(file.positions), file.positions)
    if len(electrodes.names) < 4:
        raise InputError(
            f"{path} places {len(electrodes.names)} electrodes. A fit needs 4 or more."
        )
    check_axes(file, path)
    return electrodes, (*file.warnings, *electrodes.notes)


def _fiducials(found: Segmentation, options: AnatomyOptions) -> np.ndarray:
    inner, _, skin = found.layers.meshes
    usual = transformed(atlas.fiducials(), found.alignment.from_atlas)
    if not options.nasion:
        on_skin = skin.projected(inner.middle(), usual)
        # Where the face was blanked, the skin has sunk in.
        return np.where(
            np.linalg.norm(on_skin - usual, axis=1, keepdims=True) < 0.01, on_skin, usual
        )
    given = np.array([getattr(options, name) for name in _FIDUCIALS]) / 1e3
    for name, at, expected in zip(_FIDUCIALS, given, usual, strict=True):
        if (off := np.linalg.norm(at - expected)) > _OFF_PLACE:
            raise InputError(
                f"--{name} lies {off * 1e3:.0f} mm from where this head has that point, near "
                f"{' '.join(f'{x:z.0f}' for x in expected * 1e3)}. Give the image's own "
                "coordinates in mm (x right, y front, z up), and not voxel numbers."
            )
    return given


def _values(head: OwnHead) -> dict[str, Any]:
    layers, points = head.found.layers, head.sources.positions
    inner, outer, skin = (mesh.vertices[layers.on_vault] for mesh in layers.meshes)
    seen = layers.seen[:, layers.on_vault].mean(axis=1).round(3).tolist()
    lengths = np.linalg.norm(np.diff(points[head.sources.edges()], axis=1), axis=2)
    return {
        "source": str(head.options.image),
        "surfaces": {name: f"bem/{name}.surf" for name in LAYER_NAMES},
        "c_ras_mm": (-head.to_surface[:3, 3] * 1e3).round(3).tolist(),
        "likeness": round(head.found.alignment.likeness, 3),
        "seen": dict(zip(("brain", "outer_skull", "skin"), seen, strict=True)),
        "thickness_mm": {
            name: round(1e3 * float(np.median(np.linalg.norm(gaps, axis=1))), 1)
            for name, gaps in (("skull", outer - inner), ("scalp", skin - outer))
        },
        "cortex": {
            "points": len(points),
            "spacing_mm": round(1e3 * float(lengths.mean()), 2),
            "area_cm2": round(1e4 * sum(mesh.area() for mesh in head.found.sheet)),
        },
        "fiducials_mm": dict(
            zip(_FIDUCIALS, (head.fiducials * 1e3).round(1).tolist(), strict=True)
        ),
        "electrode_fit": head.fit.facts,
        "warnings": list(head.warnings),
    }
