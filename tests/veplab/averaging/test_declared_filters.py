"""A filter that a source declares is undone where it is known, and else is in the budget."""

import json
import subprocess
import sys
from xml.etree import ElementTree

import edfio
import mne
import numpy as np
import pybv
import pytest
from flag_codes import texts
from scipy import signal
from studies import load_study
from waves import REVERSAL, summit, wave

import veplab
from daq.errors import InputError
from daq.files import open_recording
from daq.filters import DeclaredFilter, filters_in, filters_of_stream

RATE = 500
TIMES = np.arange(14 * RATE) / RATE
ONSETS = 2.0007 + np.arange(20) / 2
P100_MS = summit(REVERSAL, 1, 0.08, 0.12)[0] * 1e3
LOW_PASS = signal.butter(4, 45, fs=RATE)


def volts(amplifier=LOW_PASS):
    noise = np.random.default_rng(0).normal(0, 0.5e-6, len(TIMES))
    return signal.lfilter(*amplifier, sum(wave(TIMES - onset) for onset in ONSETS) + noise)


def edf(path, prefiltering="", amplifier=LOW_PASS):
    facts = {"label": "Oz", "physical_dimension": "uV", "prefiltering": prefiltering}
    notes = [edfio.EdfAnnotation(onset, None, "go") for onset in ONSETS]
    edfio.Edf([edfio.EdfSignal(volts(amplifier) * 1e6, RATE, **facts)], annotations=notes).write(
        path
    )
    return path


def measured(source, **options):
    """P100, the times that its budget allows, and the warnings."""
    summary = veplab.average(source, **options).summary
    time_ms = summary["conditions"][0]["measures"][0]["peaks"]["P100"]["time_ms"]
    budget = summary["timing"]["budget"]
    allowed = time_ms - budget["earlier_ms"], time_ms + budget["later_ms"]
    return time_ms, allowed, texts(summary["flags"], "timing")


@pytest.mark.parametrize(
    ("declared", "amplifier"),
    [("HP:0.1Hz LP:45Hz N:50Hz", LOW_PASS), ("HP:5Hz", signal.butter(2, 5, "high", fs=RATE))],
)
def test_a_filter_of_unknown_order_shifts_nothing_and_is_in_the_budget(
    tmp_path, declared, amplifier
):
    time_ms, (first, last), warnings = measured(edf(tmp_path / "a.edf", declared, amplifier))
    assert time_ms == measured(edf(tmp_path / "silent.edf", "", amplifier))[0]
    assert abs(time_ms - P100_MS) > 3
    assert first < P100_MS < last
    assert "--filter-delay" in warnings


def test_the_delay_that_the_warning_suggests_corrects_the_peak(tmp_path):
    path = edf(tmp_path / "a.edf", "LP:45Hz")
    time_ms, (first, last), warnings = measured(path, filter_delay_ms=105 * 4 / 45)
    assert time_ms == pytest.approx(P100_MS, abs=0.7)
    assert (first, warnings) == (last, "")


def test_a_hardware_filter_of_known_order_is_undone(tmp_path):
    known = {"LowPass": {"cutoff (Hz)": 45, "order": 4, "type": "Butterworth"}}
    (tmp_path / "sub-1_eeg.json").write_text(json.dumps({"HardwareFilters": known}))
    time_ms, _, warnings = measured(edf(tmp_path / "sub-1_eeg.edf", "LP:45Hz"))
    assert time_ms == pytest.approx(P100_MS, abs=0.7)
    assert not warnings
    (tmp_path / "sub-1_eeg.json").write_text("{")
    with pytest.raises(InputError, match=r"sub-1_eeg\.json is no JSON"):
        open_recording(tmp_path / "sub-1_eeg.edf")


def test_mne_s_own_filter_shifts_nothing_and_half_the_rate_is_no_declaration():
    info = mne.create_info(["Oz"], RATE, "eeg")
    raw = mne.io.RawArray([volts(([1], [1]))], info, verbose="error")
    raw.set_annotations(mne.Annotations(ONSETS, 0, "go"))
    assert not measured(raw)[2]
    time_ms, _, warnings = measured(raw.filter(None, 60, verbose="error"))
    assert time_ms == pytest.approx(P100_MS, abs=0.7)
    assert "low-pass at 60 Hz" in warnings


def test_both_tables_of_a_brainvision_recorder_count(tmp_path):
    facts = {"sfreq": RATE, "ch_names": ["Oz"], "fname_base": "a", "folder_out": tmp_path}
    pybv.write_brainvision(data=volts()[None], **facts)
    with (tmp_path / "a.vhdr").open("a", encoding="utf-8") as header:
        header.write(
            "#     Name      Phys. Chn.    Resolution / Unit   Low Cutoff [s]   High Cutoff [Hz]"
            "   Notch [Hz]\n1     Oz          17           0.1 µV             10              "
            "140              Off\n\nS o f t w a r e  F i l t e r s\n"
            "#     Low Cutoff [s]   High Cutoff [Hz]   Notch [Hz]\n1      Off      70      50\n"
        )
    assert open_recording(tmp_path / "a.vhdr").info.filters == (
        "a high-pass at 0.0159 Hz and a low-pass at 140 Hz and a low-pass at 70 Hz"
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("HP: DC; LP: 417 Hz", [DeclaredFilter("lowpass", 417)]),
        (
            "HP:0,5Hz LP:1kHz N:60",
            [DeclaredFilter("highpass", 0.5), DeclaredFilter("lowpass", 1000)],
        ),
        ("LP: 4th order analog Bessel 30 Hz", [DeclaredFilter("lowpass", 30, 4, "bessel", True)]),
        ("low-pass 70 Hz, 12 dB/octave", [DeclaredFilter("lowpass", 70, 2)]),
        ("Bandpass 1-100Hz", [DeclaredFilter("highpass", 1), DeclaredFilter("lowpass", 100)]),
        ("LP:30Hz FIR order 8, causal", [DeclaredFilter("lowpass", 30, is_causal=True)]),
        ("zero-phase: HP:1Hz LP:40Hz", []),
        ("HP:0.0Hz LP:NaN Notch:50Hz", []),
        ("No filtering", []),
    ],
)
def test_declarations_as_programs_write_them(text, expected):
    assert list(filters_in(text)) == expected


@pytest.mark.parametrize(("lag", "is_causal"), [("0", True), ("0.009", False)])
def test_a_stream_s_filter_is_known_unless_its_stamps_allow_for_a_lag(lag, is_causal):
    description = ElementTree.fromstring(
        "<info><desc><channels><channel><filtering><lowpass><type>IIR</type><lower>45</lower>"
        "<design>Butterworth</design><order>4</order></lowpass></filtering></channel></channels>"
        f"<acquisition><compensated_lag>{lag}</compensated_lag></acquisition></desc></info>"
    )
    assert filters_of_stream(description, 1) == [
        (DeclaredFilter("lowpass", 45, 4, "butter", is_causal),)
    ]


def test_a_live_stream_has_the_delay_of_the_filter_that_it_declares(monkeypatch):
    streams = load_study("virtual_streams")
    description = ElementTree.fromstring(
        "<info><desc><filtering><lowpass><type>Analog</type><lower>45</lower><order>4</order>"
        "<design>Butterworth</design></lowpass></filtering></desc></info>"
    )
    monkeypatch.setattr(streams, "Element", lambda _: description)
    link = streams.Link("LSL", 250, 5, 0, 0.001, 0.001)
    with streams.virtual_stream(link, np.random.default_rng(0)) as rig:
        delay_s = signal.group_delay(LOW_PASS, [10], fs=RATE)[1][0] / RATE
        assert rig.source.info.delay_s == pytest.approx(delay_s, abs=5e-4)


def test_averaging_loads_none_of_scipy_s_slow_parts():
    code = "import sys, veplab.api.averages, veplab.live.session; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy.signal", "scipy.stats", "scipy.optimize"} & set(loaded)
