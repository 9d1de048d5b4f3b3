"""The memory of `veplab norms` on 150 full exams, and of `veplab compare` on 20 visits.

Each must stay under 400 MB. They are copies of one simulated exam, with their peaks moved a little.
"""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from offline import whole_process

import veplab

MOST_MB = 400


def copies(exam: Path, folder: Path, count: int, are_one_person: bool) -> Path:
    rng = np.random.default_rng(0)
    for number in range(count):
        copy = shutil.copytree(exam, folder / str(number), copy_function=os.link)
        for path in copy.rglob("*.json"):
            values = json.loads(path.read_text("utf-8"))
            values["settings"]["subject"] = "P" if are_one_person else f"C{number}"
            values["started"] = f"{2000 + number}-01-01T09:00:00+00:00"
            for condition in values.get("conditions", ()):
                for peak in condition["measures"][0]["peaks"].values():
                    peak["time_ms"] += rng.normal()
                    peak["amplitude_uv"] *= rng.uniform(0.9, 1.1)
            path.unlink()
            path.write_text(json.dumps(values), "utf-8")
    return folder


def peak_mb(*arguments: object) -> float:
    return whole_process("-m", "veplab", *arguments)["memory_mb"]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        (scratch / "quiet.toml").write_text("[noise]\nbackground_uv = 10\nblinks_per_minute = 0\n")
        veplab.examine(
            f"sim:{scratch}/quiet.toml", stimulus="headless", virtual_clock=True, unattended=True,
            sweeps=20, rest_s=0, analyze=False, out=scratch / "exam",
        )  # fmt: skip
        controls = copies(scratch / "exam", scratch / "controls", 150, are_one_person=False)
        visits = copies(scratch / "exam", scratch / "visits", 20, are_one_person=True)
        found = {
            "norms, 150 exams": peak_mb("norms", controls, "--out", scratch / "norms.csv"),
            "compare, 20 visits": peak_mb("compare", visits, "--out", scratch / "compared"),
        }
    for name, megabytes in found.items():
        print(f"{name}: {megabytes:.0f} MB, {megabytes / MOST_MB:.2f} of the target")
    sys.exit(max(found.values()) > MOST_MB)


if __name__ == "__main__":
    main()
