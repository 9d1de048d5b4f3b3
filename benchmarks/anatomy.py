"""How near `veplab anatomy` comes to known surfaces.

VEPLAB_TEST_DATA names the folder that holds anatomy/: Colin27 at 2 mm, with SPM's surfaces.
"""

import os
import sys
import tempfile
from pathlib import Path

import nibabel
import numpy as np

import veplab
from analysis.head_models.mesh import Mesh
from analysis.head_models.surface_files import read_surface

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))
import head_images

DATA = Path(os.environ["VEPLAB_TEST_DATA"]) / "anatomy"
T1 = DATA / "single_subj_T1.nii"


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


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        surfaces(Path(scratch))
