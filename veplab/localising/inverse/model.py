"""Builds the head, the sources and their lead field for an average's electrodes."""

import os
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import platformdirs
from scipy.spatial import KDTree

from analysis.electrodes import Electrodes, listed
from analysis.head_models.anatomy import Anatomy, template
from analysis.head_models.bem import CONDUCTIVITIES, boundary_element_head
from analysis.head_models.cache import Cache
from analysis.head_models.conductors import Conductor, SphericalHead
from analysis.head_models.electrode_fit import (
    ElectrodeFit,
    fit_electrodes,
    fit_template,
    is_nominal,
    template_sites,
)
from analysis.head_models.forward import interpolated_head, read_forward
from analysis.head_models.mesh import transformed
from analysis.head_models.onto_template import Placing, onto_template
from analysis.head_models.sources import Cortex, Grid, SourceSpace, cortex, regular_grid
from analysis.head_models.subject import ESTIMATED, fiducial_file, head_frame, read_subject
from analysis.head_models.surface_files import read_fiducials, read_transform
from analysis.mri import atlas, regions
from analysis.sphere import Sphere
from analysis.sphere_fit import fit_sphere
from daq.errors import InputError
from veplab.flags import Flag
from veplab.localising.average import FEWEST_ELECTRODES
from veplab.localising.inverse.model_choice import ModelChoice

_MOST_ENTRIES = 40_000_000  # Of a lead field. The methods hold about four arrays of this size.
# How far a model misplaces a source, as a standard deviation along each axis, through the head's
# shape and conductivities and the electrodes' places. benchmarks/cortical_sources.py checks them.
_OWN_ERROR, _TEMPLATE_ERROR, _SPHERE_ERROR = 0.004, 0.006, 0.008
_BY_NAME_ERROR = 0.005  # Besides those, for a cap whose place was not measured.
_MIRRORED = 0.008  # The second of a pair lies this near the first's mirror image.


@dataclass(frozen=True)
class Model:
    """`lead_field` is (electrodes, sources, components), for the average's `rows`.

    With one component, currents flow along `normals`. A `head` gives the field between the
    sources. `to_nifti` takes the head frame to that of the MRI, where there is one.
    """

    description: str
    rows: np.ndarray
    electrodes: np.ndarray
    sources: SourceSpace
    lead_field: np.ndarray
    head: Conductor | None
    to_mni: Placing
    #: See `Search`.
    error: float
    normals: np.ndarray | None = None
    to_nifti: np.ndarray = field(default_factory=lambda: np.eye(4))
    warnings: tuple[Flag, ...] = ()
    anatomy: Anatomy | None = None
    fit: ElectrodeFit | None = None
    spherical: bool = False

    @property
    def is_template(self) -> bool:
        return self.anatomy is not None and self.anatomy.folder is None

    def mirrored_pairs(self) -> np.ndarray:
        """Each source on the left, with the one at its mirror image in MNI space."""
        places = self.to_mni(self.sources.positions)
        left, right = np.flatnonzero(places[:, 0] < 0), np.flatnonzero(places[:, 0] > 0)
        reach = max(_MIRRORED, self.sources.spacing)
        gaps, nearest = KDTree(places[right]).query(
            places[left] * (-1, 1, 1), distance_upper_bound=reach
        )
        return np.c_[left[gaps < reach], right[nearest[gaps < reach]]]


def build_model(electrodes: Electrodes, choice: ModelChoice) -> Model:
    if choice.forward:
        model = _from_forward(electrodes, choice.forward)
    else:
        model = _computed(electrodes, choice)
    if choice.sources != "cortex-normals" or model.normals is not None:
        return model
    if not isinstance(model.sources, Cortex):
        raise InputError(f"{choice.forward} has a grid, which has no normals. Leave out --sources.")
    return replace(
        model,
        description=f"{model.description}, along its normals",
        lead_field=np.einsum("esc,sc->es", model.lead_field, model.sources.normals)[..., None],
        normals=model.sources.normals,
    )


def load_template() -> None:
    """Read its files now, as while a run is still recording, so that an analysis need not."""
    regions.is_cortex(template().hemispheres[0].vertices[:1])
    atlas.sites()
    atlas.image()
    atlas.hemispheres("pial")


def _lead_field_cache() -> Cache:
    home = os.environ.get("VEPLAB_HOME")
    folder = Path(home) / "cache" if home else platformdirs.user_cache_path("veplab", False)
    return Cache(Path(os.environ.get("VEPLAB_CACHE") or folder) / "lead-fields")


def _computed(electrodes: Electrodes, choice: ModelChoice) -> Model:
    positions, anatomy, fit = _placed(electrodes, choice)
    head: Conductor
    if anatomy and not choice.is_sphere:
        conductivities = choice.conductivities or CONDUCTIVITIES
        head = boundary_element_head(
            anatomy.layers, conductivities, positions, anatomy.to_head, _lead_field_cache()
        )
        centre, description = head.centre, f"boundary elements of {anatomy.subject}"
        error = _OWN_ERROR if anatomy.folder else _TEMPLATE_ERROR
    else:
        fitted = electrodes.sphere if positions is electrodes.positions else fit_sphere(positions)
        centre, error = fitted.centre, _SPHERE_ERROR
        shells = Sphere(choice.radii, choice.conductivities or Sphere.conductivities)
        head = SphericalHead(shells.scaled(fitted.radius, centre), positions)
        description = f"{len(choice.radii)}-shell sphere"
    if anatomy and anatomy.to_mni is not None:
        affine = anatomy.to_mni @ np.linalg.inv(anatomy.to_head)
        to_mni: Placing = partial(transformed, affine=affine)
    else:
        to_mni, error = onto_template(electrodes.names, positions), max(error, _TEMPLATE_ERROR)
    sources: SourceSpace
    if anatomy and not choice.is_grid:
        sources = cortex(*anatomy.hemispheres).moved(anatomy.to_head)
        sources = sources.only(regions.is_cortex(to_mni(sources.positions)))
        description += f"; {len(sources.positions):,} points on the cortex of {anatomy.subject}"
    else:
        sources = regular_grid(centre, choice.spacing_mm / 1e3, head.confine)
        description += f"; {len(sources.positions):,} points on a {choice.spacing_mm:g} mm grid"
    model = Model(
        description,
        np.arange(len(positions)),
        positions,
        sources,
        _lead_field(head, sources, len(positions)),
        head if isinstance(sources, Grid) else None,
        to_mni,
        float(np.hypot(error, _BY_NAME_ERROR)) if is_nominal(electrodes) else error,
        spherical=choice.is_sphere,
    )
    if anatomy is None:
        return model
    misfits = (*_outside(head, sources), *(fit.warnings if fit else ()))
    return replace(
        model,
        to_nifti=anatomy.to_scanner @ np.linalg.inv(anatomy.to_head),
        warnings=tuple(Flag("head-model", text) for text in misfits),
        anatomy=anatomy,
        fit=fit,
    )


def _placed(
    electrodes: Electrodes, choice: ModelChoice
) -> tuple[np.ndarray, Anatomy | None, ElectrodeFit | None]:
    """The electrodes' positions, the anatomy that they sit on if any is needed, and how well."""
    layers, on_cortex = not choice.is_sphere, not choice.is_grid
    if not (layers or on_cortex):
        return electrodes.positions, None, None
    if choice.subject and choice.trans:
        by_name = electrodes.by_name == electrodes.names
        positions = template_sites(electrodes) if by_name else electrodes.positions
        to_head = read_transform(choice.trans)
        anatomy = read_subject(choice.subject, to_head, layers=layers, cortex=on_cortex)
        anatomy.check_fit(positions)
        return positions, anatomy, None
    if choice.subject:
        file = fiducial_file(choice.subject)
        to_head = head_frame(read_fiducials(file))
        anatomy = read_subject(choice.subject, to_head, layers=True, cortex=on_cortex)
        fit = fit_electrodes(electrodes, anatomy, marked=file.name != ESTIMATED)
    else:
        anatomy, fit = template(), fit_template(electrodes)
    return fit.positions, replace(anatomy, to_head=fit.to_head), fit


def _lead_field(head: Conductor, sources: SourceSpace, electrodes: int) -> np.ndarray:
    points = sources.positions
    if 3 * electrodes * len(points) > _MOST_ENTRIES:
        raise InputError(
            f"{len(points):,} sources and {electrodes} electrodes need too much memory. "
            "Use a grid with a wider --spacing."
        )

    def compute() -> np.ndarray:
        # The sphere's shells grow to hold a cortex. Boundary elements fail close to the skull.
        stay = isinstance(head, SphericalHead) or isinstance(sources, Grid)
        return head.lead_field(points if stay else head.confine(points))

    return _lead_field_cache().fetch((*head.ingredients(), points), compute)


def _outside(head: Conductor, sources: SourceSpace) -> tuple[str, ...]:
    points = sources.positions[::20]
    share = np.mean(np.linalg.norm(head.confine(points) - points, axis=1) > 0.01)
    if share < 0.05:
        return ()
    return (
        f"{share:.0%} of the cortex lies well outside the head model's brain. Check that the "
        "surfaces, the transform and the electrodes belong together.",
    )


def _from_forward(electrodes: Electrodes, path: Path) -> Model:
    forward = read_forward(path)
    index = {name.casefold(): row for row, name in enumerate(forward.channels)}
    shared = np.array([name.casefold() in index for name in electrodes.names])
    names = np.array(electrodes.names)
    if shared.sum() < FEWEST_ELECTRODES:
        raise InputError(
            f"{path} has only {shared.sum()} of the average's channels. It has "
            f"{listed(forward.channels, 6)}. Give the forward solution for this montage."
        )
    lead_field = forward.lead_field[[index[name.casefold()] for name in names[shared]]]
    sources, absent = forward.sources, listed(names[~shared].tolist())
    left_out = Flag("bad-channel", f"Left out, as the forward solution lacks them: {absent}.")
    to_nifti, positions = np.linalg.inv(forward.to_head), electrodes.positions[shared]
    to_mni: Placing = partial(transformed, affine=to_nifti)
    if forward.subject != "fsaverage":
        to_mni = onto_template(names[shared].tolist(), positions)
    return Model(
        f"forward solution {path.name}; {len(sources.positions):,} points",
        np.flatnonzero(shared),
        positions,
        sources,
        lead_field,
        interpolated_head(sources, lead_field) if isinstance(sources, Grid) else None,
        to_mni,
        _TEMPLATE_ERROR,
        forward.normals,
        to_nifti,
        (left_out,) if absent else (),
    )
