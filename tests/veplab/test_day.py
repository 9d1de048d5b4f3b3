"""The day that the manual pictures, with fewer sweeps and a quieter subject."""

import json

import pypdfium2
import pytest
from lab_day import Day
from live_service import chromium_page
from page_checks import clipped_controls, printed, split_tables


def read(path):
    return json.loads(path.read_text("utf-8"))


def pages(page, report):
    """On A4: of the whole, and of what comes before the appendix."""
    page.goto(report.as_uri())
    counts = []
    for _ in range(2):
        counts.append(len(pypdfium2.PdfDocument(page.pdf(prefer_css_page_size=True))))
        page.add_style_tag(content=".appendix, .appendix ~ * { display: none }")
    return counts


@pytest.mark.timeout(800)
def test_a_labs_whole_day(tmp_path):
    overflowing = {}
    with chromium_page(touch=True) as page:
        day = Day(
            tmp_path,
            page,
            14,
            (1,),
            3,
            lambda step: overflowing.update({step: clipped_controls(page)}),
            controls=10,
        )
        exam = day.examine()
        norms = day.gather_norms()
        before = {path: path.read_bytes() for path in exam.rglob("*.*")}
        day.review()
        assert {path: path.read_bytes() for path in before} == before
        visits = day.visit_again()
        for report in (exam / "reviewed", exam / "left-60min-2" / "reviewed"):
            whole, first = pages(page, report / "report.html")
            assert whole > first == 1
        for report in (exam / "reviewed", exam / "left-60min-2" / "reviewed", tmp_path / "visits"):
            assert split_tables(page, report / "report.html") == []
            for sheet in printed(page, report / "report.html"):
                assert "Subject P01; " in sheet.get_textpage().get_text_bounded()
    assert overflowing == {"prepare": {}, "record": {}, "stored": {}, "review": {}}

    run = read(exam / "left-60min-2" / "result.json")
    assert run["impedances"]["O1"]["kohm"] < 5
    assert run["impedances"]["ground"]["by"] == "operator"
    assert run["settings"]["person"]["age_years"] == 34
    moved = read(exam / "left-60min-2" / "reviewed" / "result.json")["conditions"][0]
    assert (moved["peaks"]["P100"]["time_ms"], moved["accepted"]) == (101, 13)
    assert run["conditions"][0]["peaks"]["P100"]["placed_by"] == "search"

    time = next(each for each in norms["norms"] if each["measure"] == "time_ms")
    assert time["controls"] == 10
    assert 80 < time["low"] < 97 < 103 < time["high_interval"][0] < time["high"] < 120
    judged = read(exam / "reviewed" / "exam.json")["comparisons"]["norms"]
    assert [each["verdict"] for each in judged] == ["within"] * 6

    steps = {course["eye"]: course["steps"][0]["time_ms"] for course in visits["courses"]}
    assert steps["left"]["value"] == pytest.approx(15, abs=2)
    assert (steps["left"]["verdict"], steps["right"]["verdict"]) == ("change", "within variation")
    assert "a CHANGE" in (tmp_path / "visits" / "report.html").read_text("utf-8")
