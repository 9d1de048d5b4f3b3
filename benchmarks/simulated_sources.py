"""Where the analyses put the simulated subject's P100, for the whole field and each half."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

import veplab
from analysis.mri.regions import lobes


def recorded(seed: int, work: Path, **options) -> Path:
    (work / "sim.toml").write_text(f"seed = {seed}\nboard.usb_batch_ms = 50\n")
    rig = {"source": f"sim:{work / 'sim.toml'}", "stimulus": "headless", "virtual_clock": True}
    return veplab.record(**rig, **options, analyze=False, out=work / "run").folder


def whole_field(seed: int) -> dict[str, bool]:
    """Whether each method's position is nearest to occipital cortex."""
    with tempfile.TemporaryDirectory() as work:
        run = recorded(seed, Path(work))
        found = veplab.current_density(run, method="all").values["methods"]
        found["music"] = veplab.music(run).values["dipoles"][0]
    places = [each.get("centre_mni_mm") or each["position_mni_mm"] for each in found.values()]
    return dict(zip(found, np.equal(lobes(np.array(places) / 1e3), "occipital"), strict=True))


def half_fields(seed: int) -> dict[str, bool]:
    """Whether both halves land in the opposite hemisphere."""
    dipole, density = [], []
    with tempfile.TemporaryDirectory() as work:
        run = recorded(seed, Path(work), preset="half-fields")
        for field, side in ("left", 1), ("right", -1):
            fit = veplab.fit_dipoles(run, condition=field).values
            dipole.append(side * fit["dipoles"][0]["position_mni_mm"][0] > 0)
            currents = veplab.current_density(run, condition=field).values
            density.append(side * currents["centre_mni_mm"][0] > 0)
    return {"dipole": all(dipole), "mnls": all(density)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=("whole", "halves"))
    parser.add_argument("--runs", type=int, default=40)
    given = parser.parse_args()
    study = {"whole": whole_field, "halves": half_fields}[given.study]
    runs = Parallel(2, "multiprocessing")(delayed(study)(100 + n) for n in range(given.runs))
    for method in runs[0]:
        print(f"{method}: {sum(run[method] for run in runs)} of {len(runs)}")
