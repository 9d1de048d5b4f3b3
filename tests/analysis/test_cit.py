import numpy as np
import pytest
from numpy.polynomial.legendre import legder, legval
from scalp_fields import TEN_TWENTY, degrees_between, direction, radial_fields

from analysis import cit
from analysis.electrodes import locate
from analysis.errors import AnalysisError
from analysis.homogeneous import interior_potential, radial_potential, surface_potential
from analysis.sphere_fit import even_directions
from daq.stream import DEFAULT_MONTAGE, DEFAULT_REFERENCE
from veplab.papers.cit_study import CASES, run_case

THIRTEEN = [*DEFAULT_MONTAGE, DEFAULT_REFERENCE]
AROUND = even_directions(50)


def series(position, moment, directions, radius):
    """The Legendre series of a dipole in an insulated unit sphere, outside the dipole's radius."""
    depth = np.linalg.norm(position)
    axis = position / depth
    n = np.arange(1.0, 400)
    terms = depth ** (n - 1) * (radius ** -(n + 1) + (n + 1) / n * radius**n)
    cosines = directions @ axis
    radial = (moment @ axis) * legval(cosines, np.r_[0, n * terms])
    across = directions @ (moment - (moment @ axis) * axis)
    return radial + across * legval(cosines, legder(np.r_[0, terms]))


@pytest.mark.parametrize(("depth", "radius"), [(0.45, 0.63), (0.45, 1), (0.3, 0.4), (0.8, 0.95)])
def test_the_closed_forms_equal_the_legendre_series(depth, radius):
    axis, moment = AROUND[17], np.array([0.3, -1.0, 0.6])
    pairs = [
        (
            radial_potential(AROUND @ axis, depth, radius),
            series(depth * axis, axis, AROUND, radius),
        ),
        (surface_potential(depth * axis, moment, AROUND), series(depth * axis, moment, AROUND, 1)),
        (
            interior_potential(depth * axis, moment, radius * AROUND),
            series(depth * axis, moment, AROUND, radius),
        ),
    ]
    for closed, summed in pairs:
        np.testing.assert_allclose(closed, summed, atol=1e-10)


def test_equation_2_with_its_misprint_corrected():
    np.testing.assert_allclose(
        radial_potential(np.array([1, 0.5, 0, -1]), 0.45, 0.63),
        [32.97065147, -0.30143254, -1.21300627, -1.73061139],
        atol=1e-8,
    )


@pytest.mark.parametrize(
    ("case", "rank", "error", "tolerance"),
    [
        (CASES[0], 16, 0.024, 5e-4),
        (CASES[1], 16, 0.186, 5e-4),
        (CASES[2], 16, 0.37, 0.05),
        (CASES[3], 10, 0.491, 5e-4),
        (CASES[4], 25, 0.114, 5e-4),
    ],
    ids=[case.figure for case in CASES],
)
def test_the_papers_cases_match_a_separate_implementation(case, rank, error, tolerance):
    outcome = run_case(case)
    assert outcome.imager.rank == rank
    assert outcome.error == pytest.approx(error, abs=tolerance)
    assert outcome.separated == case.paper_separated


def test_weights_are_numpys_truncated_minimum_norm_solution():
    sites, layer = locate(TEN_TWENTY).directions, cit.paper_layer()
    data = np.random.default_rng(0).normal(size=21)
    expected = np.linalg.pinv(layer.potentials(sites, 1), rcond=0.05) @ data
    weights = cit.factorise(sites, layer, referenced=False).weights(data)
    np.testing.assert_allclose(weights, expected, atol=1e-12)


def test_a_window_equals_its_instants_whatever_the_reference():
    imager = cit.factorise(locate(THIRTEEN).directions, cit.even_layer(), 1e-15)
    data = np.random.default_rng(0).normal(size=(13, 5))
    singly = np.transpose([imager.image(column, AROUND, 0.6) for column in data.T])
    np.testing.assert_allclose(imager.image(data - data[3], AROUND, 0.6), singly, atol=1e-9)
    assert imager.rank == 12


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("names", "site"), [(THIRTEEN, "Oz"), (THIRTEEN, "O1"), (THIRTEEN, "PO4"), (TEN_TWENTY, "C3")]
)
def test_the_strongest_maximum_lies_over_the_source(names, site, sign):
    (field,) = sign * radial_fields(names, [(site, 0.7)])
    top = cit.factorise(locate(names).directions, cit.even_layer()).maxima(field, 0.6)[0]
    assert degrees_between(top.direction, direction(site)) < 8
    assert np.sign(top.value) == sign


def test_levelling_comes_nearer_the_true_zero_than_a_lopsided_average_reference():
    (field,) = radial_fields(THIRTEEN, [("Oz", 0.7)])
    imager = cit.factorise(locate(THIRTEEN).directions, cit.even_layer())
    error = imager.levelled(field - field.mean()) - field
    assert np.abs(error).max() < 0.6 * field.mean()


def test_two_sources_give_two_maxima_strongest_first():
    left, right = radial_fields(TEN_TWENTY, [("C3", 0.7), ("C4", 0.7)])
    imager = cit.factorise(locate(TEN_TWENTY).directions, cit.even_layer())
    first, second, *_ = imager.maxima(0.7 * left + right, 0.6)
    assert degrees_between(first.direction, direction("C4")) < 8
    assert degrees_between(second.direction, direction("C3")) < 8


def test_the_even_layer_images_an_occipital_source_better_than_the_papers():
    sites, outwards = locate(THIRTEEN).directions, direction("Iz")
    near = even_directions(2000)[even_directions(2000) @ outwards > 0.8]
    truth = series(0.35 * outwards, outwards, near, 0.6)
    scalp = series(0.35 * outwards, outwards, sites, 1)
    even, paper = (
        np.abs(cit.factorise(sites, layer).image(scalp, near, 0.6) - truth).mean()
        for layer in (cit.even_layer(), cit.paper_layer())
    )
    assert even < paper


@pytest.mark.parametrize("radius", [0.45, 0.3, 1.01, np.nan])
def test_no_image_at_or_inside_the_layer_or_outside_the_head(radius):
    with pytest.raises(AnalysisError, match="outside the layer"):
        cit.even_layer().potentials(AROUND, radius)


def test_the_papers_figure_8_is_warned_of_and_its_other_radii_are_not():
    assert "close to the layer" in cit.paper_layer().warning(0.46)
    assert cit.paper_layer().warning(0.57) is None
    assert cit.paper_layer(0.3).warning(0.4) is None


def test_the_noise_ratio_is_the_relative_error_within_limits():
    field = np.array([7.0, 3.0, 7.0, 3.0])
    assert [cit.noise_ratio_of(field, noise) for noise in (0, 0.2, 9)] == [0.001, 0.1, 0.25]
