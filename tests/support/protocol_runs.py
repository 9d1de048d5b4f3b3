"""A stored run of the simulated subject, through the API."""

import csv

import veplab

_QUIET = "[noise]\nbackground_uv = 3\ndrift_uv = 3\nblinks_per_minute = 0\n"


def rig(folder, scenario=""):
    path = folder / "scenario.toml"
    path.write_text(f"board = {{usb_batch_ms = 50, bits = 16}}\n{scenario}\n{_QUIET}")
    return {"source": f"sim:{path}", "stimulus": "headless", "virtual_clock": True}


def recorded(folder, scenario="", **options):
    folder.mkdir(exist_ok=True)
    return veplab.record(**rig(folder, scenario), out=folder / "run", analyze=False, **options)


def measures(result, condition=0):
    return {each["name"]: each for each in result.summary["conditions"][condition]["measures"]}


def table(path, delimiter=","):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file, delimiter=delimiter))
