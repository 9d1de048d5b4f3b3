"""Make the manual's pictures in docs/day, by going through a lab's day on the simulator.

It takes about a quarter of an hour, most of it the exam, which runs in real time.
"""

import os
import sys
import tempfile
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).resolve().parent.parent
SUPPORT, PICTURES = ROOT / "tests" / "support", ROOT / "docs" / "day"
# What A4 leaves between its margins, in CSS pixels.
A4 = {"width": 688, "height": 1017}


def main() -> None:
    sys.path.insert(0, str(SUPPORT))
    os.environ["LSLAPICFG"] = str(SUPPORT / "lsl_loopback.cfg")
    from lab_day import Day
    from live_service import chromium_page

    PICTURES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch, chromium_page(1920, 1080) as page:
        os.environ["VEPLAB_HOME"] = scratch

        def look(name: str) -> None:
            if name == "prepare":
                page.wait_for_timeout(5000)  # For the raw signal to fill its chart again.
            if name != "stored":
                page.screenshot(path=(path := PICTURES / f"{name}.png"))
                Image.open(path).convert("RGB").quantize(dither=Image.Dither.NONE).save(path)

        day = Day(Path(scratch), page, sweeps=100, checks=(1, 0.25), background_uv=50, look=look)
        exam = day.examine()
        day.gather_norms()
        day.review()
        day.visit_again()
        page.set_viewport_size(A4)
        page.emulate_media(media="print")
        for name, folder in ("report", exam / "reviewed"), ("visits", Path(scratch, "visits")):
            page.goto((folder / "report.html").as_uri())
            page.add_style_tag(content=".appendix, .appendix ~ *, footer { display: none }")
            look(name)


if __name__ == "__main__":
    main()
