import json

import mne
import numpy as np
import pytest
from live_service import QUIET, chromium_page, live_service
from page_checks import printed
from playwright.sync_api import expect

LABEL = "<script>window.hacked=1</script><img src=x onerror='window.hacked=1'>"

expect.set_options(timeout=200_000)

READ_PLOT = """() => {
  const chart = document.getElementById("average");
  const ticks = (axis) => [...chart.querySelectorAll(`.${axis}-tick`)].map(
    (tick) => [+tick.getAttribute(axis), +tick.textContent]);
  const path = chart.querySelector("path.mean").getAttribute("d");
  return [ticks("x"), ticks("y"), path.slice(1).split("L").map((p) => p.split(",").map(Number))];
}"""


def plotted(page):
    """The drawn line in ms and µV, read against the axes' own labels; and whether up is plus."""
    *axes, points = map(np.array, page.evaluate(READ_PLOT))
    fits = [np.polyfit(*ticks.T, 1) for ticks in axes]
    return np.polyval(fits[0], points[:, 0]), np.polyval(fits[1], points[:, 1]), fits[1][0] < 0


def assert_plots_the_services(page, service, channel):
    average = service.get("api/average")
    times, values, _ = plotted(page)
    np.testing.assert_allclose(times, average["times_ms"], atol=0.1)
    mean = average["conditions"][0]["mean_uv"][average["channels"].index(channel)]
    np.testing.assert_allclose(values, mean, atol=0.03)


@pytest.mark.timeout(600)
def test_an_operator_records_from_the_page(tmp_path):
    scenario = (
        QUIET
        + '[[faults]]\nkind = "electrode-saturation"\nat_s = 0\nchannel = "P4"\nduration_s = 9999'
    )
    with live_service(tmp_path, "--wait", scenario=scenario) as service, chromium_page() as page:
        page.goto(service.url)
        expect(page.locator("#state")).to_have_text("Preview")
        expect(page.locator("#simulated")).to_be_visible()
        expect(page.locator("#electrodes li", has_text="P4")).to_contain_text("clipping")
        expect(page.locator("#electrodes li", has_text="O1")).to_contain_text("good")
        expect(page.locator("#raw path.trace")).to_have_count(13)
        assert not list(service.folder.iterdir())

        page.get_by_role("combobox", name="Gain").select_option("20000")
        page.get_by_label("Subject", exact=True).fill(LABEL)
        page.get_by_label("Sweeps", exact=True).fill("30")
        page.get_by_role("button", name="Start").press("Enter")
        service.until(lambda state: state["accepted"] >= 6)
        page.get_by_role("button", name="Pause").press("Enter")
        expect(page.locator("#state")).to_have_text("Paused")
        paused_at = service.get()["link"]["samples"]
        count = service.until(lambda state: state["link"]["samples"] > paused_at + 2000)["accepted"]
        page.reload()
        expect(page.locator("#accepted")).to_have_text(str(count))
        expect(page.locator("#average path.half")).to_have_count(2)
        expect(page.locator("#head .panel")).to_have_count(12)
        expect(page.locator("#sweeps image")).to_have_count(1)
        assert_plots_the_services(page, service, "Oz")
        assert plotted(page)[2]
        page.get_by_label("Positive up").uncheck()
        page.get_by_role("combobox", name="Channel").select_option("Pz")
        expect(page.locator("#average")).to_contain_text("Pz (µV)")
        assert_plots_the_services(page, service, "Pz")
        assert not plotted(page)[2]
        page.get_by_role("combobox", name="Channel").select_option("Oz")

        page.get_by_label("Note", exact=True).fill(LABEL)
        page.get_by_label("Note", exact=True).press("Enter")
        expect(page.locator("#notes")).to_contain_text(LABEL)
        expect(page.locator("#who")).to_contain_text(LABEL)
        page.get_by_role("button", name="Resume").click()
        expect(page.locator("#state")).to_have_text("Finished")
        expect(page.locator("#average-title")).to_have_text("Stored average")
        (evoked,) = mne.read_evokeds(service.folder / "result-ave.fif", verbose="error")
        np.testing.assert_allclose(plotted(page)[1], evoked.data[0] * 1e6, atol=0.03)
        assert float(
            page.locator("#metrics .main td").first.inner_text().split()[0]
        ) == pytest.approx(100, abs=2)

        page.locator("#cursor").press("ArrowRight")
        expect(page.locator("#readout")).to_contain_text("101.0 ms")
        page.get_by_role("button", name="Put peak here").click()
        expect(page.locator("#metrics .main")).to_contain_text("by-hand")
        expect(page.locator("#slider-maps svg")).to_have_count(4)
        cortex = page.locator("#slider-maps svg").nth(1).locator("image").first
        at_peak = cortex.get_attribute("href")
        page.locator("#slider-time").press("Home")
        expect(cortex).not_to_have_attribute("href", at_peak)
        served_report = page.context.browser.new_page()
        served_report.goto(service.url.replace("?", "runs/1/report.html?"))
        expect(served_report.locator(".turning-head output")).to_contain_text("ms", timeout=100_000)
        served_report.close()

        page.get_by_role("button", name="Next run").click()
        expect(page.locator("#state")).to_have_text("Preview")
        page.set_viewport_size({"width": 768, "height": 1024})
        assert page.evaluate("document.documentElement.scrollWidth") <= 768
        service.end()
        expect(page.locator("#prompt")).to_contain_text("The session has ended")
        assert page.evaluate("window.hacked") is None

        page.goto((service.folder / "report.html").as_uri())
        text = page.locator("body").inner_text()
        assert text.count(LABEL) == 2  # As the subject, and as the note.
        assert page.evaluate("window.hacked") is None
        for words in (
            "SIMULATED DATA",
            "placed by the operator",
            "P4 is bad",
            "Cortical image",
            "Dipole",
            "numpy",
        ):
            assert words.lower() in text.lower()
        assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 500)")
        *_, last = printed(page, service.folder / "report.html")
        assert "Subject <script>window.hacked=1" in last.get_textpage().get_text_bounded()
    result = json.loads((service.folder / "result.json").read_text())
    assert (result["device"]["gain"], result["conditions"][0]["accepted"]) == (20000, 30)
    assert result["conditions"][0]["peaks"]["P100"]["time_ms"] == 101


def test_the_alarm_shows_when_data_stop_and_when_the_service_dies(tmp_path):
    import psutil

    with live_service(tmp_path, "--wait") as service, chromium_page(calm=False) as page:
        page.goto(service.url)
        expect(page.locator("#electrodes li")).to_have_count(12)
        children = psutil.Process(service.process.pid).children()
        (simulator,) = (each for each in children if "veplab.live.store_run" not in each.cmdline())
        simulator.suspend()
        try:
            expect(page.locator("#alarm")).to_contain_text("No data for")
            expect(page.locator("#alarm")).to_be_in_viewport()
        finally:
            simulator.resume()
        expect(page.locator("#alarm")).to_be_hidden()
        service.process.kill()
        expect(page.locator("#alarm")).to_contain_text("No contact")


@pytest.mark.usefixtures("undrawn")
def test_the_page_shows_each_measure_and_says_which_was_not_measured(tmp_path):
    scenario = (
        QUIET + 'drift_uv = 0\n[[faults]]\nkind = "electrode-loss"\nat_s = 0\nduration_s = 9999'
    )
    options = ["--channel", "Oz", "--channel", "O1-Cz", "--sweeps", 24, "--no-analysis", "--wait"]
    with live_service(tmp_path, *options, scenario=scenario) as service, chromium_page() as page:
        page.goto(service.url)
        service.order("start")
        expect(page.locator("#detection")).to_have_text("Not measured on Oz")
        expect(page.locator("#evidence")).to_contain_text("Oz was bad (flat)")
        expect(page.locator("#measures")).to_contain_text(
            "Response detected on O1-Cz: P100 latency"
        )
        expect(page.locator("#scalp")).to_contain_text("not yet measurable at Oz")
        page.get_by_role("combobox", name="Channel").select_option("O1-Cz")
        expect(page.locator("#detection")).to_have_text("Response detected on O1-Cz")
        assert_plots_the_services(page, service, "O1-Cz")
        page.get_by_role("button", name="Put peak here").click()
        expect(page.locator("#metrics")).to_contain_text("by-hand")
        first, second = service.get()["conditions"][0]["measures"]
        assert (first["peaks"], second["peaks"]["P100"]["placed_by"]) == ({}, "operator")
        service.end()
