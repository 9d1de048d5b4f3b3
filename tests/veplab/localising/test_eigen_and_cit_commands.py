import html
import json
import re

import mne
import numpy as np
import pytest
from in_process import invoke
from scalp_fields import TEN_TWENTY, degrees_between, direction, two_responses

from analysis.errors import AnalysisError
from daq.errors import InputError
from veplab.localising.average import from_evoked
from veplab.localising.average_files import load_average
from veplab.localising.cortical_image import ImageOptions, image_cortex
from veplab.localising.eigenfunctions import EigenOptions, find_eigenfunctions

AWKWARD = "<b>$\\nosuch$</b>"


@pytest.fixture
def average(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    evoked = two_responses(comment=AWKWARD, simulated=True).set_montage("spherical_1005")
    evoked.rename_channels({"F7": AWKWARD}).save("visit-ave.fif", verbose="error")
    return "visit-ave.fif"


def test_cit_as_a_user_runs_it(veplab_cli, average, tmp_path):
    result = json.loads(veplab_cli("analyze", "cit", average, "--window", 80, 220, "--json").stdout)
    folder = tmp_path / "visit-cit"
    assert result == json.loads((folder / "cit.json").read_text(encoding="utf-8"))
    assert sorted(file.name for file in folder.iterdir()) == sorted([*result["files"], "cit.json"])
    assert 1 < result["rank"] < 21
    assert degrees_between(result["maxima"][0], direction("O2")) < 10
    np.testing.assert_allclose(np.linalg.norm(result["maxima"], axis=1), 1)

    saved = np.load(folder / "cit-images.npz")
    at_200 = saved["images_uv"][:, np.abs(saved["times_ms"] - 200).argmin()]
    assert degrees_between(saved["directions"][at_200.argmin()], direction("P3")) < 10

    page = (folder / "cit.html").read_text(encoding="utf-8")
    assert "<b>" not in page
    for text in (AWKWARD, "SIMULATED DATA", result["coverage"]["statement"]):
        assert text in html.unescape(page)
    assert set(re.findall(r'(?:src|href)="(.{10})', page)) == {"data:image"}

    with pytest.raises(InputError, match="never overwritten"):
        invoke("analyze", "cit", average, "--out", folder)


def test_eigen_saves_a_reconstitution_without_the_chosen_component(average, tmp_path):
    options = ["--method", "covariance", "--window", 0, 300, "--against", "t3,T4", "--json"]
    result = invoke("analyze", "eigen", average, "--without", "3-21", *options)
    for part in ("potential", "superficial", "deep"):
        values = result[part]["eigenvalues"]
        assert values == sorted(values, reverse=True)
        assert sum(values) == pytest.approx(21)
    assert result["potential"]["suggested"] == 2
    first = result["potential"]["components"][0]
    assert first["strongest_at"] == "O2"
    percent = dict(zip(result["channels"], first["location_percent"], strict=True))
    assert percent["T7"] + percent["T8"] == pytest.approx(0, abs=0.01)

    saved = load_average(tmp_path / "visit-eigen" / result["reconstitution"]["file"])
    expected = two_responses().set_eeg_reference(verbose="error").crop(0, 0.3)
    np.testing.assert_allclose(saved.times, expected.times, atol=1e-6)
    np.testing.assert_allclose(saved.data, expected.data, atol=1e-7)
    assert np.linalg.matrix_rank(saved.data, tol=1e-10) == 2
    assert (saved.simulated, saved.condition) == (True, AWKWARD)


def test_a_batch_goes_on_past_a_bad_average_and_ends_with_one_table(average, tmp_path, undrawn):
    output = invoke("analyze", "cit", "absent-ave.fif", average, "--time", 200, status=2)
    assert re.search(r"absent-ave.fif +failed", output)
    assert re.search(r"visit-ave.fif .* 200.0 +\d+ +P3 ", output)
    summary = json.loads((tmp_path / "cit-results/cit.json").read_text(encoding="utf-8"))
    assert ["error" in result for result in summary["results"]] == [True, False]
    assert (tmp_path / "cit-results/visit/cit.html").exists()


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("cit", ["--image-radius", 0.45], "outside the layer"),
        ("cit", ["--layer-radius", 1], "layer radius"),
        ("cit", ["--noise-ratio", -1], "noise ratio"),
        ("eigen", ["--keep", 22], "from 1 to 21"),
        ("eigen", ["--keep", 0], "from 1 to 21"),
        ("eigen", ["--keep", 1, "--without", 2], "one of them"),
        ("eigen", ["--against", "A1"], "No electrode 'A1'"),
        ("eigen", ["--window", 99, 101], "Widen the window"),
        ("eigen", ["--min-uv", 500], "No channel varies"),
        ("eigen", ["--band", 1, 30], "is an average"),
    ],
)
def test_bad_options_name_their_cause_and_leave_nothing(average, tmp_path, name, options, cause):
    with pytest.raises((InputError, AnalysisError), match=cause):
        invoke("analyze", name, average, *options)
    assert [file.name for file in tmp_path.iterdir()] == [average]


@pytest.mark.parametrize(
    "options", [["--time", "nan"], ["--min-uv", -1], ["--noise-uv", 0], ["--keep", "first"]]
)
def test_malformed_options_are_refused(average, options):
    assert options[0] in invoke("analyze", "eigen", average, *options, status=2)


def test_the_noise_ratio_can_come_from_the_noise():
    average = from_evoked(two_responses())
    field_uv = average.data[:, average.instant()].std() * 1e6
    given = image_cortex(average, ImageOptions(average=None, noise_uv=0.1 * field_uv)).values
    measured = image_cortex(average, ImageOptions(average=None, noise_ratio="measured")).values
    assert given["noise_ratio"] == pytest.approx(0.1)
    assert measured["noise_ratio"] == pytest.approx(0.02 / field_uv, rel=0.1)
    assert measured["rank"] > given["rank"]
    with pytest.raises(InputError, match="--noise-uv"):
        image_cortex(
            from_evoked(two_responses().crop(0)), ImageOptions(average=None, noise_ratio="measured")
        )


def test_an_image_close_to_the_papers_layer_and_at_its_rim_is_warned_of():
    average = from_evoked(two_responses([*TEN_TWENTY, "Iz"]))
    findings = image_cortex(average, ImageOptions(average=None, method="paper", image_radius=0.46))
    close, rim = findings.flags
    assert close.code == rim.code == "head-model"
    assert "under Iz" in rim.text


def test_both_analyses_on_the_real_eeglab_recording(public_data, tmp_path, undrawn):
    path = public_data / "recordings/eeglab_data.set"
    raw = mne.io.read_raw_eeglab(path, preload=True, verbose="error").drop_channels(
        ["EOG1", "EOG2"]
    )
    result = invoke(
        "analyze", "eigen", path, "--window", 0, 2000, "--keep", "1-30", "--out", tmp_path, "--json"
    )
    stretch = raw.get_data(stop=257)
    stretch -= stretch.mean(axis=0)
    expected = np.linalg.eigvalsh(np.corrcoef(stretch))[::-1]
    np.testing.assert_allclose(result["potential"]["eigenvalues"], expected, atol=1e-6)
    saved = mne.io.read_raw(tmp_path / "eigen-reconstitution_raw.fif", verbose="error").get_data()
    np.testing.assert_allclose(saved, stretch - stretch.mean(axis=1, keepdims=True), atol=1e-10)

    events, _ = mne.events_from_annotations(raw, {"square": 1}, verbose="error")
    epochs = mne.Epochs(raw.filter(1, 30, verbose="error"), events, 1, -0.1, 0.4, verbose="error")
    average = from_evoked(epochs.average())
    image = image_cortex(average, ImageOptions(average=None, time_ms=281)).values
    # The recording's known peak is a trough at PO8.
    assert image["maxima_near"][0] in ("PO8", "PO4")
    assert image["maxima_uv"][0] < -16
    assert (
        2
        <= find_eigenfunctions(
            average,
            EigenOptions(
                average=None,
            ),
            True,
        ).values["potential"]["suggested"]
        <= 6
    )


def test_reproduce_cit_sets_its_table_beside_the_papers(tmp_path):
    output = invoke("reproduce", "cit", "--out", tmp_path)
    assert re.search(r"16 \(15\) +0.186 \(0.13\) +yes \(yes\)", output)
    assert re.search(r"10 \(10\) +0.491 \(0.52\) +no \(no\)", output)
    assert len(list(tmp_path.glob("*.png"))) == 5


def test_reproduce_eigen_shows_the_papers_steps(tmp_path):
    result = invoke("reproduce", "eigen", "--out", tmp_path, "--json")
    assert result["simulated"]
    assert result["superficial"]["suggested"] == 3
    assert max(result["full_reconstitution_error"], result["largest_correlation"]) < 1e-10
    assert result["depth"]["ordered"] == 21
    assert result["blink"]["left_at_fpz"] < 0.1
    assert result["blink"]["vep_correlation"] > 0.95
    assert min((tmp_path / name).stat().st_size for name in result["files"]) > 5000
