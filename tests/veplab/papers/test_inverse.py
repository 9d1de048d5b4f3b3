import csv
from dataclasses import replace

import numpy as np
import pytest
from in_process import invoke

from veplab.papers import inverse_study as study
from veplab.papers.inverse_claims import claims


def test_the_full_design_is_the_papers():
    head, grid = study.paper_setup()
    assert (len(head.electrodes), len(grid.positions), len(study.FULL.depths_mm)) == (81, 7497, 19)


def test_the_small_study_runs_and_shows_the_main_findings(tmp_path):
    result = invoke("reproduce", "inverse", "--small", "--out", tmp_path, "--json")
    assert result["snr"] == pytest.approx({"radial": 106, "tangential": 100}, rel=0.03)
    # From a separate implementation, on the full grid and with one more depth.
    recomputed = {"mnls": [25.6, 20.0, 12.2, 31.1], "loreta": [10.7, 6.8, 7.5, 11.8]}
    for method, errors in recomputed.items():
        assert list(result["error_percent_by_power"][method].values()) == pytest.approx(
            errors, rel=0.25
        )
    held = [claim["finding"] for claim in result["findings"] if claim["held"]]
    assert "LORETA puts shallow sources too deep" in held
    assert "At low SNR, overfitting makes ghost sources in every method" in held
    assert result["unconverged"] == 0
    assert {path.stem.split("-")[-1] for path in tmp_path.glob("*.png")} == {
        "8",
        "10",
        "11",
        "12",
        "13",
    }
    with (tmp_path / "inverse-cases.tsv").open() as file:
        assert len(list(csv.DictReader(file, delimiter="\t"))) == result["solutions"]


def test_every_finding_can_fail():
    blank = study.CaseScore(None, 0, 1, 1, 0, True, np.zeros(0))
    errors = {"mnls": 20, "loreta": 40, "l1-irls": 50, "l1-sparse": 60}
    contrary = [
        replace(
            blank, case=case, error=errors[case.method] * (2 + (case.power == 0.5) + case.misfit)
        )
        for case in study.cases(study.SMALL)
    ]
    assert [
        c.finding for c in claims(study.StudyScores(study.SMALL, tuple(contrary))) if c.held
    ] == []
