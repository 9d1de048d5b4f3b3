"""The options that choose a head and its sources."""

from typing import Annotated, Literal, Self

from pydantic import DirectoryPath, Field, FilePath, model_validator

from analysis.head_models.subject import has_cortex
from analysis.sphere import Sphere
from veplab.options import COMMAS, Options, option

_Shells = Annotated[tuple[Annotated[float, Field(ge=1e-6, le=1e3)], ...], COMMAS]


class ModelChoice(Options):
    head: Literal["bem", "sphere"] | None = option(
        None, "--head KIND", "Boundary elements or shells [default: bem; sphere with --radii]."
    )
    sources: Literal["cortex", "cortex-normals", "grid"] | None = option(
        None,
        "--sources KIND",
        "Where currents may flow [default: cortex; grid in a sphere or with --spacing].",
    )
    spacing_mm: float = option(7.0, "--spacing MM", "Of the grid.", ge=3, le=30)
    radii: _Shells = option(
        Sphere.radii, "--radii R,R,R", "From the brain outwards, in proportion [default: 85,91,98]."
    )
    conductivities: _Shells | None = option(
        None,
        "--conductivities S,S,S",
        "In S/m [default: 0.3,0.006,0.3; in a sphere 0.33,0.0042,0.33].",
    )
    subject: DirectoryPath | None = option(
        None, "--subject DIR", "From `veplab anatomy` or FreeSurfer, in place of the template."
    )
    trans: FilePath | None = option(
        None, "--trans FILE", "The subject's head-to-MRI transform [default: fitted]."
    )
    forward: FilePath | None = option(None, "--forward FILE", "An MNE -fwd.fif, as the model.")

    @property
    def is_sphere(self) -> bool:
        return self.head == "sphere" if self.head else "radii" in self.model_fields_set

    @property
    def is_grid(self) -> bool:
        if self.sources:
            return self.sources == "grid"
        lacks_cortex = self.subject is not None and not has_cortex(self.subject)
        return self.is_sphere or "spacing_mm" in self.model_fields_set or lacks_cortex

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
        if self.subject and self.is_sphere and self.is_grid:
            raise ValueError(
                "--subject has no effect on a sphere with a grid. Leave out --head, or give "
                "--sources cortex"
            )
        if "radii" in given and not self.is_sphere:
            raise ValueError("--radii is for the sphere. Leave it out")
        if "spacing_mm" in given and not self.is_grid:
            raise ValueError("--spacing is for a grid. Leave it out")
        return self
