"""No place is reported from positions that could be turned or mirrored."""

import json

import mne
import numpy as np
import pytest

import veplab
from analysis.electrodes import names_confirm_axes
from daq.errors import InputError
from daq.files.positions import read_positions
from daq.stream import DEFAULT_MONTAGE
from veplab.localising.average import from_evoked

# In metres: x to the right, y to the nose.
CAP = {"E1": (0, 0, 0.09), "E2": (0.09, 0, 0), "E3": (0, -0.09, 0), "E4": (-0.06, 0, 0.067)}
LANDMARKS = {"Nasion": (0, 0.1, 0), "LPA": (-0.08, 0, 0), "RPA": (0.08, 0, 0)}
NOSE_FIRST = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]])
OCCIPITAL = ["O1", "Oz", "O2", "POz"]


def saved(path, points, axes):
    rows = (" ".join(map(str, [name, *(axes @ at)])) for name, at in points.items())
    path.write_text("\n".join(rows) + "\n")
    return path


def placed(path):
    evoked = mne.EvokedArray(1e-6 * np.eye(4), mne.create_info(list(CAP), 1000, "eeg"))
    return from_evoked(evoked, path).electrodes.positions


@pytest.mark.parametrize(("system", "axes"), [("CapTrak", np.eye(3)), ("CTF", NOSE_FIRST)])
def test_numbered_positions_are_refused_until_their_axes_are_stated(tmp_path, system, axes):
    path = saved(tmp_path / "my_cap.sfp", CAP, axes)
    stated = json.dumps({"EEGCoordinateSystem": system})
    (tmp_path / "cap_coordsystem.json").write_text(stated)  # Another file's.
    with pytest.raises(InputError, match=r"turned or mirrored.*my_cap_coordsystem\.json"):
        placed(path)
    (tmp_path / "T1.nii").touch()
    with pytest.raises(InputError, match="turned or mirrored"):
        veplab.anatomy(tmp_path / "T1.nii", positions=path, out=tmp_path / "head")
    (tmp_path / "my_cap_coordsystem.json").write_text(stated)
    np.testing.assert_allclose(placed(path), list(CAP.values()), atol=1e-9)


def test_landmarks_give_the_axes(tmp_path):
    path = saved(tmp_path / "cap.sfp", CAP | LANDMARKS, NOSE_FIRST)
    np.testing.assert_allclose(placed(path), list(CAP.values()), atol=1e-9)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.locs", "1 90 0.5 E1\n"),
        ("a.ced", "labels\ttheta\tradius\nE1\t90\t0.5\n"),
        ("a.bvef", "<Electrode><Name>E1</Name><Theta>90</Theta><Phi>0</Phi></Electrode>"),
    ],
)
def test_a_format_of_angles_fixes_the_axes(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert read_positions(tmp_path / name).is_oriented


@pytest.mark.parametrize(
    ("names", "axes", "confirmed"),
    [
        (DEFAULT_MONTAGE, np.eye(3), True),
        (DEFAULT_MONTAGE, NOSE_FIRST, True),
        (OCCIPITAL, np.eye(3), True),
        # Too near the midline for the mirror to be undone.
        (OCCIPITAL, np.diag([-1, 1, 1]), False),
        (["Fz", "Cz", "Pz", "Oz"], np.eye(3), False),
        (["Fpz", "T7", "T8", "Oz", "Cz"], [[0.7, 0.7, 0], [-0.7, 0.7, 0], [0, 0, 1]], False),
    ],
)
def test_names_confirm_only_axes_that_they_can_tell_from_others(names, axes, confirmed):
    sites = mne.channels.make_standard_montage("colin27_1005").get_positions()["ch_pos"]
    assert names_confirm_axes({name: axes @ sites[name] for name in names}) == confirmed
