"""How near `veplab anatomy` comes to known surfaces, and to dipoles simulated within them.

VEPLAB_TEST_DATA names the folder that holds anatomy/: Colin27 at 2 mm, with SPM's surfaces.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import mne
import nibabel
import numpy as np

import veplab
from analysis.head_models.mesh import Mesh, transformed
from analysis.head_models.subject import head_frame
from analysis.head_models.surface_files import read_surface

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))
import head_images

DATA = Path(os.environ["VEPLAB_TEST_DATA"]) / "anatomy"
T1 = DATA / "single_subj_T1.nii"
DIPOLES, SNR = 200, 20


def reference() -> list[Mesh]:
    names = ("iskull", "oskull", "scalp")
    return [read_surface(DATA / f"{name}_2562.surf.gii").mesh for name in names]


def modelled(image: nibabel.Nifti1Image, folder: Path, **options: object) -> dict:
    nibabel.save(image, folder.with_suffix(".nii"))
    return veplab.anatomy(folder.with_suffix(".nii"), out=folder, **options)


def worsened(image: nibabel.Nifti1Image, noise: float = 0.05, bias: float = 0.3):
    return head_images.spoiled(head_images.reoriented(head_images.resampled(image, 3)), noise, bias)


def surfaces(work: Path) -> None:
    colin, spm = nibabel.load(T1), reference()
    cases = {
        "as it comes": (colin, spm),
        "reoriented": (head_images.reoriented(colin), spm),
        "1 mm": (head_images.resampled(colin, 1), spm),
        "3 mm": (head_images.resampled(colin, 3), spm),
        "noise and bias": (head_images.spoiled(colin), spm),
        "all three": (worsened(colin), spm),
        "all three, 12% noise, twice the bias": (worsened(colin, 0.12, 0.6), spm),
    }
    for skull, scalp in ((0.003, 0.005), (0.007, 0.007), (0.011, 0.012)):
        cases[f"phantom, skull of {skull * 1e3:.0f} mm"] = (
            head_images.spoiled(head_images.phantom(skull=skull, scalp=scalp)),
            head_images.phantom_surfaces(skull, scalp),
        )
    print("Median (95th percentile) in mm: inner skull, outer skull, skin")
    for number, (name, (image, truth)) in enumerate(cases.items()):
        warnings = modelled(image, work / str(number))["warnings"]
        pairs = zip(head_images.stored_layers(work / str(number)), truth, strict=True)
        print(name, *(spread(head_images.upper_distances_mm(*pair)) for pair in pairs), warnings)


def spread(errors: np.ndarray) -> str:
    return "| {:.1f} ({:.1f})".format(*np.percentile(errors, (50, 95)))


def simulated(layers: list[Mesh], places: dict[str, np.ndarray], to_head: np.ndarray):
    """One dipole at each sample, by MNE's own boundary elements on all of SPM's vertices."""
    random, middle = np.random.default_rng(0), layers[0].middle()
    cortex = read_surface(DATA / "cortex_8196.surf.gii").mesh
    depth = layers[0].reach(middle, cortex.vertices) - np.linalg.norm(
        cortex.vertices - middle, axis=1
    )
    chosen = random.choice(np.flatnonzero(depth > 0.006), DIPOLES, replace=False)
    shells = [
        {"id": layer, "sigma": sigma, "rr": mesh.vertices, "tris": mesh.triangles}
        | {"np": len(mesh.vertices), "ntri": len(mesh.triangles), "coord_frame": 5}
        for layer, sigma, mesh in zip((1, 3, 4), (0.33, 0.0042, 0.33), layers, strict=True)
    ]
    space = mne.setup_volume_source_space(
        pos={"rr": cortex.vertices[chosen], "nn": cortex.normals()[chosen]}
    )
    trans = mne.transforms.Transform("mri", "head", to_head)
    conductor = mne.make_bem_solution(shells[::-1])
    forward = mne.make_forward_solution(info_at(places), trans, space, conductor)
    field = forward["sol"]["data"].reshape(len(places), DIPOLES, 3)
    data = np.einsum("esc,sc->es", field, cortex.normals()[chosen] @ to_head[:3, :3].T)
    data *= 2e-6 / data.std(axis=0)
    return cortex.vertices[chosen], data + random.normal(0, 2e-6 / SNR, data.shape)


def info_at(places: dict[str, np.ndarray]) -> mne.Info:
    montage = mne.channels.make_dig_montage(places, coord_frame="head")
    return mne.create_info(list(places), 1000, "eeg").set_montage(montage)


def dipoles(work: Path) -> None:
    layers, cap = reference(), mne.channels.make_standard_montage("biosemi64")
    known = mne.channels.make_standard_montage("colin27_1005").get_positions()
    fiducials = {name: known[name] for name in ("lpa", "nasion", "rpa")}
    to_head = head_frame(np.array(list(fiducials.values())))
    on_scalp = layers[2].projected(
        layers[0].middle(), np.array([known["ch_pos"][n] for n in cap.ch_names])
    )
    places = dict(zip(cap.ch_names, transformed(on_scalp, to_head), strict=True))
    truth, data = simulated(layers, places, to_head)

    estimated = modelled(nibabel.load(T1), work / "own")["fiducials_mm"]
    for name, at in fiducials.items():
        print(f"The estimated {name} is off by {np.linalg.norm(estimated[name] - 1e3 * at):.1f} mm")
    modelled(
        nibabel.load(T1), work / "marked", **{n: tuple(1e3 * at) for n, at in fiducials.items()}
    )
    modelled(worsened(nibabel.load(T1)), work / "worse")
    measured, own = info_at(places), {"subject": work / "own"}
    by_name = mne.create_info(cap.ch_names, 1000, "eeg")
    numbered = info_at({f"E{number}": at for number, at in enumerate(on_scalp)})
    cases = {
        "own surfaces, fitted": (measured, own, to_head),
        "own surfaces, fiducials given": (measured, {"subject": work / "marked"}, to_head),
        "own surfaces from 3 mm with noise and bias": (
            measured,
            {"subject": work / "worse"},
            to_head,
        ),
        "own surfaces, no names and no fiducials": (numbered, own, np.eye(4)),
        "own surfaces, names alone": (by_name, own, None),
        "template": (measured, {"head": "bem"}, to_head),
        "sphere": (measured, {}, to_head),
    }
    print("Median (95th percentile) in mm: among the electrodes, in the image")
    for name, (info, options, frame) in cases.items():
        evoked = mne.EvokedArray(data, info)
        result = veplab.fit_dipoles(
            evoked, window_ms=(0, DIPOLES), noise_uv=2 / SNR, **options
        ).values
        found = [each["dipoles"][0] for each in result["track"]]
        row = []
        if frame is not None:
            row.append([each["position_mm"] for each in found] - 1e3 * transformed(truth, frame))
        if "subject" in options:
            row.append([each["position_mri_mm"] for each in found] - 1e3 * truth)
        print(
            name,
            *(spread(np.linalg.norm(each, axis=1)) for each in row),
            result["electrode_fit"],
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=("surfaces", "dipoles"))
    with tempfile.TemporaryDirectory() as scratch, mne.use_log_level("error"):
        {"surfaces": surfaces, "dipoles": dipoles}[parser.parse_args().study](Path(scratch))
