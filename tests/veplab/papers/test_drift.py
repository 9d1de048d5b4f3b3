import pytest
from in_process import invoke


def test_the_papers_experiments_meet_their_closed_forms(tmp_path):
    result = invoke("reproduce", "drift", "--subjects", 3, "--out", tmp_path, "--json")
    averages, methods = result["averages"], result["methods"]

    # The background's standard deviation is a third of 50 µV, and falls as the root of N.
    assert averages["stimulated"]["noise_uv"] == pytest.approx(50 / 3 / 5, rel=0.2)
    assert averages["many"]["noise_uv"] == pytest.approx(50 / 3 / 10, rel=0.2)
    assert averages["many"]["size"] == pytest.approx(1, abs=0.25)
    assert averages["control"]["size"] == pytest.approx(0, abs=0.4)
    assert (averages["control"]["detected"], averages["many"]["detected"]) == (0, 3)

    assert result["paper_filter_beyond_mean_uv"] < 1e-9
    none, paper, streaming = (methods[name]["drift_left_uv"] for name in methods)
    assert streaming < paper < none
    held = {claim["claim"]: claim["held"] for claim in result["claims"]}
    del held["SNR grows as N, in power"]  # Three subjects cannot fix a ratio of powers to 25%.
    failed = [claim for claim in held if not held[claim]]
    assert failed == ["The filter mends the shape", "SNR grows as N, in amplitude"]
    assert (tmp_path / "drift.html").read_text().count("data:image/png") == 3
