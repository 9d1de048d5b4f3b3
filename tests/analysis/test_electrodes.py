import json
import subprocess
import sys

import mne
import numpy as np
import pytest
from scalp_fields import TEN_TWENTY, degrees_between, direction

from analysis.coverage import measure_coverage
from analysis.electrodes import locate
from analysis.errors import AnalysisError
from analysis.scalp_map import ABOVE, BEHIND, interpolation_matrix
from analysis.sites import site_name, standard_positions
from analysis.sphere_fit import even_directions, fit_sphere
from daq.stream import DEFAULT_MONTAGE, DEFAULT_REFERENCE

THIRTEEN = [*DEFAULT_MONTAGE, DEFAULT_REFERENCE]


def real_head(names):
    info = mne.create_info(list(names), 100, "eeg").set_montage("colin27_1005")
    return {channel["ch_name"]: channel["loc"][:3].copy() for channel in info["chs"]}


@pytest.mark.parametrize(
    ("label", "site"),
    [
        *[(label, "Oz") for label in ("OZ", " oz ", "Oz..", "EEG Oz-Ref", "EEG OZ-LE", "Oz-Fz")],
        *[("T3", "T7"), ("t4", "T8"), ("EEG T5-REF", "P7"), ("T6-A2", "P8"), ("FPz", "Fpz")],
        *[("m1", "M1"), ("FCz Ref", "FCz"), ("EEG_POz (µV)", "POz")],
        *[(label, None) for label in ("EOG1", "Right AUX", "EEG 001", "Oz#2", "Oz-photo", "")],
    ],
)
def test_labels_name_their_site(label, site):
    assert site_name(label) == site


def test_names_give_mnes_positions_and_the_unknown_are_named():
    electrodes = locate(["oz", "Right AUX", "T3"])
    assert electrodes.names == ("oz", "T3")
    np.testing.assert_allclose(electrodes.directions, [direction("Oz"), direction("T7")])
    assert electrodes.unplaced == ("Right AUX",)
    assert "Right AUX" in electrodes.notes[0]


def test_all_of_mnes_sites_are_known_without_importing_it():
    expected = mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    code = (
        "import json, sys; from analysis.electrodes import locate; e = locate(sys.argv[1:]); "
        "assert 'mne' not in sys.modules; print(json.dumps(e.positions.tolist()))"
    )
    printed = subprocess.check_output([sys.executable, "-P", "-c", code, *expected, "NAS", "LPA"])
    np.testing.assert_allclose(json.loads(printed), list(expected.values()), atol=2e-5)


def test_a_bipolar_chain_has_no_positions():
    chain = ["Fp1-F7", "F7-T3", "T3-T5", "Cz"]
    assert list(standard_positions(chain)) == ["Cz"]
    assert locate(chain, real_head(TEN_TWENTY)).names == ("Cz",)


def test_two_names_for_one_place_leave_one_channel():
    electrodes = locate(["T7", "Oz", "T3"])
    assert electrodes.names == ("T7", "Oz")
    assert "T3" in electrodes.notes[0]


def test_given_positions_win_however_the_names_are_spelt():
    given = real_head(TEN_TWENTY)
    electrodes = locate(["EEG OZ-Ref", "t5"], given)
    np.testing.assert_array_equal(electrodes.positions, [given["Oz"], given["P7"]])
    assert electrodes.notes == ()


def test_a_site_known_only_by_name_joins_the_given_head():
    given = real_head([*TEN_TWENTY, "FCz"])
    truth = given.pop("FCz")
    electrodes = locate([*TEN_TWENTY, "FCz"], given)
    assert electrodes.by_name == ("FCz",)
    assert np.linalg.norm(electrodes.positions[-1] - truth) < 0.008


@pytest.mark.parametrize(
    ("spoil", "word"),
    [
        (lambda at: at * 1e3, "millimetres"),
        (lambda at: at * 1e2, "centimetres"),
        (lambda at: at / 1e3, "1,000"),
        (lambda at: at[[1, 0, 2]] * [1, -1, 1], "axes"),
        (lambda at: at * [-1, 1, 1], "axes"),
    ],
)
@pytest.mark.parametrize("names", [TEN_TWENTY, THIRTEEN], ids=["21", "13"])
def test_wrong_units_and_axes_are_mended_aloud(names, spoil, word):
    given = real_head(names)
    electrodes = locate(names, {name: spoil(at) for name, at in given.items()})
    np.testing.assert_allclose(electrodes.positions, list(given.values()), atol=1e-12)
    assert word in electrodes.notes[0]


def test_swapped_labels_and_stray_points_are_named():
    given = real_head(TEN_TWENTY)
    given["Oz"], given["Fz"] = given["Fz"], given["Oz"]
    given["C3"] = given["C3"] * 10
    notes = " ".join(locate(TEN_TWENTY, given).notes)
    assert "positions of C3" in notes
    assert "as given: Fz, Oz" in notes


def test_numbered_caps_are_not_taken_for_ten_twenty_names():
    given = mne.channels.make_standard_montage("biosemi128").get_positions()["ch_pos"]
    electrodes = locate(list(given), given)
    assert electrodes.notes == ()
    np.testing.assert_array_equal(electrodes.positions, list(given.values()))


def test_positions_of_no_head_are_refused():
    with pytest.raises(AnalysisError, match="fits no head"):
        locate(THIRTEEN, {name: at * 1e6 for name, at in real_head(THIRTEEN).items()})


def test_points_on_a_sphere_give_that_sphere():
    centre = np.array([0.003, -0.01, 0.05])
    sphere = fit_sphere(centre + 0.083 * np.array([direction(name) for name in THIRTEEN]))
    np.testing.assert_allclose([*sphere.centre, sphere.radius], [*centre, 0.083], atol=1e-6)


@pytest.mark.parametrize(
    "names", [THIRTEEN, THIRTEEN[:7], ["Oz", "Pz", "Cz", "Fz"], ["O1", "Oz", "O2", "Fz"]]
)
def test_few_sites_of_a_real_head_give_about_mnes_sphere_for_all(names):
    dense = mne.channels.make_standard_montage("biosemi64").ch_names
    info = mne.create_info(dense, 100, "eeg").set_montage("colin27_1005")
    radius, centre, _ = mne.bem.fit_sphere_to_headshape(info, ("eeg",), verbose="error")
    sphere = fit_sphere(np.array(list(real_head(names).values())))
    assert abs(sphere.radius - radius) < 0.008
    assert np.linalg.norm(sphere.centre - centre) < 0.015


def test_coverage_tells_the_default_montage_from_a_full_cap():
    cap = mne.channels.make_standard_montage("biosemi64").ch_names
    few, classic, many = (
        measure_coverage(locate(names).directions) for names in (THIRTEEN, TEN_TWENTY, cap)
    )
    assert [few.grade, classic.grade, many.grade] == ["sparse", "moderate", "dense"]
    assert "13 electrodes, mostly at the back" in few.statement
    assert "cannot fix a source's depth" in few.statement


def test_coverage_is_the_area_of_the_caps_around_the_electrodes():
    far_apart = locate(["Fz", "P3", "P4"]).directions
    three_caps = 3 * (1 - np.cos(np.radians(25)))
    assert measure_coverage(far_apart).fraction == pytest.approx(three_caps, abs=0.005)


def test_views_keep_left_on_the_left_and_invert_their_pixels():
    np.testing.assert_allclose(ABOVE.project(direction("T9")[None]), [[-90 / 110, 0]], atol=1e-4)
    assert ABOVE.project(direction("Fz")[None])[0, 1] > 0
    assert BEHIND.project(direction("O1")[None])[0, 0] < 0
    for view in (ABOVE, BEHIND):
        inside, directions = view.pixels(10)
        rows, columns = np.nonzero(inside)
        expected = np.column_stack([columns / 5 - 0.9, 0.9 - rows / 5])
        np.testing.assert_allclose(view.project(directions), expected, atol=1e-9)


def test_interpolation_meets_the_electrodes_and_follows_a_smooth_field():
    sites = locate(TEN_TWENTY).directions
    np.testing.assert_allclose(interpolation_matrix(sites, sites), np.eye(21), atol=1e-3)
    between = even_directions(300)[:100]
    slope = np.array([0.3, -0.8, 0.5])
    mapped = interpolation_matrix(sites, between) @ (sites @ slope + 2)
    np.testing.assert_allclose(mapped, between @ slope + 2, atol=0.05)


def test_mastoids_lie_behind_and_below_the_ears():
    left, right = locate(["M1", "M2"]).directions
    np.testing.assert_allclose(left, right * [-1, 1, 1])
    assert left[2] < 0
    assert degrees_between(left, direction("TP9")) < 12


@pytest.mark.parametrize("cap", ["biosemi128", "biosemi256"])
def test_a_lettered_cap_has_no_site_by_name_and_is_placed_by_its_positions(cap):
    positions = mne.channels.make_standard_montage(cap).get_positions()["ch_pos"]
    assert list(standard_positions([*positions, "Fpz"])) == ["Fpz"]
    assert not locate([name.lower() for name in positions], positions).unplaced


@pytest.mark.parametrize("cap", ["GSN-HydroCel-128", "GSN-HydroCel-64_1.0", "EGI_256"])
@pytest.mark.parametrize("side", [1, -1])
def test_a_numbered_net_that_is_turned_sideways_is_refused(cap, side):
    positions = mne.channels.make_standard_montage(cap).get_positions()["ch_pos"]
    assert not locate(list(positions), positions).unplaced
    turned = {name: (side * y, -side * x, z) for name, (x, y, z) in positions.items()}
    with pytest.raises(AnalysisError, match="turned by 90°"):
        locate(list(turned), turned)
