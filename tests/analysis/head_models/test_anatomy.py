import mne
import nibabel
import numpy as np
import pytest
from dipole_fields import electrodes_of, info_at, mne_lead_field, montage_info
from scipy.spatial.transform import Rotation

from analysis.errors import AnalysisError
from analysis.head_models import anatomy, bem
from analysis.head_models.mesh import Mesh, transformed, unit_ball
from analysis.head_models.sources import cortex
from analysis.head_models.subject import read_subject
from analysis.head_models.surface_files import read_surface, read_transform
from analysis.sphere import Sphere
from analysis.sphere_fit import even_directions

CONDUCTIVITIES = (0.33, 0.0042, 0.33)
TO_HEAD = np.eye(4)
TO_HEAD[:3] = np.c_[Rotation.from_euler("xz", (0.2, 0.1)).as_matrix(), (0.002, 0.03, 0.04)]


def ball(radius, divisions=4):
    unit = unit_ball(divisions)
    return Mesh(unit.vertices * radius, unit.triangles)


def write_gifti(path, vertices, triangles):
    arrays = [
        nibabel.gifti.GiftiDataArray(vertices.astype(np.float32), "pointset"),
        nibabel.gifti.GiftiDataArray(triangles.astype(np.int32), "triangle"),
    ]
    nibabel.save(nibabel.GiftiImage(darrays=arrays), path)


def write_transform(path, frames, affine):
    mne.write_trans(path, mne.transforms.Transform(*frames, affine), overwrite=True)
    return path


def test_three_spheres_from_files_agree_with_the_series_to_5_percent(tmp_path):
    inner, outer, scalp = (ball(radius, 24) for radius in (85, 91, 98))
    (tmp_path / "bem").mkdir()
    mne.write_surface(tmp_path / "bem" / "inner_skull.surf", inner.vertices, inner.triangles)
    write_gifti(tmp_path / "outer_skull.surf.gii", outer.vertices, outer.triangles[:, ::-1])
    write_gifti(tmp_path / "scalp.gii", scalp.vertices / 1000, scalp.triangles)
    trans = write_transform(tmp_path / "a-trans.fif", ("head", "mri"), np.linalg.inv(TO_HEAD))
    subject = read_subject(tmp_path, read_transform(trans), layers=True, cortex=False)
    centre = TO_HEAD[:3, 3]
    electrodes = centre + 0.098 * even_directions(110)[:81]
    subject.check_fit(electrodes)
    with pytest.raises(AnalysisError, match="from the scalp"):
        subject.check_fit(electrodes + np.array([0, 0, 0.06]))

    head = bem.boundary_element_head(subject.layers, CONDUCTIVITIES, electrodes, subject.to_head)
    sources = centre + np.vstack([0.085 * share * even_directions(150) for share in (0, 0.4, 0.8)])
    ours = head.lead_field(sources)
    series = Sphere(centre=tuple(centre)).lead_field(electrodes, sources)
    ours, series = ours - ours.mean(axis=0), series - series.mean(axis=0)
    assert np.max(np.linalg.norm(ours - series, axis=0) / np.linalg.norm(series, axis=0)) < 0.05


def test_one_mesh_of_the_template_gives_mnes_own_forward_solution(monkeypatch):
    monkeypatch.setattr(bem, "_DIVISIONS", [4])
    monkeypatch.setattr(bem, "_SHARES", [1])
    electrodes = electrodes_of(montage_info("biosemi64"))
    template = anatomy.template()
    centre = template.layers[0].middle()
    meshes = [layer.resampled(centre, 4).moved(template.to_head) for layer in template.layers]
    centre = transformed(centre, template.to_head)
    electrodes = meshes[2].projected(centre, electrodes)
    surfaces = [
        {"id": layer, "sigma": sigma, "rr": mesh.vertices, "tris": mesh.triangles}
        | {"np": len(mesh.vertices), "ntri": len(mesh.triangles), "coord_frame": 5}
        for layer, sigma, mesh in zip((1, 3, 4), CONDUCTIVITIES, meshes, strict=True)
    ]
    solution = mne.make_bem_solution(surfaces[::-1], verbose="error")
    sources = centre + 0.035 * even_directions(10)
    theirs = mne_lead_field(info_at(electrodes), solution, sources)
    head = bem.boundary_element_head(template.layers, CONDUCTIVITIES, electrodes, template.to_head)
    np.testing.assert_allclose(head.lead_field(sources), theirs, atol=1e-3 * np.abs(theirs).max())


def test_a_fine_cortex_is_thinned_and_keeps_its_area_normals_and_vertex_numbers():
    fine = ball(0.04, 40)
    thinned = cortex(fine, ball(0.04))
    left = len(thinned.numbers[0])
    assert 1000 < left < 3000
    assert np.all(np.diff(thinned.numbers[0]) > 0)
    np.testing.assert_array_equal(thinned.positions[:left], fine.vertices[thinned.numbers[0]])
    np.testing.assert_allclose(thinned.normals, thinned.positions / 0.04, atol=0.05)
    assert thinned.areas[:left].sum() == pytest.approx(4 * np.pi * 0.04**2, rel=0.02)


def test_layers_out_of_order_or_with_a_hole_are_refused():
    inner, outer, scalp = ball(0.085), ball(0.091), ball(0.098)
    holed = Mesh(scalp.vertices, scalp.triangles[20:])
    for layers, words in ((outer, inner, scalp), "pierces"), ((inner, outer, holed), "hole"):
        with pytest.raises(AnalysisError, match=words):
            bem.boundary_element_head(layers, CONDUCTIVITIES, scalp.vertices, np.eye(4))


def test_unusable_files_are_named(tmp_path):
    for name in ("a.surf", "a.gii", "a.fif"):
        (tmp_path / name).write_text("not a surface")
        with pytest.raises(AnalysisError, match=f"Cannot read .*{name}"):
            read_surface(tmp_path / name)
    write_gifti(tmp_path / "cm.gii", ball(9).vertices, ball(9).triangles)
    with pytest.raises(AnalysisError, match="millimetres or metres"):
        read_surface(tmp_path / "cm.gii")
    trans = write_transform(tmp_path / "a-trans.fif", ("meg", "head"), TO_HEAD)
    with pytest.raises(AnalysisError, match="between the head and the MRI"):
        read_transform(trans)
    with pytest.raises(AnalysisError, match=r"no surface named .*lh\.white"):
        read_subject(tmp_path, TO_HEAD, layers=False, cortex=True)
