"""Make the manual's pictures in docs/pictures: `day`, `file`, `group`, `anatomy` or `threshold`.

The day takes about ten minutes, as its exam runs in real time.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from PIL import Image

import veplab

ROOT = Path(__file__).resolve().parent.parent
SUPPORT, PICTURES = ROOT / "tests" / "support", ROOT / "docs" / "pictures"


def keep(path: Path, name: str) -> None:
    Image.open(path).convert("RGB").quantize(dither=Image.Dither.NONE).save(
        PICTURES / f"{name}.png"
    )


def first_page(page: Any, folder: Path, name: str) -> None:
    page.set_viewport_size({"width": 688, "height": 100})  # What A4 leaves between its margins.
    page.emulate_media(media="print")
    page.goto((folder / "report.html").as_uri())
    page.add_style_tag(content=".appendix, .appendix ~ *, footer { display: none }")
    page.screenshot(path=folder / "shot.png", full_page=True)
    keep(folder / "shot.png", name)


def day(page: Any, scratch: Path) -> None:
    from lab_day import Day

    def look(name: str) -> None:
        if name == "prepare":
            page.wait_for_timeout(7000)  # For the raw signal to fill its chart again.
        if name != "stored":
            page.screenshot(path=scratch / "shot.png")
            keep(scratch / "shot.png", name)

    lab = Day(scratch, page, sweeps=50, checks=(1, 0.25), background_uv=25, look=look)
    exam = lab.examine()
    lab.gather_norms()
    lab.review()
    lab.visit_again()
    first_page(page, exam / "reviewed", "report")
    first_page(page, scratch / "visits", "visits")


def file(page: Any, scratch: Path) -> None:
    run = scratch / "visit"
    veplab.record("sim", stimulus="headless", virtual_clock=True, out=run)
    shutil.copy(run / "analysis" / "inverse-sources.png", PICTURES / "sources.png")
    (edf,) = veplab.export_runs(run, edf=scratch)
    veplab.info(edf, draw=scratch / "info.png")
    keep(scratch / "info.png", "info")
    veplab.average(edf, events="reversal", band_hz=(1, 100), out=scratch / "average")
    first_page(page, scratch / "average", "average")


def group(_: Any, scratch: Path) -> None:
    from virtual_exams import examined

    for person in range(1, 11):
        response = {"person": person, "left_eye": {"delay_ms": 8}}
        scenario = {"seed": person, "response": response, "noise": {}}
        examined(scratch / "study" / f"P{person:02}", scenario, sweeps=60)
    found = veplab.group(scratch / "study", versus=("left", "right"))
    found.plot(show=False).savefig(scratch / "group.png", dpi=120)
    keep(scratch / "group.png", "group")


def anatomy(_: Any, scratch: Path) -> None:
    from head_images import phantom, spoiled

    spoiled(phantom()).to_filename(scratch / "T1.nii")
    veplab.anatomy(scratch / "T1.nii", out=scratch / "head")
    slices = Image.open(scratch / "head" / "anatomy-slices.png").convert("RGB")
    slices.save(PICTURES / "slices.jpg", quality=80, subsampling=0)


def threshold(page: Any, scratch: Path) -> None:
    (scratch / "blurred.toml").write_text("[response.left_eye]\nblur_arcmin = 2\n")
    rig = {
        "source": f"sim:{scratch / 'blurred.toml'}",
        "stimulus": "headless",
        "virtual_clock": True,
    }
    veplab.record(
        **rig, preset="threshold", allow_fast_flicker=True, eye="left", out=scratch / "run"
    )
    page.goto((scratch / "run" / "report.html").as_uri())
    page.locator("img[alt^='Spatial frequency limit']").screenshot(path=scratch / "shot.png")
    keep(scratch / "shot.png", "threshold")


def field(page: Any, scratch: Path) -> None:
    (scratch / "quadrant.toml").write_text('[response.left_eye]\nblind = "upper-left"\n')
    rig = {"source": f"sim:{scratch / 'quadrant.toml'}", "stimulus": "headless"}
    shown = {"preset": "multifocal", "allow_fast_flicker": True, "eye": "left"}
    veplab.record(**rig, **shown, virtual_clock=True, out=scratch / "run")
    page.goto((scratch / "run" / "report.html").as_uri())
    page.locator("img[alt^='Visual field']").screenshot(path=scratch / "shot.png")
    keep(scratch / "shot.png", "field")


def main() -> None:
    sys.path.insert(0, str(SUPPORT))
    os.environ["LSLAPICFG"] = str(SUPPORT / "lsl_loopback.cfg")
    from live_service import chromium_page

    makers = {each.__name__: each for each in (day, file, group, anatomy, threshold, field)}
    for name in sys.argv[1:] or makers:
        with tempfile.TemporaryDirectory() as scratch, chromium_page(1920, 1080) as page:
            os.environ["VEPLAB_HOME"] = scratch
            makers[name](page, Path(scratch))


if __name__ == "__main__":
    main()
