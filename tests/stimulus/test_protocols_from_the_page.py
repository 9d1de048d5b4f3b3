"""Each protocol chosen on the page, shown by PsychoPy, and judged by the screen's pixels."""

import numpy as np
import pytest
from live_service import QUIET, chromium_page, live_service
from waiting import wait_for
from xvfb import virtual_display

# Once measured, the screen has 20 pixels to the degree, with fixation at (400, 225).
SETTINGS = 'rig = "from the page"\n[stimulus]\nblock = 1\n'


def extent(display):
    """The checks' left, right, top and bottom in whole degrees from fixation."""
    rows, columns = np.nonzero((display.screenshot()[:, 100:] == 255).all(axis=2))
    ends = columns.min() - 300, columns.max() - 300, rows.min() - 225, rows.max() - 225
    return tuple(round(end / 20.2) for end in ends)


@pytest.mark.usefixtures("undrawn")
def test_half_fields_a_pattern_erg_and_a_steady_response(tmp_path):
    options = ["--stimulus", "psychopy", "--wait", "--no-analysis", "--allow-fast-flicker"]
    scenario = f"board.perg = true\nboard.bits = 16\n{QUIET}drift_uv = 3\n"
    with (
        virtual_display() as display,
        live_service(
            tmp_path, *options, scenario=scenario, settings=SETTINGS, environment=display.variables
        ) as service,
        chromium_page(1100, 700) as page,
    ):

        def begin(preset, field="full"):
            service.until(lambda state: state["state"] == "preview")
            page.select_option("[name=preset]", preset)
            page.select_option("[name=field]", field)
            page.click("#start")
            service.until(lambda state: state["accepted"])

        def end():
            page.click("#stop")
            service.until(lambda state: "next" in state["commands"])
            page.click("#next")

        page.goto(service.url)
        page.wait_for_selector("#screen-size:has-text('520 mm (assumed)')")
        page.click("#measure-size")
        bar = wait_for(lambda: (display.screenshot()[225] == 255).all(axis=1).sum(), 200)
        assert "start" not in service.get()["commands"]
        for key in [*str(bar // 2), "Return", *"573", "Return"]:  # A pixel is half a millimetre.
            display.press(key)
        page.wait_for_selector("#screen-size:text-is('400 mm wide, at 573 mm')")
        begin("half-fields")
        seen = set()
        service.until(lambda _: seen.add(extent(display)) or len(seen) > 1)
        assert seen == {(-8, -1, -8, 8), (1, 8, -8, 8)}
        page.wait_for_selector("#quotas:text-matches('left: .* of 100 · right: .* of 100')")
        end()
        page.select_option("[name=fixation]", "pictures")
        begin("perg")
        shown = set()
        # The middle of the disc, which has colours, but not the red of the cross.
        service.until(
            lambda _: shown.add(display.screenshot((390, 215, 20, 20)).tobytes()) or len(shown) > 1
        )
        assert all(
            np.ptp(np.frombuffer(each, np.uint8).reshape(-1, 3), axis=1).any() for each in shown
        )
        assert not (display.screenshot() == (255, 0, 0)).all(axis=2).any()
        page.wait_for_selector("#metrics:has-text('N95:P50')")
        assert page.locator("#metrics tbody th").all_inner_texts()[:6:2] == [
            "N35 latency",
            "P50 latency",
            "N95 latency",
        ]
        end()
        page.select_option("[name=fixation]", "cross")
        begin("steady", "lower")
        assert extent(display) == (-8, 8, 1, 8)
        page.wait_for_selector("#detection:has-text('Response detected on Oz, by phase')")
        assert page.locator("#plots rect.c1").count() == 3
        assert page.locator("#plots .square path").count() == 3
        assert service.get("api/average")["conditions"][0]["measures"][0]["amplitude_uv"] > 3
        assert not any("default" in warning for warning in service.get()["warnings"])
        page.close()
        service.end()
