import json
from dataclasses import replace

import in_process
import mne
import nibabel
import numpy as np
import pytest
from dipole_fields import (
    COURSES,
    TIMES,
    electrodes_of,
    evoked,
    mne_sphere,
    montage_info,
    truth,
    worst_miss_mm,
)
from flag_codes import codes

from analysis.errors import AnalysisError
from analysis.head_models.mesh import transformed, unit_ball
from analysis.inverse.dipoles import fit_moving
from daq.errors import InputError
from veplab.localising.average import from_evoked
from veplab.localising.inverse.problem import SourceOptions, pose
from veplab.localising.inverse.reconstruction import Tuning, reconstruct

FIRST = truth()[:1]


def coarse(**options):
    return SourceOptions(average=None, head="sphere", spacing_mm=14, **options)


def invoke(name, *arguments):
    return in_process.invoke("analyze", name, "a-ave.fif", *arguments, "--out", "out", "--json")


def in_sphere(name, *arguments):
    return invoke(name, "--head", "sphere", *arguments)


def places(result):
    return np.array([entry["position_mm"] for entry in result["dipoles"]]) / 1e3


def brightest_mm(path):
    image = nibabel.load(path)
    voxel = np.unravel_index(image.get_fdata().argmax(), image.shape)
    return nibabel.affines.apply_affine(image.affine, voxel[:3])


@pytest.fixture(autouse=True)
def _average(tmp_path, monkeypatch, undrawn):
    monkeypatch.chdir(tmp_path)
    # Figures are built here, and rendered in test_brain_pictures.py.
    evoked().save("a-ave.fif", verbose="error")


def test_the_real_command_separates_two_sources_by_itself(veplab_cli):
    result = json.loads(
        veplab_cli("analyze", "music", "a-ave.fif", "--head", "sphere", "--json").stdout
    )
    assert result["patterns"] == len(result["dipoles"]) == 2
    assert worst_miss_mm(places(result), truth()) < 2
    assert result["warnings"] == []


@pytest.mark.parametrize("kind", ["colin27_1020", "GSN-HydroCel-128", "spherical_1010"])
def test_mnes_dipoles_are_found_within_2_mm_on_any_montage(kind):
    average = from_evoked(evoked(np.eye(2, len(TIMES), 100), 0, kind))
    problem = pose(average, coarse(window_ms=(100, 102)))
    found = np.vstack([fit.positions for fit in fit_moving(problem.search, problem.data)])
    assert worst_miss_mm(found, truth(kind)) < 2


@pytest.mark.parametrize("noise", [(), ("--noise-uv", 0.02)])
def test_a_blink_projection_moves_no_source(noise):
    average = evoked().set_eeg_reference(projection=True, verbose="error")
    blink = np.exp(-np.linalg.norm(electrodes_of(average.info) - (0, 0.1, 0), axis=1) / 0.05)
    blink /= np.linalg.norm(blink)
    vector = {"nrow": 1, "ncol": len(blink), "row_names": None, "col_names": average.ch_names}
    average.add_proj(
        mne.Projection(data={**vector, "data": blink[None]}, desc="blink"), verbose="error"
    )
    average.save("a-ave.fif", overwrite=True, verbose="error")
    result = in_sphere("music", "--spacing", 14, *noise)
    assert worst_miss_mm(places(result), truth()) < 2
    assert result["residual_over_noise"] == pytest.approx(1, abs=0.15)


def test_a_centre_that_could_be_anywhere_is_said_to_be():
    def warnings(noise, channels):
        average = replace(from_evoked(evoked(noise=noise).pick(channels)), has_response=True)
        problem = pose(average, coarse(time_ms=100, noise_uv=noise * 1e6))
        return codes(reconstruct(problem, "loreta", Tuning()).warnings())

    assert "imprecise" in warnings(1e-5, ["Oz", "O1", "O2", "Pz", "Fz"])
    assert "imprecise" not in warnings(2e-8, "eeg")


def test_an_average_of_one_sample_is_its_own_window():
    evoked().crop(0.1, 0.1).save("a-ave.fif", overwrite=True, verbose="error")
    assert (
        worst_miss_mm(places(in_sphere("dipole", "--window", 100, 100, "--spacing", 14)), FIRST) < 2
    )


def test_a_moving_dipole_has_a_track_that_mne_opens():
    result = in_sphere("dipole", "--window", 96, 144, "--spacing", 14)
    assert worst_miss_mm(places(result), FIRST) < 2
    assert worst_miss_mm(places(result["track"][-1]), truth()[1:]) < 2
    stored = mne.read_dipole("out/dipole-fit.dip", verbose="error")
    np.testing.assert_allclose(stored.times, np.arange(96, 145, 2) / 1e3)
    assert worst_miss_mm(stored.pos[[2, -1]], truth()) < 2
    assert stored.amplitude[2] == pytest.approx(30e-9, rel=0.05)


def test_all_methods_are_compared_and_their_files_open():
    result = in_sphere("inverse", "--method", "all", "--time", 100, "--spacing", 10)
    assert len(result["methods"]) == 7
    assert {"mnls", "l1-irls", "l1-sparse", "dipole"} <= set(result["agree"])
    assert worst_miss_mm([np.array(result["centre_mm"]) / 1e3], FIRST) < 10
    space = mne.read_source_spaces("out/inverse-src.fif", verbose="error")
    for name, entry in list(result["methods"].items())[:6]:
        assert np.linalg.norm(entry["centre_mm"] - FIRST * 1e3) < entry["uncertainty_mm"] < 65
        in_mni = brightest_mm(f"out/inverse-{name}-mni.nii.gz")
        assert in_mni == pytest.approx(entry["peak_mni_mm"], abs=7)
        estimate = mne.read_source_estimate(f"out/inverse-{name}-vl.stc")
        assert space[0]["rr"][estimate.get_peak()[0]] * 1e3 == pytest.approx(
            entry["peak_mm"], abs=0.1
        )
        assert brightest_mm(f"out/inverse-{name}.nii.gz") == pytest.approx(
            entry["peak_mm"], abs=0.1
        )


def test_currents_along_the_templates_normals_have_a_sign():
    result = invoke(
        "inverse",
        "--method",
        "loreta",
        "--sources",
        "cortex-normals",
        "--window",
        96,
        104,
    )
    assert np.linalg.norm(result["centre_mm"] - FIRST * 1e3) < 25
    estimate = mne.read_source_estimate("out/inverse-loreta")
    assert estimate.data.shape[1] == 5
    assert estimate.data.min() < 0 < estimate.data.max()
    x, y, _ = brightest_mm("out/inverse-loreta.nii.gz")
    assert x > 0 and y < -60  # The right occipital lobe, in MNI coordinates.


def test_a_subjects_own_cortex_holds_the_dipole_and_places_the_nifti(tmp_path):
    to_head, ball = np.eye(4), unit_ball(8)
    to_head[:3, 3] = (0, 0.03, 0.04)
    volume = {"head": np.array([2, 0, 20]), "valid": "1", "filename": "T1.mgz", "cras": (5, -9, 3)}
    volume |= dict.fromkeys(("volume", "voxelsize", "xras", "yras", "zras"), (1, 1, 1))
    right = 0.022 * (ball.vertices - ball.vertices[ball.vertices[:, 1].argmin()]) + FIRST
    for name, vertices in (("lh.white", right - (0.05, 0, 0)), ("rh.white", right)):
        in_mri = transformed(vertices, np.linalg.inv(to_head)) * 1e3
        nibabel.freesurfer.write_geometry(name, in_mri, ball.triangles, volume_info=volume)
    mne.write_trans("a-trans.fif", mne.transforms.Transform("mri", "head", to_head))
    own = (
        "--subject",
        tmp_path,
        "--trans",
        "a-trans.fif",
        "--head",
        "sphere",
        "--sources",
        "cortex",
    )
    assert (
        worst_miss_mm(places(invoke("music", *own, "--window", 80, 104, "--dipoles", 2)), FIRST)
        < 0.1
    )
    expected = (FIRST[0] - to_head[:3, 3]) * 1e3 + volume["cras"]
    assert brightest_mm("out/music-scan.nii.gz") == pytest.approx(expected, abs=1.6)


def test_a_forward_solution_is_interpolated_between_its_points():
    controller, info = mne_sphere(), montage_info()
    space = mne.setup_volume_source_space(pos=10, sphere=controller, verbose="error")
    forward = mne.make_forward_solution(info, None, space, controller, verbose="error")
    forward["sol"]["data"][:, :3] = forward["_orig_sol"][:, :3] = np.nan
    forward.pick_channels(info.ch_names[:0:-1], ordered=True).save("a-fwd.fif", verbose="error")
    result = invoke("dipole", "--forward", "a-fwd.fif", "--time", 100)
    assert worst_miss_mm(places(result), FIRST) < 2
    assert "lacks them: Fp1" in result["warnings"][0]


def test_a_forward_solution_on_a_cortex_keeps_its_vertices_and_normals(tmp_path):
    ball, controller = unit_ball(6), mne_sphere()
    (tmp_path / "own" / "surf").mkdir(parents=True)
    for side, shift in (("lh", (-0.05, 0, 0)), ("rh", (0, 0, 0))):
        vertices = 1e3 * (0.015 * ball.vertices + FIRST + (0, 0.015, 0) + shift)
        mne.write_surface(f"own/surf/{side}.white", vertices, ball.triangles)
    space = mne.setup_source_space("own", "all", subjects_dir=".", add_dist=False, verbose="error")
    forward = mne.make_forward_solution(montage_info(), None, space, controller, verbose="error")
    forward.save("a-fwd.fif", verbose="error")
    problem = pose(
        from_evoked(evoked()),
        SourceOptions(average=None, sources="cortex-normals", forward=tmp_path / "a-fwd.fif"),
    )
    fixed = mne.convert_forward_solution(forward, force_fixed=True, use_cps=False, verbose="error")
    np.testing.assert_allclose(problem.model.lead_field[..., 0], fixed["sol"]["data"], atol=1e-3)
    result = invoke(
        "inverse", "--forward", "a-fwd.fif", "--method", "loreta", "--laplacian", "uniform"
    )
    assert np.linalg.norm(result["centre_mm"] - FIRST * 1e3) < 20
    assert mne.read_source_estimate("out/inverse-loreta").get_peak()[0] in space[1]["vertno"]


@pytest.mark.parametrize("method", ["mnls", "l1-sparse"])
@pytest.mark.parametrize(
    ("misfit", "expected"), [(0.2, ["overfitted"]), (1, []), (5, ["poor-fit"])]
)
def test_a_wrong_misfit_is_warned_of(method, misfit, expected):
    problem = pose(from_evoked(evoked()), coarse())
    warnings = reconstruct(problem, method, Tuning(misfit=misfit)).warnings()
    assert [flag.code for flag in warnings] == expected


@pytest.mark.parametrize("method", ["mnls", "l1-sparse"])
@pytest.mark.parametrize("rule", ["gcv", "l-curve"])
def test_the_blind_rules_ignore_the_stated_noise(method, rule):
    average, found = from_evoked(evoked(noise=5e-7)), []
    for level_uv in (0.1, 0.5):
        problem = pose(average, coarse(time_ms=100, noise_uv=level_uv))
        found.append(reconstruct(problem, method, Tuning(rule=rule)).solution.currents)
    np.testing.assert_allclose(*found, atol=1e-14)


@pytest.mark.parametrize("method", ["loreta", "l1-irls"])
def test_noise_alone_gives_no_source_or_at_a_placed_peak_a_wide_uncertainty(method):
    noise, options = from_evoked(evoked(0 * COURSES)), coarse(time_ms=100, noise_uv=0.05)
    with pytest.raises(InputError, match="no larger than their noise"):
        pose(noise, options)
    problem = pose(replace(noise, peak_s=0.1), options)
    assert problem.warnings()[0].code == "noisy"
    assert reconstruct(problem, method, Tuning()).centre.radius > 0.04


def test_one_dipole_for_two_sources_is_warned_of():
    result = in_sphere("dipole", "--time", 120, "--spacing", 14, "--dipoles", 1)
    assert "poor-fit" in codes(result["flags"])
    assert result["warnings"] == [flag["text"] for flag in result["flags"]]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--forward a-ave.fif", "Cannot read a-ave.fif"),
        ("--forward a-ave.fif --head bem", "its own head"),
        ("--cov a-ave.fif", "Cannot read a-ave.fif"),
        ("--cov a-ave.fif --noise-uv 1", "Leave one out"),
        ("--subject .", "Give --trans"),
        ("--trans a-ave.fif", "belongs to --subject"),
        ("--radii 80,90", "one conductivity for each"),
        ("--conductivities 1,1", "three positive"),
        ("--sources cortex --spacing 10", "--spacing is for a grid"),
        ("--head bem --radii 80,90", "--radii is for the sphere"),
        ("--bound-nam 5", "belongs to --method l1-sparse"),
        ("--method l1-sparse --regularisation 100 --spacing 14 --head sphere", "found no current"),
        ("--time 900", "outside"),
    ],
)
def test_bad_options_are_refused_with_a_remedy(options, words):
    with pytest.raises((InputError, AnalysisError), match=words):
        invoke("inverse", *options.split())


def test_an_instant_without_a_signal_is_refused():
    with pytest.raises(InputError, match="no source to find"):
        pose(from_evoked(evoked(COURSES * (TIMES > 0), 0)), coarse(time_ms=-50))
