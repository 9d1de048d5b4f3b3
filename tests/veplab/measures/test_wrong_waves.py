"""Where another wave fits as well, or the response changes, no wrong number is given."""

import re

import mne
import numpy as np
import pytest
from flag_codes import codes
from studies import load_study
from waves import REVERSAL, noise, summit, wave

import veplab

RATE_HZ, COUNT = 250, 100
TIMES = np.arange(RATE_HZ // 2) / RATE_HZ
AMPLITUDE_UV = 1e6 * (summit(REVERSAL, 1, 0.08, 0.12)[1] - summit(REVERSAL, -1, 0.05, 0.09)[1])


def measured(responses, uv=3, **options):
    """One response for all stimuli, or a row for each."""
    sweeps = np.pad(np.broadcast_to(responses, (COUNT, len(TIMES))), ((4, 4), (0, 0)))
    data = (sweeps + noise(TIMES, len(sweeps), uv)).reshape(1, -1)
    raw = mne.io.RawArray(data, mne.create_info(["Oz"], RATE_HZ, "eeg"), verbose=False)
    raw.set_annotations(mne.Annotations(2 + np.arange(COUNT) / 2, 0, "stimulus"))
    summary = veplab.average(raw, **options).summary
    return {**summary["conditions"][0]["measures"][0], "codes": codes(summary["flags"])}


def named_ms(measure):
    return sorted(map(float, re.findall(r"(\d+) ms", " ".join(measure["hints"]))))


@pytest.mark.parametrize("breadth", [0.8, 1.2])
def test_swapped_leads_with_a_large_n135_name_both_readings(breadth):
    later_s = 0.1 + 0.04 * breadth
    bumps = ((0.076, -3, 0.008), (0.1, 10, 0.011 * breadth), (later_s, -9, 0.015 * breadth))
    found = measured(-wave(TIMES, (*bumps, (0.2, 4, 0.025))))
    assert found["peaks"] == {} and {"inverted", "unclear"} <= found["codes"]
    assert named_ms(found) == pytest.approx([100, later_s * 1e3], abs=4)


@pytest.mark.parametrize("late_ms", [230, 290])
def test_a_peak_past_the_window_is_named_and_no_switch_makes_a_p100_of_it(late_ms):
    response = wave(TIMES, delay_s=late_ms / 1e3 - 0.1)
    found = measured(response)
    assert found["peaks"] == {} and "inverted" not in found["codes"]
    assert "ambiguous" in found["codes"]
    assert named_ms(found)[-1] == pytest.approx(late_ms, abs=3)
    assert measured(response, invert=True)["peaks"] == {}
    widened = measured(response, settings={"peaks": {"windows_ms": {"P100": (70, 320)}}})
    assert widened["peaks"]["P100"]["time_ms"] == pytest.approx(late_ms, abs=3)


def test_a_small_p100_before_a_large_p200_is_unclear_until_the_cursor_chooses():
    response = 0.22 * wave(TIMES) + wave(TIMES, ((0.2, 12, 0.022),))
    found = measured(response, uv=1)
    assert found["peaks"] == {} and named_ms(found) == pytest.approx([100, 200], abs=4)
    chosen = measured(response, uv=1, cursors={"P100": 100})
    assert chosen["peaks"]["P100"]["time_ms"] == 100 and chosen["hints"] == []


@pytest.mark.parametrize(
    ("preset", "bumps"),
    [
        ("onset", ((0.075, 5, 0.01), (0.12, -10, 0.014), (0.165, 8, 0.02))),
        ("flash", ((0.09, -5, 0.012), (0.12, 10, 0.015), (0.165, -7, 0.02))),
        ("perg", ((0.03, -2, 0.005), (0.052, 6, 0.007), (0.097, -6, 0.016))),
    ],
)
def test_other_protocols_give_no_main_peak_upside_down(preset, bumps):
    upright, swapped = (measured(sign * wave(TIMES, bumps), 1, preset=preset) for sign in (1, -1))
    main = upright["main_peak"]
    assert upright["peaks"][main]["time_ms"] == pytest.approx(bumps[1][0] * 1e3, abs=4)
    assert main in swapped["unclear"]


@pytest.mark.parametrize("present", [np.s_[:50], np.s_[35:], np.r_[:30, 70:100]])
def test_a_response_that_is_absent_for_a_time_is_measured_where_it_is_there(present):
    sizes = np.zeros(COUNT)
    sizes[present] = 1
    found = measured(np.outer(sizes, wave(TIMES)))
    peak = found["peaks"]["P100"]
    assert peak["amplitude_uv"] == pytest.approx(AMPLITUDE_UV, rel=0.1)
    assert np.ptp(peak["amplitude_ci_uv"]) < 0.25 * AMPLITUDE_UV
    assert peak["time_ms"] == pytest.approx(100, abs=2)
    assert "response-changed" in found["codes"]


@pytest.mark.parametrize("shift_ms", [14, 35])
def test_a_response_that_moves_has_no_one_time(shift_ms):
    found = measured([wave(TIMES, delay_s=(n >= 48) * shift_ms / 1e3) for n in range(COUNT)])
    assert found["peaks"] == {} and "sweeps 49 to 100" in found["hints"][0]
    assert named_ms(found) == pytest.approx([100, 100 + shift_ms], abs=2)


def test_a_response_that_habituates_a_little_is_that_of_the_whole_run():
    found = measured(np.outer(np.linspace(1.2, 0.8, COUNT), wave(TIMES)), uv=0.5)
    assert found["peaks"]["P100"]["amplitude_uv"] == pytest.approx(AMPLITUDE_UV, rel=0.03)
    assert found["hints"] == []


@pytest.mark.parametrize(
    ("case", "right"), [("usual", 7), ("swapped", 0), ("large-P200", 3), ("late", 0)]
)
def test_the_study_gives_no_wrong_wave(case, right):
    counts = load_study("wrong_waves").study(case, range(8))
    assert counts["wrong"] == 0 and counts["not detected"] <= 1
    assert counts["right"] >= right


@pytest.mark.parametrize("person", [1, 4, 8, 10])
def test_people_who_saw_pictures_are_not_told_to_invert(public_data, person):
    path = public_data / f"people/onset/p{person:02}-epo.fif"
    channels = ["Oz", "Oz-Fz", "PO8", "Pz-Cz"]
    (condition,) = veplab.average(path, channel=channels).summary["conditions"]
    assert condition["measures"][0]["detected"]
    hints = " ".join(hint for each in condition["measures"] for hint in each["hints"])
    assert not re.search("invert|polarity|leads", hints)


def test_a_real_p100_that_is_late_behind_a_trough_at_100_ms_is_measured(public_data):
    volts, _, trigger = np.loadtxt(public_data / "recordings/attys_reversal.tsv").T
    raw = mne.io.RawArray([volts], mne.create_info(["Oz"], 250, "eeg"), verbose=False)
    raw.set_annotations(mne.Annotations((np.flatnonzero(np.diff(trigger) > 0) + 1) / 250, 0, "a"))
    (condition,) = veplab.average(raw).summary["conditions"]
    # MNE's average peaks at 156 ms.
    assert condition["peaks"]["P100"]["time_ms"] == pytest.approx(156, abs=4)
    assert veplab.average(raw, invert=True).summary["conditions"][0]["peaks"] == {}


def test_a_pattern_erg_that_is_mostly_hum_has_no_p50(public_data):
    result = veplab.average(public_data / "people/perg/0026.csv", preset="perg")
    found = {each["name"]: each for each in result.summary["conditions"][0]["measures"]}["LE_1"]
    assert found["peaks"] == {} and "faint" in codes(result.summary["flags"])
