from dataclasses import replace

import mne
import numpy as np
import pytest
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation

from analysis.electrodes import locate
from analysis.errors import AnalysisError
from analysis.head_models.anatomy import Anatomy, template
from analysis.head_models.electrode_fit import fit_electrodes, fit_template
from analysis.head_models.mesh import transformed, unit_ball
from analysis.mri import atlas

CAP = mne.channels.make_standard_montage("biosemi64")
# Fiducials that were estimated badly: by 7 degrees and 8 mm.
ASKEW = from_matvec(Rotation.from_euler("xz", (0.1, 0.06)).as_matrix(), (0.003, -0.006, 0.004))


@pytest.fixture(scope="module")
def head():
    """The template, narrower and longer."""
    skin = atlas.scalp().resampled(atlas.MIDDLE, 14).moved(np.diag([0.92, 1.04, 0.97, 1]))
    inner = unit_ball(4).moved(from_matvec(0.07 * np.eye(3), atlas.MIDDLE))
    return Anatomy("", (inner, inner, skin), (), atlas.to_head(), np.eye(4))


def worn(head, names=CAP.ch_names, above=0.002):
    """Sites that lie about 10 mm from those that their names stand for, from a digitiser."""
    known = mne.channels.make_standard_montage("fsaverage_1005").get_positions()["ch_pos"]
    rays = (
        head.layers[2].projected(atlas.MIDDLE, np.array([known[n] for n in names])) - atlas.MIDDLE
    )
    places = atlas.MIDDLE + rays * (1 + above / np.linalg.norm(rays, axis=1, keepdims=True))
    return transformed(places, head.to_head) + np.random.default_rng(0).normal(0, 5e-4, rays.shape)


def electrodes(places, names=CAP.ch_names):
    return locate(names, dict(zip(names, map(tuple, places), strict=True)))


@pytest.mark.parametrize("names", [CAP.ch_names, [f"E{number}" for number in range(64)]])
def test_the_scalp_mends_fiducials_that_were_estimated_badly(head, names):
    askew = replace(head, to_head=ASKEW @ head.to_head)
    fit = fit_electrodes(electrodes(worn(head), names), askew, marked=False)
    brain = head.layers[0].vertices
    errors = np.linalg.norm(transformed(brain, fit.to_head - head.to_head), axis=1)
    assert np.median(errors) < 0.003
    assert fit.facts["misfit_mm"] == pytest.approx(2, abs=0.7)
    assert (fit.basis, fit.warnings) == ("scalp", ())


def test_marked_fiducials_hold_unless_the_electrodes_miss_the_scalp(head):
    fit = fit_electrodes(electrodes(worn(head)), head, marked=True)
    assert fit.basis == "fiducials"
    np.testing.assert_array_equal(fit.to_head, head.to_head)
    fit = fit_electrodes(electrodes(worn(head) + np.array([0, 0.02, 0.01])), head, marked=True)
    assert fit.basis == "scalp"
    assert "mark the same points" in fit.warnings[0]


def test_sites_by_name_lie_on_the_scalp_and_claim_no_misfit(head):
    fit = fit_electrodes(locate(CAP.ch_names), head, marked=False)
    assert np.abs(head.scalp_gaps(fit.positions)).max() < 1e-6
    assert np.median(np.linalg.norm(fit.positions - worn(head), axis=1)) < 0.015
    assert fit.facts["misfit_mm"] is None


def test_electrodes_that_cannot_be_trusted_are_said_to_be(head):
    def warnings(*given):
        return " ".join(fit_electrodes(electrodes(*given), head, marked=False).warnings)

    ideal = list(CAP.get_positions()["ch_pos"].values())
    assert fit_electrodes(electrodes(ideal), head, marked=False).basis == "names"
    assert "standard montage" in warnings(ideal, [f"E{number}" for number in range(64)])
    few = ["Oz", "O1", "O2", "POz", "Pz", "Fz"]
    assert "can slide" in warnings(worn(head, few), few)
    places = worn(head)
    places[CAP.ch_names.index("Cz"), 2] += 0.03
    assert "moved on to it: Cz" in warnings(places)
    with pytest.raises(AnalysisError, match="belong together"):
        warnings(worn(head, above=0.035) - (0, 0, 0.04))


@pytest.mark.parametrize("names", [CAP.ch_names, [f"E{number}" for number in range(64)]])
@pytest.mark.parametrize("size", [0.8, 1.05])
def test_the_template_takes_the_size_and_pose_of_the_head_that_wore_the_cap(names, size):
    moved = ASKEW @ np.diag([size, size, size, 1])
    fit = fit_template(electrodes(transformed(worn(template(), above=0), moved), names))
    brain = template().layers[0].vertices
    errors = np.linalg.norm(transformed(brain, fit.to_head - moved @ atlas.to_head()), axis=1)
    assert np.median(errors) < 0.003
    assert (fit.basis, fit.warnings) == ("scalp", ())
