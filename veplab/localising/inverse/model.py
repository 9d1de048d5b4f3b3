"""Builds the head, the sources and their lead field for an average's electrodes."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import platformdirs
from pydantic import DirectoryPath, Field, FilePath, model_validator

from analysis.electrodes import Electrodes, listed
from analysis.head_models.anatomy import Anatomy, template
from analysis.head_models.bem import boundary_element_head
from analysis.head_models.cache import Cache
from analysis.head_models.conductors import Conductor, SphericalHead
from analysis.head_models.electrode_fit import ElectrodeFit, fit_electrodes, template_sites
from analysis.head_models.forward import interpolated_head, read_forward
from analysis.head_models.sources import Cortex, Grid, SourceSpace, cortex, regular_grid
from analysis.head_models.subject import ESTIMATED, fiducial_file, head_frame, read_subject
from analysis.head_models.surface_files import read_fiducials, read_transform
from analysis.sphere import Sphere
from analysis.sphere_fit import fit_sphere
from daq.errors import InputError
from veplab.flags import Flag
from veplab.localising.average import FEWEST_ELECTRODES
from veplab.options import COMMAS, Options, option

_MOST_ENTRIES = 40_000_000  # Of a lead field. The methods hold about four arrays of this size.
_Shells = Annotated[tuple[Annotated[float, Field(ge=1e-6, le=1e3)], ...], COMMAS]


class ModelChoice(Options):
    head: Literal["sphere", "bem"] = option(
        "sphere", "--head KIND", "Shells or boundary elements; the latter with --subject."
    )
    sources: Literal["grid", "cortex", "cortex-normals"] = option(
        "grid", "--sources KIND", "Where currents may flow."
    )
    spacing_mm: float = option(7.0, "--spacing MM", "Of the grid.", ge=3, le=30)
    radii: _Shells = option(
        Sphere.radii, "--radii R,R,R", "From the brain outwards, in proportion [default: 85,91,98]."
    )
    conductivities: _Shells = option(
        Sphere.conductivities, "--conductivities S,S,S", "In S/m [default: 0.33,0.0042,0.33]."
    )
    subject: DirectoryPath | None = option(
        None, "--subject DIR", "From `veplab anatomy` or FreeSurfer, in place of the template."
    )
    trans: FilePath | None = option(
        None, "--trans FILE", "The subject's head-to-MRI transform [default: fitted]."
    )
    forward: FilePath | None = option(None, "--forward FILE", "An MNE -fwd.fif, as the model.")

    @model_validator(mode="before")
    @classmethod
    def _subject_brings_its_head(cls, given: dict[str, Any]) -> dict[str, Any]:
        return {"head": "bem", **given} if given.get("subject") else given

    @model_validator(mode="after")
    def _all_have_an_effect(self) -> Self:
        """An option that is silently ignored would mislead the user."""
        given = {
            n for n in ModelChoice.model_fields if n in self.model_fields_set and vars(self)[n]
        }
        if self.forward and given - {"forward", "sources", "progress"}:
            raise ValueError(
                "--forward brings its own head and sources. Leave out the other model options, "
                "except --sources cortex-normals"
            )
        if self.trans and not self.subject:
            raise ValueError("--trans belongs to --subject. Give both")
        if self.subject and self.head == "sphere" and self.sources == "grid":
            raise ValueError(
                "--subject has no effect on a sphere with a grid. Leave out --head, or give "
                "--sources cortex"
            )
        if "radii" in given and self.head == "bem":
            raise ValueError("--radii is for the sphere. Leave it out")
        if "spacing_mm" in given and self.sources != "grid":
            raise ValueError("--spacing is for a grid. Leave it out")
        return self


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
    normals: np.ndarray | None = None
    to_nifti: np.ndarray = field(default_factory=lambda: np.eye(4))
    warnings: tuple[Flag, ...] = ()
    anatomy: Anatomy | None = None
    fit: ElectrodeFit | None = None
    spherical: bool = False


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


def _lead_field_cache() -> Cache:
    home = os.environ.get("VEPLAB_HOME")
    folder = Path(home) / "cache" if home else platformdirs.user_cache_path("veplab", False)
    return Cache(folder / "lead-fields")


def _computed(electrodes: Electrodes, choice: ModelChoice) -> Model:
    positions, anatomy, fit = _placed(electrodes, choice)
    head: Conductor
    if anatomy and choice.head == "bem":
        head = boundary_element_head(
            anatomy.layers, choice.conductivities, positions, anatomy.to_head, _lead_field_cache()
        )
        centre, description = head.centre, f"boundary elements of {anatomy.subject}"
    else:
        fitted = electrodes.sphere if positions is electrodes.positions else fit_sphere(positions)
        centre = fitted.centre
        shells = Sphere(choice.radii, choice.conductivities).scaled(fitted.radius, centre)
        head, description = SphericalHead(shells, positions), f"{len(choice.radii)}-shell sphere"
    sources: SourceSpace
    if anatomy and anatomy.hemispheres:
        sources = cortex(*anatomy.hemispheres).moved(anatomy.to_head)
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
        spherical=isinstance(head, SphericalHead),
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
    layers, on_cortex = choice.head == "bem", choice.sources != "grid"
    if not (layers or on_cortex):
        return electrodes.positions, None, None
    if choice.subject and not choice.trans:
        file = fiducial_file(choice.subject)
        to_head = head_frame(read_fiducials(file))
        anatomy = read_subject(choice.subject, to_head, layers=True, cortex=on_cortex)
        fit = fit_electrodes(electrodes, anatomy, marked=file.name != ESTIMATED)
        return fit.positions, replace(anatomy, to_head=fit.to_head), fit
    by_name = electrodes.by_name == electrodes.names
    positions = template_sites(electrodes) if by_name else electrodes.positions
    if choice.subject and choice.trans:
        to_head = read_transform(choice.trans)
        anatomy = read_subject(choice.subject, to_head, layers=layers, cortex=on_cortex)
    else:
        anatomy = template(positions, with_cortex=on_cortex)
    anatomy.check_fit(positions)
    return positions, anatomy, None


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
    return Model(
        f"forward solution {path.name}; {len(sources.positions):,} points",
        np.flatnonzero(shared),
        electrodes.positions[shared],
        sources,
        lead_field,
        interpolated_head(sources, lead_field) if isinstance(sources, Grid) else None,
        forward.normals,
        np.linalg.inv(forward.to_head),
        (left_out,) if absent else (),
    )
