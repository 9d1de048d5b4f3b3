"""The default head: where it puts a source, what it calls the place, and how sure it is."""

from dataclasses import replace

import mne
import nibabel
import numpy as np
import pytest
from dipole_fields import mne_lead_field, mne_sphere, montage_info
from nilearn import image
from nilearn.datasets import load_fsaverage

import veplab
from analysis.errors import AnalysisError
from analysis.head_models.onto_template import onto_template
from analysis.inverse.dipoles import fit_fixed, fit_moving
from analysis.mri import regions
from daq.errors import InputError
from daq.stream import DEFAULT_MONTAGE
from hil_sim.head import sites
from hil_sim.response import response_to
from hil_sim.scenario import ResponseSettings
from veplab.localising.average import from_evoked
from veplab.localising.inverse.equivalent_dipoles import DipoleOptions, marks
from veplab.localising.inverse.problem import SourceOptions, pose

FEW = [*DEFAULT_MONTAGE, "Fz"]
WHOLE = mne.channels.make_standard_montage("biosemi64").ch_names
# From the middle of MNE's sphere, which is not the head that the analysis has.
RIGHT, LEFT = np.array([[0.03, -0.062, -0.004], [-0.03, -0.062, -0.004]])


def evoked_by(places, names=WHOLE, snr=10):
    """Radial dipoles, in two instants of which the first is noise."""
    conductor, places = mne_sphere("biosemi64"), np.array(places)
    gain = mne_lead_field(montage_info("biosemi64"), conductor, conductor["r0"] + places)
    field = np.einsum("esc,sc->e", gain, places)
    data = np.outer(field / field.std(), [0, 1]) + np.random.default_rng(0).normal(
        0, 1 / snr, (64, 2)
    )
    return mne.EvokedArray(2e-6 * data, mne.create_info(WHOLE, 1000, "eeg")).pick(names)


def posed(places, names=WHOLE, snr=10):
    options = SourceOptions(average=None, noise_uv=2 / snr)
    return pose(from_evoked(evoked_by(places, names, snr)), options)


def fitted(problem, count=None):
    (fit,) = fit_moving(problem.search, problem.data, count)
    return [mark.place for mark in marks(problem, fit)]


def in_mni(place):
    return 1e3 * place.model.to_mni(place.position)


@pytest.mark.parametrize(
    ("mni_mm", "name"),
    [
        ((12, -82, 6), "right occipital lobe, pericalcarine cortex"),
        ((-20, -88, 30), "left occipital lobe, superior gyrus"),
        ((-38, -20, 58), "left frontal lobe, precentral gyrus"),
        ((40, -50, -18), "right temporal lobe, fusiform gyrus"),
        ((-8, -55, 45), "left parietal lobe, precuneus"),
    ],
)
def test_well_known_places_have_their_names(mni_mm, name):
    place = np.array(mni_mm) / 1e3
    assert regions.region(place, place[None]) == name


def test_a_name_is_no_finer_than_the_cloud_allows():
    def name(mni_mm, *spread_mm):
        cloud = np.random.default_rng(0).normal(mni_mm, spread_mm, (500, 3))
        return regions.region(np.array(mni_mm) / 1e3, cloud / 1e3)

    assert name((16, -88, 4), 6) == "right occipital lobe"
    assert name((3, -88, 4), 6) == "left or right occipital lobe"
    assert name((16, -85, 25), 6, 15, 6) == "right occipital or parietal lobe"
    assert name((42, -15, 10), 5, 40, 30) == "right hemisphere, lobe not determined"
    assert name((0, -15, 10), 60) == "not determined"


def test_one_source_gets_one_dipole_and_two_get_a_mirrored_pair():
    (one,) = fitted(posed([LEFT]))
    assert one.region.startswith("left occipital")
    both = posed([LEFT, RIGHT])
    left, right = sorted(map(in_mni, fitted(both)), key=lambda at: at[0])
    assert np.linalg.norm(left - in_mni(one)) < 12
    assert left * (-1, 1, 1) == pytest.approx(right, abs=6)
    assert len(fitted(both, 1)) == 1
    assert len(fitted(posed([LEFT]), "pair")) == 2
    fixed = fit_fixed(both.search, np.outer(both.data, [1, 2, 1]), None)
    assert np.sort(1e3 * both.model.to_mni(fixed.positions)[:, 0]) == pytest.approx(
        [left[0], right[0]], abs=8
    )


def test_two_free_dipoles_on_the_cortex_each_have_their_own_region():
    places = fitted(posed([LEFT, (0.04, 0.035, 0.04)], snr=30), 2)
    left, right = sorted(place.region for place in places)
    assert left.startswith("left occipital") and right.startswith("right frontal")


def test_the_uncertainty_grows_with_noise_and_with_the_distance_from_the_electrodes():
    (sure,), (noisy,) = fitted(posed([RIGHT], FEW), 1), fitted(posed([RIGHT], FEW, snr=2), 1)
    assert 0.015 < sure.radius < 0.035 < noisy.radius  # The template alone gives the first.
    far = [(0.05, 0.02, -0.01)]
    (few,), (many,) = fitted(posed(far, FEW, snr=10), 1), fitted(posed(far, snr=10), 1)
    assert 1.3 * many.radius < few.radius > np.linalg.norm(in_mni(few) - in_mni(many)) / 1e3


def test_no_source_lies_in_the_corpus_callosum_or_the_cerebellum():
    model = posed([RIGHT], FEW).model
    places = 1e3 * model.to_mni(model.sources.positions)
    for outside in (0, -15, 22), (0, -15, 5), (15, -65, -35):
        assert np.linalg.norm(places - outside, axis=1).min() > 7


def test_a_pair_is_refused_where_too_few_electrodes_cannot_fix_it():
    problem = posed([LEFT, RIGHT], FEW[:8], snr=100)
    assert len(fitted(problem)) == 1
    with pytest.raises(AnalysisError, match="10 electrodes"):
        fitted(problem, "pair")
    assert DipoleOptions(average=None, count="2").count == 2
    with pytest.raises(InputError, match="1 to 8, or pair"):
        veplab.fit_dipoles(evoked_by([LEFT]), count="two")


def test_the_currents_open_in_mne_and_nilearn_where_the_result_says(tmp_path, undrawn):
    result = veplab.current_density(evoked_by([RIGHT], FEW), noise_uv=0.2, out=tmp_path)
    assert result.values["region"].startswith("right occipital")
    estimate, peak = result.to_mne(), result.values["peak_mni_mm"]
    white = load_fsaverage("fsaverage5")["white_matter"].parts["right"].coordinates
    assert estimate.subject == "fsaverage"
    assert white[estimate.get_peak("rh")[0]] == pytest.approx(peak, abs=0.01)
    volume = image.load_img(tmp_path / "inverse-mnls.nii.gz")
    voxel = np.unravel_index(volume.get_fdata().argmax(), volume.shape)
    assert image.coord_transform(*voxel, volume.affine) == pytest.approx(peak, abs=1.6)
    assert nibabel.nifti1.xform_codes.label[int(volume.header["sform_code"])] == "mni"


@pytest.mark.parametrize("code", ["reversal", "onset", "flash"])
def test_the_simulated_sources_lie_in_each_hemispheres_visual_cortex(code):
    to_mni = onto_template(WHOLE, 0.098 * sites(WHOLE)[:-1])
    for component in response_to(code, ResponseSettings(), ("Oz",)).components:
        places = to_mni(np.array([dipole.position_m for dipole in component.dipoles]))
        assert regions.lobes(places) == ["occipital"] * 2
        assert places[0, 0] < -0.01 < 0.01 < places[1, 0]


def test_without_a_clear_peak_the_time_is_that_of_the_response_and_not_of_alpha(tmp_path):
    evoked = evoked_by([RIGHT], FEW)
    alpha = np.linspace(-2e-5, 2e-5, len(FEW))
    data = np.zeros((len(FEW), 300))
    data[:, 100], data[:, 150], data[:, 280] = evoked.data[:, 1], alpha, 2 * evoked.data[:, 1]
    noise = np.outer(alpha, alpha) + 1e-14 * np.eye(len(FEW))
    mne.Covariance(noise, evoked.ch_names, [], [], 1000).save(tmp_path / "a-cov.fif")
    average = from_evoked(mne.EvokedArray(data, evoked.info))
    average = replace(average, has_response=True, peak_window_s=(0.07, 0.22))
    assert pose(average, SourceOptions(average=None, cov=tmp_path / "a-cov.fif")).time_ms == 100


def test_the_pooled_p1_and_n1_of_ten_people_are_posterior(public_data, tmp_path, undrawn):
    files = sorted((public_data / "people" / "onset").glob("*-epo.fif"))
    epochs = mne.concatenate_epochs([mne.read_epochs(file, verbose="error") for file in files])
    epochs.apply_baseline((0, 0.05), verbose="error").crop(0, 0.25)
    mne.compute_covariance(epochs, keep_sample_mean=False, verbose="error").save(
        tmp_path / "a-cov.fif"
    )
    for time_ms in 102, 175:
        given = {"cov": tmp_path / "a-cov.fif", "time_ms": time_ms}
        found = veplab.fit_dipoles(epochs.average(), **given).values
        assert found["pair"]
        assert all(each["position_mni_mm"][1] < -50 for each in found["dipoles"])
        assert veplab.current_density(epochs.average(), **given).values["centre_mni_mm"][1] < -50
