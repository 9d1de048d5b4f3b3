"""Figures for print, reports as PDF, the methods, and results as MNE's users expect them."""

import pickle
import re
import runpy
from pathlib import Path

import numpy as np
import pypdfium2
import pytest
from in_process import invoke
from made_up_people import epochs
from matplotlib import pyplot
from virtual_exams import examined
from virtual_runs import QUIET, virtual_run

import veplab
from veplab.results.writer import write_result

ROOT = Path(__file__).parents[2]


def text_of(pdf):
    pages = (page.get_textpage().get_text_bounded() for page in pypdfium2.PdfDocument(pdf))
    return " ".join(" ".join(pages).split())


def width_mm(pdf):
    return round(pypdfium2.PdfDocument(pdf)[0].get_width() / 72 * 25.4)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper") / "run"
    settings = {"sweeps": 14, "subject": "Пётр <b>", "metrics": {"P1": ("mean", 90, 110)}}
    write_result(virtual_run(folder, {"noise": QUIET}, **settings).record().averaged(), folder)
    return folder


def test_a_runs_report_figures_and_methods(run, tmp_path):
    invoke("report", run, "--out", tmp_path)
    latency = veplab.load(run).summary["conditions"][0]["peaks"]["P100"]["time_ms"]
    for words in ("SIMULATED DATA", "Пётр <b>", f"P100 latency {latency:.1f} ms"):
        assert words in text_of(tmp_path / "report.pdf")
    figures = sorted(tmp_path.glob("figure-*.pdf"))
    assert list(map(width_mm, figures)) == [89, 183, 183]
    for pdf in figures:
        assert "Simulated data" in text_of(pdf)
        assert b"Type3" not in pdf.read_bytes()
        assert ">Simulated data</text>" in pdf.with_suffix(".svg").read_text("utf-8")
    assert (tmp_path / "methods.md").read_text("utf-8").strip() == veplab.load(run).methods
    with pytest.raises(veplab.InputError, match="never overwritten"):
        veplab.export_report(run, out=tmp_path)


def test_an_exam_and_an_analysis_are_printed_too(run, tmp_path):
    exam = examined(tmp_path / "exam", plan={"eyes": ["left"]}, sweeps=10, subject="P07")
    veplab.export_report(exam, out=tmp_path / "a", width_mm=140)
    assert "Subject P07; exam" in text_of(tmp_path / "a/report.pdf")
    assert set(map(width_mm, (tmp_path / "a").glob("figure-*.pdf"))) == {140}
    invoke("analyze", "cit", run, "--figures", "--out", tmp_path / "cit")
    pictures = list((tmp_path / "cit").glob("*.png"))
    assert pictures and all(width_mm(each.with_suffix(".pdf")) == 183 for each in pictures)
    veplab.export_report(tmp_path / "cit", out=tmp_path / "b")
    assert "Cortical image" in text_of(tmp_path / "b/cit.pdf")
    with pytest.raises(veplab.InputError, match="holds no report"):
        veplab.export_report(tmp_path, out=tmp_path / "c")


def test_the_methods_say_what_was_done_and_nothing_else(run):
    done = veplab.average(run, band_hz=(1, 40), baseline_ms=(-50, 0), reject_uv=150, weighted=True)
    for words in (
        *("simulated", "high-pass at 1 Hz and a low-pass at 40 Hz", "from -50 to 0 ms", "150 µV"),
        *("weighted", "P1 was the mean amplitude from 90 to 110 ms", "photodiode"),
        f"NumPy {np.__version__}",
    ):
        assert words in done.methods
    plain = veplab.average(epochs({"a": 5}), baseline_ms="off").methods
    assert "No high-pass or low-pass" in plain
    assert not re.search("simulated|weighted|photodiode|Fp|as a baseline|Blinks|Checks", plain)


def test_the_epochs_are_the_accepted_sweeps_and_average_to_the_result(run):
    recording = epochs({"a": 9, "b": 5})
    recording._data[3, 1, 50] = 1e-3
    from_memory = veplab.average(recording, baseline_ms=(0, 50))
    assert len(from_memory.to_epochs()) == 23
    for result in (pickle.loads(pickle.dumps(from_memory)), veplab.load(run)):
        sweeps = result.to_epochs()
        for name, evoked in result.evokeds.items():
            np.testing.assert_allclose(sweeps[name].average("all").data, evoked.data, atol=1e-11)
    recording._data *= 2
    with pytest.raises(veplab.InputError, match="no longer gives"):
        from_memory.to_epochs()


def test_a_result_plots_itself_and_shows_in_a_notebook():
    result = veplab.average(epochs({"<i>": 9, "b": 5}), versus=("<i>", "b"))
    conditions, difference = result.plot(show=False).axes
    pyplot.close("all")
    np.testing.assert_allclose(
        conditions.lines[1].get_ydata(), result.evokeds["b"].data[0] * 1e6, atol=1e-4
    )
    assert difference.lines[0].get_ydata().max() == pytest.approx(4, abs=1)
    html = result._repr_html_()
    assert ("<img" in html, "<i>" in html, "<style" in html) == (True, False, False)


def test_the_signatures_for_editors_are_those_of_the_options():
    """If not, run scripts/signatures.py."""
    script = runpy.run_path(str(ROOT / "scripts" / "signatures.py"))
    assert script["stub"]() == script["STUB"].read_text("utf-8")
    assert (ROOT / "veplab" / "py.typed").exists()
