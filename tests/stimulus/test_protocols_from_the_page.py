"""Each protocol chosen on the page, shown by PsychoPy, and judged by the screen's pixels."""

import numpy as np
from live_service import QUIET, chromium_page, live_service
from xvfb import virtual_display

# 20 pixels to the degree, with fixation at (400, 225).
SETTINGS = "[screen]\nwidth_mm = 400\ndistance_mm = 573\n[stimulus]\nblock = 1\n"


def extent(display):
    """The checks' left, right, top and bottom in whole degrees from fixation."""
    rows, columns = np.nonzero((display.screenshot()[:, 100:] == 255).all(axis=2))
    ends = columns.min() - 300, columns.max() - 300, rows.min() - 225, rows.max() - 225
    return tuple(round(end / 20.2) for end in ends)


def test_half_fields_a_pattern_erg_and_a_steady_response(tmp_path):
    options = ["--stimulus", "psychopy", "--wait", "--no-analysis", "--allow-fast-flicker"]
    scenario = f"{QUIET}drift_uv = 3\n[board]\nperg = true\nbits = 16\n"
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
        begin("half-fields")
        seen = set()
        service.until(lambda _: seen.add(extent(display)) or len(seen) > 1)
        assert seen == {(-8, -1, -8, 8), (1, 8, -8, 8)}
        page.wait_for_selector("#quotas:text-matches('left: .* of 100 · right: .* of 100')")
        end()
        begin("perg")
        page.wait_for_selector("#quantities:has-text('N95:P50')")
        assert page.locator("#peaks tbody th").all_inner_texts() == ["N35", "P50", "N95"]
        end()
        begin("steady", "lower")
        assert extent(display) == (-8, 8, 1, 8)
        page.wait_for_selector("#detection:has-text('Response detected on Oz, by phase')")
        assert page.locator("#steady-spectrum rect.c1").count() == 3
        assert page.locator("#vector path").count() == 3
        assert service.get("api/average")["conditions"][0]["measures"][0]["amplitude_uv"] > 3
        service.end()
