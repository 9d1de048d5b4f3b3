import json
from pathlib import Path

import head_images
import in_process
import mne
import nibabel
import numpy as np
import pytest
from dipole_fields import info_at
from head_images import changed, phantom, phantom_surfaces, stored_layers, upper_distances_mm
from scipy.spatial import KDTree

from analysis.errors import AnalysisError
from analysis.head_models import bem
from analysis.head_models.mesh import transformed
from analysis.head_models.surface_files import read_surface
from analysis.mri import atlas, segmentation
from analysis.mri.alignment import Alignment
from analysis.mri.volume import TO_MM, read_volume
from daq.errors import InputError
from veplab.api.anatomy import anatomy
from veplab.localising import own_head


@pytest.fixture(scope="module")
def subject(tmp_path_factory):
    """From a tilted phantom of 3 mm with a neck, noise and a bias field, stored back to front."""
    work = tmp_path_factory.mktemp("subjects")
    image = head_images.reoriented(head_images.spoiled(phantom()))
    nibabel.save(nibabel.MGHImage(image.get_fdata(dtype="f4"), image.affine), work / "T1.mgz")
    in_process.invoke("anatomy", work / "T1.mgz", "--out", work / "anna")
    return work / "anna"


@pytest.fixture
def segmented(tmp_path, monkeypatch):
    """Without the cortex, and without the search for the head where its `pose` is given."""
    monkeypatch.setattr(segmentation, "white_surfaces", lambda *arguments: [])
    monkeypatch.setattr(segmentation, "_judge_cortex", lambda *arguments: [])

    def segment(image, pose=None):
        if pose is not None:
            known = Alignment(np.linalg.inv(TO_MM) @ pose @ TO_MM, 0.9)
            monkeypatch.setattr(segmentation, "align", lambda image: known)
        nibabel.save(image, tmp_path / "T1.nii")
        return segmentation.segment(read_volume(tmp_path / "T1.nii")[0])

    return segment


def test_the_layers_are_the_phantoms_and_mne_accepts_them(subject):
    for found, true in zip(stored_layers(subject), phantom_surfaces(), strict=True):
        assert np.percentile(upper_distances_mm(found, true), 95) < 2.5
    assert len(mne.make_bem_model("anna", 3, subjects_dir=subject.parent, verbose="error")) == 3
    result = json.loads((subject / "anatomy.json").read_text("utf-8"))
    assert result["warnings"] == []
    assert result["thickness_mm"]["skull"] == pytest.approx(7 * 0.93, abs=1.5)  # POSE shrinks it.
    image = nibabel.load(subject / "mri" / "T1.mgz")
    shift = image.affine - image.header.get_vox2ras_tkr()
    np.testing.assert_allclose(shift[:3], np.c_[np.zeros((3, 3)), result["c_ras_mm"]], atol=1e-3)


def test_the_sheet_lies_in_grey_matter_with_normals_that_leave_the_white(subject):
    sheet = mne.read_source_spaces(subject / "bem" / "sheet-src.fif", verbose="error")[0]
    assert 0.002 < np.median(KDTree(sheet["rr"]).query(sheet["rr"], 4)[0][:, 3]) < 0.005
    left = read_surface(subject / "surf" / "lh.sheet")
    points = sheet["rr"] + left.origin
    grey = head_images.phantom_share("grey", points)
    assert np.median(grey) > 0.55
    inward, outward = (
        head_images.phantom_share("white", points + d * sheet["nn"]) for d in (-0.002, 0.002)
    )
    assert np.mean(inward > outward) > 0.8
    in_atlas = transformed(
        1e3 * (left.mesh.vertices + left.origin), np.linalg.inv(head_images.POSE)
    )
    assert np.percentile(in_atlas[:, 0], 99) < 8
    assert np.mean((in_atlas[:, 1] < -50) & (in_atlas[:, 2] < -30)) < 0.002  # The cerebellum.


def test_a_dipole_is_found_in_the_image_with_no_transform(subject, tmp_path, monkeypatch):
    monkeypatch.setattr(bem, "_DIVISIONS", [5])  # The full meshes are tested on three spheres.
    monkeypatch.setattr(bem, "_SHARES", [1])
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *arguments, **options: None)
    layers, names = phantom_surfaces(), mne.channels.make_standard_montage("biosemi64").ch_names
    middle, to_head = layers[0].middle(), nibabel.affines.from_matvec(np.eye(3), (0, 0, 0.04))
    sites = transformed(np.array([atlas.sites()[n] for n in names]), np.linalg.inv(atlas.to_head()))
    places = layers[2].projected(middle, transformed(1e3 * sites, head_images.POSE) / 1e3)
    source = middle + np.array([[0.025, -0.045, 0.01]])
    head = bem.boundary_element_head(layers, bem.CONDUCTIVITIES, places, np.eye(4))
    info = info_at(transformed(places - middle, to_head))
    mne.rename_channels(info, dict(zip(info.ch_names, names, strict=True)))
    data = head.lead_field(source)[:, 0] @ np.array([[1e-8], [-2e-8], [1e-8]])
    mne.EvokedArray(data, info).save(tmp_path / "a-ave.fif", verbose="error")
    options = ("--subject", subject, "--spacing", 14, "--out", tmp_path, "--json")
    result = in_process.invoke("analyze", "dipole", tmp_path / "a-ave.fif", *options)
    assert np.linalg.norm(result["dipoles"][0]["position_mri_mm"] - 1e3 * source) < 6
    in_mni = transformed(1e3 * source, np.linalg.inv(head_images.POSE))
    assert np.linalg.norm(result["dipoles"][0]["position_mni_mm"] - in_mni) < 7
    assert result["electrode_fit"]["misfit_mm"] < 3
    assert "Drawn on the MRI of anna" in (tmp_path / "dipole.html").read_text("utf-8")


def test_a_real_head_with_coarse_voxels_noise_bias_and_a_wrong_header(public_data, segmented):
    folder, turn = public_data / "anatomy", np.eye(4)[[1, 2, 0, 3]]
    image = head_images.spoiled(
        head_images.resampled(nibabel.load(folder / "single_subj_T1.nii"), 3)
    )
    found = segmented(changed(image, move=turn))
    true = read_surface(folder / "iskull_2562.surf.gii").mesh
    assert np.median(upper_distances_mm(found.layers.meshes[0].moved(turn.T), true)) < 3
    assert ["left and right may be swapped" in each for each in found.warnings] == [True]


def test_a_missing_crown_is_carried_on_with_a_warning_and_wrong_fiducials_are_refused(segmented):
    found = segmented(phantom().slicer[:, :, :66], head_images.POSE)
    assert "cut off" in found.warnings[0]
    assert upper_distances_mm(found.layers.meshes[2], phantom_surfaces()[2]).max() < 8

    lpa, nasion, rpa = map(tuple, transformed(1e3 * atlas.fiducials(), head_images.POSE))
    right = own_head.AnatomyOptions(image="T1", lpa=lpa, nasion=nasion, rpa=rpa)
    np.testing.assert_allclose(1e3 * own_head._fiducials(found, right), [lpa, nasion, rpa])
    with pytest.raises(InputError, match=r"--lpa lies 1\d\d mm from"):
        own_head._fiducials(found, right.model_copy(update={"lpa": rpa, "rpa": lpa}))


@pytest.mark.parametrize(
    ("tissues", "slices", "words"),
    [
        (head_images.FLAIR, None, "not a T1"),
        (head_images.STRIPPED, None, "no scalp"),
        (head_images.T1, 48, "cut off too far"),
    ],
)
def test_an_unusable_head_is_refused(segmented, tissues, slices, words):
    with pytest.raises(AnalysisError, match=words):
        segmented(phantom(tissues).slicer[:, :, :slices], head_images.POSE)


@pytest.mark.parametrize(
    ("shape", "voxel_mm", "words"),
    [
        ((40, 40), 4, "three dimensions"),
        ((40, 40, 40, 2), 4, "one volume"),
        ((40, 40, 5), 4, "cut off too far"),
        ((40, 40, 40), 0.004, "voxel size and unit"),
        ((30, 30, 30), 8, "too coarse"),
        ((40, 40, 40), 4, "blank"),
    ],
)
def test_an_unusable_file_is_refused_and_leaves_no_folder(tmp_path, shape, voxel_mm, words):
    image = nibabel.Nifti1Image(np.full(shape, np.nan), np.diag([voxel_mm] * 3 + [1]))
    nibabel.save(image, tmp_path / "T1.nii")
    with pytest.raises(AnalysisError, match=words):
        anatomy(tmp_path / "T1.nii", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_an_image_of_something_else_is_refused(segmented):
    with pytest.raises(AnalysisError, match="No T1 image of a whole head"):
        segmented(
            nibabel.Nifti1Image(np.random.default_rng(0).random((30,) * 3), np.diag([3, 3, 3, 1]))
        )


def test_units_are_read_and_an_image_without_an_orientation_is_refused(tmp_path):
    image = nibabel.Nifti1Image(np.eye(50)[..., None, None] * np.ones((50, 1)), None)
    image.header.set_zooms((0.003, 0.003, 0.003, 1))
    image.header.set_xyzt_units("meter")
    nibabel.save(image, tmp_path / "T1.nii")
    nibabel.save(nibabel.AnalyzeImage(image.get_fdata(), np.diag([3, 3, 3, 1])), tmp_path / "a.img")
    for name in ("T1.nii", "a.img"):
        with pytest.raises(AnalysisError, match="neither an sform nor a qform"):
            read_volume(tmp_path / name)
    image.set_sform(np.diag([0.003, 0.003, 0.003, 1]))
    nibabel.save(image, tmp_path / "T1.nii")
    np.testing.assert_allclose(read_volume(tmp_path / "T1.nii")[0].voxel, 0.003)


@pytest.mark.parametrize(("qform", "sform"), [(1, 1), (-1, -1), (1, -1), (-1, 1)])
def test_transforms_that_mirror_each_other_are_refused_until_one_is_kept(
    tmp_path, monkeypatch, qform, sform
):
    image = nibabel.Nifti1Image(np.eye(50)[..., None] * np.ones(50), None)
    image.header.set_qform(np.diag([3 * qform, 3, 3, 1]), 1)
    image.header.set_sform(np.diag([3 * sform, 3, 3, 1]), 2)
    monkeypatch.chdir(tmp_path)
    nibabel.save(image, path := Path("T1.nii.gz"))
    if qform != sform:
        with pytest.raises(AnalysisError, match=r"mirror each other.*dcm2niix"):
            read_volume(path)
        manual = (Path(__file__).parents[3] / "docs" / "anatomy.md").read_text("utf-8")
        exec(manual.split("## Left and right")[1].split("```")[1].removeprefix("python"), {})
        path = Path("T1-oriented.nii.gz")
    volume, warnings = read_volume(path)
    assert (volume.affine[0, 0], warnings) == (pytest.approx(0.003 * qform), [])


def test_bad_requests_are_refused_before_any_work(subject, tmp_path):
    (tmp_path / "T1.nii.gz").write_text("no image")
    with pytest.raises(AnalysisError, match=r"Cannot read .*T1"):
        anatomy(tmp_path / "T1.nii.gz", out=tmp_path)
    with pytest.raises(InputError, match="never overwritten"):
        anatomy(tmp_path / "T1.nii.gz", out=subject)
    with pytest.raises(InputError, match="all three"):
        anatomy(tmp_path / "T1.nii.gz", out=tmp_path, nasion=(0, 85, -35))
