"""Several people, protocols and slips of the hand, in Chromium."""

import json
import re

import pytest
from live_service import chromium_page, live_service, served
from page_checks import clipped_controls
from playwright.sync_api import expect
from virtual_exams import examined
from virtual_runs import QUIET, virtual_run
from waiting import wait_for

from veplab.live.store_run import store_result
from veplab.results.run import open_run

expect.set_options(timeout=200_000)
FAST = ("--virtual-clock", "--no-analysis", "--sweeps", 12)


def field(page, name):
    return page.locator(f"#setup [name={name}]")


def enter(page, name, text):
    field(page, name).fill(text)
    field(page, name).press("Enter")


def record(page, service):
    """Returns the stored result, with the page back at Prepare."""
    page.click("#start")
    expect(page.locator("#state")).to_have_text("Finished")
    result = open_run(service.folder.parent / service.get()["folder"]).summary
    page.dblclick("#next")
    expect(page.locator("#state")).to_have_text("Preview")
    expect(page.locator("#refusal")).to_be_hidden()
    return result


@pytest.mark.usefixtures("undrawn")
def test_three_people_and_three_protocols(tmp_path):
    with live_service(tmp_path, "--wait", *FAST) as service, chromium_page() as page:
        page.goto(service.url)
        enter(page, "age_years", "34,5")
        enter(page, "subject", "P0")
        enter(page, "subject", "P1")
        expect(field(page, "age_years")).to_have_value("")
        page.get_by_role("button", name="Same person").click()
        field(page, "channel").select_option("O1")
        page.get_by_label("Note", exact=True).fill("Glasses")
        page.get_by_role("button", name="Add note").dblclick()
        page.get_by_label("Impedance in kΩ").fill("2,5")
        page.get_by_role("button", name="Enter").dblclick()
        expect(page.locator("#electrodes [data-name=Oz]")).to_contain_text("2.5 kΩ")
        page.reload()
        expect(page.locator("#notes li")).to_have_text(["For the next run: Glasses"])
        page.get_by_label("Note", exact=True).fill("Typed, and not added")
        first = record(page, service)
        assert [note["text"] for note in first.notes] == ["Glasses", "Typed, and not added"]
        assert (first.settings.person.age_years, list(first.impedances)) == (34.5, ["Oz"])

        page.once("dialog", lambda dialog: dialog.accept("P01"))
        page.get_by_role("button", name="Correct label").click()
        expect(field(page, "subject")).to_have_value("P01")
        enter(page, "acuity_left", "6/9")
        page.get_by_role("button", name="Correct that run").click()
        expect(page.locator("#differs")).to_be_hidden()

        # The next person's details come before their label.
        page.get_by_label("Note", exact=True).fill("Left in a hurry")
        field(page, "sex").select_option("male")
        expect(page.locator("#differs")).to_be_visible()
        field(page, "subject").fill("P02")
        field(page, "age_years").focus()
        expect(field(page, "age_years")).to_have_value("")
        expect(page.locator("#notes li")).to_have_count(0)
        field(page, "preset").select_option("perg")
        expect(field(page, "channel")).to_have_value("")
        second = record(page, service)
        assert (second.settings.person.text, second.notes, second.impedances) == ("male", [], {})
        assert second.conditions[0].measures[0].name.startswith("PERG_")

        page.get_by_role("button", name="Next person").click()
        expect(field(page, "sex")).to_have_value("")
        field(page, "preset").select_option("steady")
        expect(field(page, "steady_hz")).to_have_value("6")
        expect(field(page, "allow_fast_flicker")).to_be_hidden()
        field(page, "sweeps").fill("3o")
        page.click("#start")
        expect(page.locator("#refusal")).to_contain_text("not started. Sweeps cannot be '3o'")
        page.click("#start")
        expect(field(page, "sweeps")).to_have_attribute("aria-invalid", "true")
        expect(field(page, "sweeps")).to_have_value("3o")
        assert (service.get()["state"], service.get()["run"]) == ("preview", 3)
        field(page, "sweeps").fill("3")
        third = record(page, service).conditions[0]
        assert (third.accepted, third.measures[0].protocol) == (3, "steady")
        service.end()
    first = open_run(service.folder).summary
    assert (first.settings.subject, first.settings.person.text) == (
        "P01",
        "34.5 years, acuity left 6/9",
    )
    assert first.notes[-1]["text"] == "Left in a hurry"
    assert json.loads((service.folder / "visit.json").read_text())["person"]["sex"] is None


@pytest.mark.usefixtures("undrawn")
def test_a_double_click_pauses_once_and_a_peak_shows_before_the_analyses(tmp_path):
    import psutil

    with live_service(tmp_path, "--sweeps", 14, "--wait") as service, chromium_page() as page:

        def child(ending):
            children = psutil.Process(service.process.pid).children()
            return next((each for each in children if each.cmdline()[-1].endswith(ending)), None)

        page.goto(service.url)
        page.dblclick("#start[aria-disabled=false]")
        analyser, writer = wait_for(lambda: child("--analyse")), child("store_run")
        analyser.suspend()
        try:
            expect(page.locator("#state")).to_have_text("Recording")
            page.click("#pause")
            expect(page.locator("#pause")).to_have_text("Resume")
            page.locator("#pause").dispatch_event("click", {"detail": 2})
            page.get_by_label("Note", exact=True).fill("After the second click")
            page.get_by_label("Note", exact=True).press("Enter")
            expect(page.locator("#notes")).to_contain_text("After")
            assert service.get()["state"] == "paused"
            page.click("#pause")
            expect(page.locator("#analysis-state")).to_contain_text("working")

            page.locator("#cursor").fill("31")
            page.click("#place")
            expect(page.locator("#refusal")).to_contain_text("between 50 and 400 ms, not at -69")
            expect(page.locator("#busy")).to_be_hidden()
            writer.suspend()
            page.locator("#cursor").fill("204")
            page.click("#place")
            expect(page.locator("#busy")).to_be_visible()
            writer.resume()
            expect(page.locator("#metrics .main")).to_contain_text("104.0 ms by-hand")
            assert "104.0" in service.request("runs/1/report.html")[1]
        finally:
            for each in filter(psutil.Process.is_running, (analyser, writer)):
                each.resume()
        service.end()


@pytest.mark.usefixtures("undrawn")
def test_an_exams_report_opens_between_runs_and_a_repeat_is_undone(tmp_path):
    options = ("--checks", 1, "--replicates", 1, "--rest", 0, "--subject", "P01", *FAST)
    with live_service(tmp_path, *options, command="exam") as service, chromium_page() as page:

        def report():
            with page.expect_popup() as popup:
                page.get_by_role("link", name="Report", exact=True).click()
            with popup.value as opened:
                return opened.locator("main").inner_text()

        page.goto(service.url)
        expect(page.locator("#report")).to_have_attribute("aria-disabled", "true")
        for done in (1, 2):
            page.click("#start[aria-disabled=false]")
            expect(page.locator("#plan .done")).to_have_count(done)
            assert re.search(rf"(?s)potentials: exam.*Runs\s+{done} of 2", report())
        page.locator("#plan button").first.click()
        page.get_by_role("button", name="Record it again").click()
        expect(page.locator("#prompt")).to_contain_text("Repeating. Run 1 of 2")
        assert "lacks: right-60min-1" in report()
        page.get_by_role("button", name="Undo repeat").click()
        page.get_by_role("button", name="End exam").click()
        assert service.process.wait(200) == 0, service.log.read_text()
        expect(page.locator("#prompt")).to_contain_text("report.html")
        expect(page.locator("#report")).to_have_attribute("aria-disabled", "true")
    assert json.loads((service.folder / "exam.json").read_text())["finished"]


@pytest.mark.timeout(400)
def test_overlays_say_whose_they_are_and_each_is_drawn_or_says_why_not(tmp_path):
    lab = tmp_path / "lab"
    examined(
        lab / "a" / "first", plan={"eyes": ["left"], "replicates": 14}, subject="P01", sweeps=1
    )
    examined(lab / "b" / "first", plan={"eyes": ["left"]}, subject="P02", sweeps=1)
    halves = {"conditions": [{"field": "left"}, {"field": "right"}]}
    for name, settings in {
        "c": {"stimulus": halves},
        "d": {"peaks": {"components": "perg", "channel": "P3"}},
    }.items():
        virtual_run(lab / name, {"noise": QUIET}, subject="P03", sweeps=1, **settings).record()
        store_result(lab / name)
    with served(tmp_path, "review", "lab") as service, chromium_page(touch=True) as page:
        page.goto(service.url)
        expect(page.locator("#average path.behind")).to_have_count(13)
        for tick in page.locator("#folder input").all()[-3:]:
            tick.check()
        expect(page.locator("#legend")).to_contain_text("not drawn")
        expect(page.locator("#average path.behind")).to_have_count(16)
        legend = [
            re.sub(r", [\d-]{10}", "", text)
            for text in page.locator("#legend span").all_inner_texts()
        ]
        assert legend[-5:-1] == [
            "P02: b/first/left-60min-1",
            "P03: c, left",
            "P03: c, right",
            "P03: d (not drawn: it has no Oz)",
        ]
        lines = page.locator("#average path.behind").all()
        assert len({line.get_attribute("class") for line in lines[:15]}) == 15
        expect(page.locator("#folder li").last).to_contain_text("P03")
        page.locator("#exam-card summary").click()
        assert clipped_controls(page) == {}
        page.get_by_label("Comment").fill("Once")
        page.get_by_role("button", name="On exam").dblclick()
        expect(page.locator("#changes li")).to_have_count(1)
        with page.expect_popup() as popup:
            page.locator("#exam-reports").get_by_role("link", name="Report").click()
        assert popup.value.locator("main").inner_text().count("Comment: Once") == 1
        page.locator("#folder").get_by_role("button", name="c", exact=True).click()
        expect(page.locator("#exam-title")).to_have_text("Subject")
        page.fill("#person [name=age_years]", "x")
        page.locator("#person button").click()
        expect(page.locator("#refusal")).to_have_text(re.compile(r"^Age \(years\) cannot be 'x'"))
        page.fill("#person [name=age_years]", "52")
        page.locator("#person button").click()
        expect(page.locator("#changes")).to_contain_text("52 years")
    assert open_run(lab / "c").summary.settings.person.age_years == 52
