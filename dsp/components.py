"""The peaks of each kind of response, and where they are looked for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Component:
    name: str
    #: +1 for a peak, −1 for a trough.
    sign: int
    #: Its usual time. A neighbour of the main peak is sought by its spacing, not at this time.
    at_s: float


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
    def main_component(self) -> Component:
        return self.components[self.names.index(self.main)]

    @property
    def spacings_s(self) -> tuple[float, float]:
        """The usual times of the main peak's two neighbours, counted from it."""
        centre = self.names.index(self.main)
        before, main, after = self.components[centre - 1 : centre + 2]
        return before.at_s - main.at_s, after.at_s - main.at_s


COMPONENTS = {
    "reversal": ComponentSet(
        (Component("N75", -1, 0.073), Component("P100", 1, 0.1), Component("N145", -1, 0.145)),
        main="P100",
        main_window_s=(0.07, 0.22),
        usual_s=(0.085, 0.125),
        has_fixed_polarity=True,
    ),
    "onset": ComponentSet(
        (Component("C1", 1, 0.075), Component("C2", -1, 0.12), Component("C3", 1, 0.17)),
        main="C2",
        main_window_s=(0.08, 0.22),
        usual_s=(0.1, 0.135),
    ),
    "flash": ComponentSet(
        (
            Component("P1", 1, 0.055),
            Component("N2", -1, 0.088),
            Component("P2", 1, 0.12),
            Component("N3", -1, 0.165),
        ),
        main="P2",
        main_window_s=(0.085, 0.22),
        usual_s=(0.105, 0.135),
    ),
    "perg": ComponentSet(
        (Component("N35", -1, 0.03), Component("P50", 1, 0.052), Component("N95", -1, 0.098)),
        main="P50",
        main_window_s=(0.035, 0.08),
        usual_s=(0.042, 0.062),
        ratio=("N95", "P50"),
        # The baseline is only the trace's start, and P50 may barely rise above it.
        deepest=None,
        has_fixed_polarity=True,
    ),
}
BY_MAIN_PEAK = {each.main: each for each in COMPONENTS.values()}
