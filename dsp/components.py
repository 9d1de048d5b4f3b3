"""A response's peaks, and where they are looked for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Component:
    name: str
    #: +1 for a peak, −1 for a trough.
    sign: int
    #: Its usual time. A neighbour of the main peak is sought by its spacing, not at this time.
    at_s: float
    #: What some labs call it.
    other_name: str | None = None


@dataclass(frozen=True)
class ComponentSet:
    #: In order of time, and of alternating sign.
    components: tuple[Component, ...]
    main: str
    main_window_s: tuple[float, float]
    #: Where the main peak usually lies.
    usual_s: tuple[float, float]
    #: Two peaks whose amplitudes are compared, the first over the second.
    ratio: tuple[str, str] | None = None
    #: Limits of a normal response: the fall into the trough before the main peak, as a share of
    #: the rise out of it, and the depth of the trough after, as a multiple of the peak's height.
    deepest: tuple[float, float] | None = (0.42, 1.8)
    #: Whether a larger wave of the wrong sign at the usual time points to swapped leads. The
    #: responses to onsets and flashes differ too much between people for that.
    has_fixed_polarity: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(component.name for component in self.components)

    @property
    def polarities(self) -> dict[str, int]:
        return {component.name: component.sign for component in self.components}

    @property
    def main_component(self) -> Component:
        return self.components[self.names.index(self.main)]

    @property
    def spacings_s(self) -> tuple[float, float]:
        """The usual times of the main peak's two neighbours, counted from it."""
        centre = self.names.index(self.main)
        before, main, after = self.components[centre - 1 : centre + 2]
        return before.at_s - main.at_s, after.at_s - main.at_s
