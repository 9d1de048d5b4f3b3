"""The simulations of Kearfott et al.: a pair of upright dipoles, imaged from 28 electrodes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis import cit
from analysis.electrodes import locate
from analysis.homogeneous import interior_potential, surface_potential

#: The paper does not list its sites. These are 10-20 sites and some between them.
SITES = (
    *("Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T7", "C3", "Cz", "C4", "T8", "P7", "P3"),
    *("Pz", "P4", "P8", "O1", "O2", "Oz", "FC5", "FC6", "CP5", "CP6", "CP1", "CP2", "PO3", "PO4"),
)
#: A shallower dip between two maxima falls between a map's 15 contours.
_VISIBLE_DIP = 1 / 15
DRAWS = 30

_MOMENT = np.array([0.0, 0.0, 0.1])


@dataclass(frozen=True)
class PaperFigure:
    """One of the paper's figures, and what the paper reports for it."""

    figure: str
    source_radius: float
    layer_radius: float
    image_radius: float
    noise_ratio: float
    paper_rank: int | None
    paper_error: float
    paper_separated: bool
    #: The bound of uniform noise, as a share of the largest potential.
    noise: float = 0.0

    @property
    def sources(self) -> NDArray[np.float64]:
        return self.source_radius * np.array([[-1, 0, 1], [1, 0, 1]]) / np.sqrt(2)

    def truth(self, directions: NDArray[np.float64]) -> NDArray[np.float64]:
        points = self.image_radius * directions
        return np.sum([interior_potential(at, _MOMENT, points) for at in self.sources], axis=0)


CASES = (
    PaperFigure("2", 0.4, 0.45, 1.0, 0.05, 15, 0.02, False),
    PaperFigure("3", 0.4, 0.45, 0.63, 0.05, 15, 0.13, True),
    PaperFigure("4", 0.4, 0.45, 0.57, 0.05, None, 0.25, True, noise=0.1),
    PaperFigure("5a", 0.2, 0.3, 0.4, 0.05, 10, 0.52, False),
    PaperFigure("5b", 0.2, 0.3, 0.4, 0.001, 25, 0.11, True),
)


@dataclass(frozen=True)
class ImagedPair:
    """With noise, `error` and `dip` are medians over the draws, and `scalp` a typical draw."""

    case: PaperFigure
    imager: cit.Imager
    scalp: NDArray[np.float64]
    #: The largest error on the paper's grid, over the largest true potential there.
    error: float
    #: How far the image falls between its left and right maxima, over the lower of them.
    dip: float

    @property
    def separated(self) -> bool:
        return self.dip >= _VISIBLE_DIP

    def image(self, directions: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.imager.image(self.scalp, directions, self.case.image_radius)


def arc(degrees: NDArray[np.float64]) -> NDArray[np.float64]:
    """Directions over both sources, by their angle from the vertex towards the right ear."""
    angles = np.radians(degrees)
    return np.column_stack([np.sin(angles), np.zeros(len(angles)), np.cos(angles)])


def run_case(case: PaperFigure) -> ImagedPair:
    electrodes = locate(SITES).directions
    clean = np.sum([surface_potential(at, _MOMENT, electrodes) for at in case.sources], axis=0)
    noise = np.random.default_rng(0).uniform(-1, 1, (len(clean), DRAWS))
    data = clean[:, None] + case.noise * np.abs(clean).max() * noise
    layer = cit.paper_layer(case.layer_radius)
    imager = cit.factorise(electrodes, layer, case.noise_ratio, referenced=False)
    truth = case.truth(layer.directions)[:, None]
    images = imager.image(data, layer.directions, case.image_radius)
    errors = np.abs(images - truth).max(axis=0) / np.abs(truth).max()
    profiles = imager.image(data, arc(np.linspace(-89.5, 89.5, 180)), case.image_radius)
    left, right = np.split(profiles, 2)
    dips = 1 - left[-1] / np.minimum(left.max(axis=0), right.max(axis=0))
    typical = data[:, np.argsort(errors)[DRAWS // 2]]
    dip = max(0.0, float(np.median(dips)))
    return ImagedPair(case, imager, typical, float(np.median(errors)), dip)
