import re

import numpy as np
import pytest
from saved_recordings import (
    CODES,
    EVENTS,
    MICROVOLTS,
    NAMES,
    RATE,
    SAMPLES,
    csv_text,
    events,
    microvolts,
    openbci_text,
    spans,
)

from daq.errors import InputError
from daq.files import limits, open_recording
from daq.files.channels import find_channel
from daq.files.options import ReadOptions

CLEAN = csv_text()
HEADER, *ROWS = CLEAN.splitlines()
BODY = CLEAN.partition("\n")[2]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
WITH_UNITS = CLEAN.replace("Oz,O1,Cz", "Oz (µV),O1 [µV],Cz_µV")
TIMES = np.arange(SAMPLES) / RATE


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "rec.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return open_recording(path, ReadOptions(**options))

    return load


def lines(*rows):
    return "\n".join([*rows, ""])


def retimed(header, spell):
    rows = (f"{spell(n)},{row.partition(',')[2]}" for n, row in enumerate(ROWS))
    return lines(HEADER.replace("time", header), *rows)


def assert_is_the_recording(recording, data=MICROVOLTS):
    assert [find_channel(recording.info.channels, name) for name in NAMES] == [0, 1, 2]
    assert (recording.info.rate_hz, recording.gaps, events(recording)) == (RATE, (), EVENTS)
    np.testing.assert_allclose(microvolts(recording), data, atol=1e-6)


UNTIDY = {
    "byte-order mark": lambda: CLEAN.encode("utf-8-sig"),
    "UTF-16": lambda: CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": lambda: CLEAN.encode("utf-16-be"),
    "Windows-1252": lambda: WITH_UNITS.encode("cp1252"),
    "decimal commas": lambda: GERMAN,
    "decimal commas and tabs": lambda: GERMAN.replace(";", "\t"),
    "decimal commas and blanks": lambda: GERMAN.replace(";", "  "),
    "decimal commas in quotes": lambda: re.sub(r"[^;\n]+", r'"\g<0>"', GERMAN).replace(";", ","),
    "CR": lambda: CLEAN.replace("\n", "\r"),
    "CRLF": lambda: CLEAN.replace("\n", "\r\n"),
    "titles": lambda: "sep=,\nVisit 2; left eye,,,,\n# gain 24\nAge,31\n\n" + CLEAN,
    "comments among rows": lambda: lines(HEADER, *ROWS[:700], "# blinked", *ROWS[700:]),
    "header as a comment": lambda: "# " + CLEAN,
    "empty rows": lambda: lines("", HEADER, "", *ROWS[:9], ",,,,", " ", *ROWS[9:], "", ""),
    "spaces and case": lambda: " Time , OZ ,o1, EEG Cz-Ref , MARKER\n" + BODY.replace(",", " , "),
    "row of units": lambda: lines(HEADER, "s,uV,uV,uV,", *ROWS),
    "row of dashes": lambda: lines(HEADER, "-,-,-,-,-", *ROWS),
    "separator at the end": lambda: CLEAN.replace("\n", ",\n"),
    "empty marker cells": lambda: CLEAN.replace(",0\n", ",\n"),
    "absent marker cells": lambda: CLEAN.replace(",0\n", "\n"),
    "no last line end": lambda: CLEAN.rstrip(),
    "footer": lambda: CLEAN + "End of export\n",
    "index from pandas": lambda: lines("," + HEADER, *(f"{n},{r}" for n, r in enumerate(ROWS))),
    "index from R": lambda: lines(HEADER, *(f"{n + 1},{r}" for n, r in enumerate(ROWS))),
    "milliseconds": lambda: retimed("Time", lambda n: n * 4 - 200),
    "Unix microseconds": lambda: retimed("timestamp", lambda n: 1_700_000_000_000_000 + n * 4000),
    "dates": lambda: retimed("time", lambda n: f"2024-03-01 10:00:{n / RATE:06.3f}"),
    "past midnight": lambda: retimed(
        "time", lambda n: f"{'23:59' if n < 2500 else '00:00'}:{(50 + n / RATE) % 60:06.3f}"
    ),
    "first time missing": lambda: retimed("time", lambda n: n / RATE if n else ""),
    "rate in a title": lambda: "# Sampling rate: 250 Hz\n" + retimed("sample", lambda n: n),
    "jitter that runs backwards": lambda: csv_text(
        stamps=TIMES + np.random.default_rng(0).uniform(0, 0.02, SAMPLES)
    ),
    "a stall and a burst": lambda: csv_text(stamps=np.where(abs(TIMES - 7) < 0.3, 7.3, TIMES)),
    "volts": lambda: csv_text(MICROVOLTS * 1e-6, cell="{:.6e}"),
    "stated millivolts": lambda: "# unit: mV\n" + csv_text(MICROVOLTS * 1e-3, cell="{:.5f}"),
}


@pytest.mark.parametrize("form", UNTIDY)
def test_untidy_files_give_the_same_as_the_clean_one(load, form):
    assert_is_the_recording(load(UNTIDY[form]()))


def test_an_offset_of_300_mv_is_kept_and_does_not_sway_the_unit(load):
    shifted = MICROVOLTS + 300_000
    assert_is_the_recording(load(csv_text(shifted)), shifted)
    in_volts = load(csv_text(shifted * 1e-6, cell="{:.8f}"))
    assert_is_the_recording(in_volts, shifted)
    assert "taken as volts" in in_volts.warnings[-1]


REFUSED = {
    "millivolts": (lambda: csv_text(MICROVOLTS * 1e-3, cell="{:.5f}"), "--unit mV"),
    "volts labelled µV": (
        lambda: "# unit: uV\n" + csv_text(MICROVOLTS * 1e-6, cell="{:.6e}"),
        "volts labelled as microvolts",
    ),
    "µV labelled volts": (lambda: "# unit: V\n" + CLEAN, "microvolts labelled as volts"),
    "commas for both jobs": (lambda: CLEAN.replace(".", ","), "decimal commas"),
    "a word in a cell": (lambda: CLEAN.replace(ROWS[900], "3.6,1,oops,2,0"), "line 902, column O1"),
    "a short row": (lambda: CLEAN.replace(ROWS[900], "3.6,1"), "line 902 has 2 cells"),
    "a long row": (lambda: CLEAN.replace(ROWS[900], "3.6,1,2,3,0,7"), "line 902 has 6 cells"),
    "no times": (lambda: retimed("sample", lambda n: n), "--rate"),
    "samples or milliseconds": (lambda: retimed("time", lambda n: n), "milliseconds or samples"),
    "two rates": (lambda: "# rate = 500\n" + CLEAN, "500 Hz, but its timestamps show 250"),
    "only a header": (lambda: HEADER, "no rows of numbers"),
    "a row for each channel": (
        lambda: lines(*(",".join(map(str, row)) for row in MICROVOLTS.T)),
        "--rate",
    ),
}


@pytest.mark.parametrize("form", REFUSED)
def test_ambiguous_and_broken_files_get_the_cause(load, form):
    make, cause = REFUSED[form]
    with pytest.raises(InputError, match=cause):
        load(make())


def test_options_supply_rate_unit_and_names(load):
    bare = lines(*(",".join(f"{v:.5f}" for v in row) for row in np.c_[MICROVOLTS * 1e-3, CODES]))
    assert_is_the_recording(load(bare, rate_hz=RATE, unit="mV", channel_names=(*NAMES, "marker")))
    for options, cause in [
        ({"rate_hz": RATE, "channel_names": ("Oz",)}, "gives 1 names"),
        ({"rate_hz": RATE, "unit": "furlong"}, "not a unit of voltage"),
        ({"rate_hz": float("nan")}, "limit"),
        ({"encoding": "klingon"}, "no encoding"),
    ]:
        with pytest.raises(InputError, match=cause):
            load(bare, **options)


def test_a_nameless_column_of_times_is_no_electrode(load):
    assert_is_the_recording(load(BODY, channel_names=NAMES, event_column="Ch5"))


def test_brainflows_own_file_has_no_header(load):
    stamps = 1.7e9 + np.arange(SAMPLES) // 8 * 8 / RATE
    table = np.c_[np.arange(SAMPLES) % 256, MICROVOLTS, np.ones(SAMPLES), stamps, CODES]
    content = lines(*("\t".join(f"{value:.6f}" for value in row) for row in table))
    assert any("names no columns" in warning for warning in load(content).warnings)
    assert_is_the_recording(load(content, channel_names=("", *NAMES, "-", "", "marker")))


@pytest.mark.parametrize("decimal", ".,")
def test_a_single_column(load, decimal):
    cells = (f"{value:.2f}".replace(".", decimal) for value in MICROVOLTS[:, 0])
    recording = load(lines("Right AUX", *cells), rate_hz=RATE)
    assert recording.info.channels == ("Right AUX",)
    np.testing.assert_allclose(microvolts(recording), MICROVOLTS[:, :1])


def test_empty_rows_among_samples_are_reported(load):
    assert "1 empty rows" in load(UNTIDY["empty rows"]()).warnings[0]


def test_a_guessed_code_page_is_reported_and_can_be_given(load):
    content = CLEAN.replace("Oz", "Зат").encode("cp1251")
    assert "--encoding" in load(content).warnings[0]
    assert load(content, encoding="cp1251").info.channels[0] == "Зат"


def test_duplicate_labels_keep_their_own_samples(load):
    recording = load(CLEAN.replace("Cz", "Oz"))
    assert recording.info.channels == ("Oz", "O1", "Oz#2")
    np.testing.assert_allclose(microvolts(recording), MICROVOLTS)


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#DIV/0!"])
@pytest.mark.parametrize("row", [0, 1200])
def test_a_missing_cell_is_nan_and_moves_nothing(load, cell, row):
    cells = ROWS[row].split(",")
    recording = load(CLEAN.replace(ROWS[row], ",".join([cells[0], cell, *cells[2:]])))
    expected = MICROVOLTS.copy()
    expected[row, 0] = np.nan
    assert_is_the_recording(recording, expected)
    assert any("1 values" in warning for warning in recording.warnings)


@pytest.mark.parametrize("missing", [1, 3, 9])
def test_a_cut_off_last_row_is_left_out(load, missing):
    recording = load(re.sub(r",\w+\n", "\n", CLEAN).rstrip()[:-missing])
    np.testing.assert_allclose(microvolts(recording), MICROVOLTS[:-1])
    assert "cut off" in recording.warnings[0]


def test_missing_rows_are_a_gap_and_later_events_keep_their_time(load):
    recording = load(lines(HEADER, *ROWS[:1000], *ROWS[1030:]))
    assert (spans(recording), events(recording)) == ([(1000, 30)], EVENTS)
    np.testing.assert_allclose(microvolts(recording)[1030:], MICROVOLTS[1030:])


@pytest.mark.parametrize("second", [CLEAN, BODY])
def test_joined_files_have_a_break(load, second):
    recording = load(CLEAN + second)
    assert (recording.samples, spans(recording)) == (2 * SAMPLES, [(SAMPLES, 0)])


def test_markers_may_be_words_or_held_or_in_a_column_of_any_name(load):
    worded = load(CLEAN.replace(",1\n", ",left eye\n").replace(",0\n", ",\n"))
    assert events(worded) == tuple((at, code.replace("1", "left eye")) for at, code in EVENTS)
    held = np.convolve(CODES, np.ones(20, int))[:SAMPLES]
    rows = [f"{row.rpartition(',')[0]},{code}" for row, code in zip(ROWS, held, strict=True)]
    assert_is_the_recording(load(lines(HEADER, *rows)))
    assert_is_the_recording(load(lines("time,Oz,O1,Cz,Trigger", *rows)))
    assert_is_the_recording(load(lines("time,Oz,O1,Cz,Reiz", *rows), event_column="reiz"))


def test_names_decide_the_kinds(load):
    header = "time,Right AUX,VEOG,photodiode,trigger,Accel X"
    recording = load(lines(header, *(f"{row},1" for row in ROWS)))
    assert recording.info.kinds == ("eeg", "eog", "photodiode", "trigger", "misc")
    assert recording.read(0, 1)[0] == pytest.approx([*MICROVOLTS[0] * (1e-6, 1e-6, 1), 0, 1])


def test_a_file_beyond_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.MAX_LOADED_BYTES + 1)
    with pytest.raises(InputError, match="limit for this format is 4 GB"):
        open_recording(tmp_path / "huge.csv")


OLD_OPENBCI = openbci_text(old=True)


@pytest.mark.parametrize(
    "text",
    [
        OLD_OPENBCI,
        re.sub(r", \d{13}\n", "\n", OLD_OPENBCI),
        re.sub(r", 12:.*", "", OLD_OPENBCI),
        re.sub(r"(?<![:\d])(\d+)\.(\d)", r"\1,\2", OLD_OPENBCI),
    ],
    ids=["version 4", "version 3", "version 2", "decimal commas"],
)
def test_old_openbci_files(load, text):
    recording = load(text)
    assert (len(recording.info.channels), recording.info.rate_hz, recording.gaps) == (3, RATE, ())
    np.testing.assert_allclose(microvolts(recording), MICROVOLTS)


def test_the_oldest_openbci_files_do_not_state_their_eight_channels(load):
    rows = (", ".join(map(str, [n % 256, *np.tile(MICROVOLTS[n], 4)[:11]])) for n in range(300))
    recording = load(lines("%OpenBCI Raw EEG Data", "%", "%Sample Rate = 250.0 Hz", *rows))
    np.testing.assert_allclose(microvolts(recording), np.tile(MICROVOLTS[:300], 3)[:, :8])


@pytest.mark.parametrize(("start", "lost"), [(1000, 1), (1020, 10), (1000, 256), (1003, 600)])
def test_openbci_losses_show_even_where_the_counter_wraps(load, start, lost):
    rows = openbci_text().splitlines()
    recording = load(lines(*rows[: 4 + start], *rows[4 + start + lost :]))
    assert spans(recording) == [(start, lost)]
    assert events(recording) == tuple(e for e in EVENTS if not start <= e[0] < start + lost)


def test_an_openbci_digital_input_can_give_the_events(load):
    recording = load(openbci_text(), event_column="Digital Channel 0 (D11)")
    assert events(recording) == tuple((at, "1") for at, code in EVENTS if code == "2")


@pytest.mark.parametrize(
    ("title", "rate_hz"),
    [
        ("# Refresh rate: 60 Hz\n# Stimulus rate: 2 Hz\n# Sampling rate: 250 Hz", 250),
        ("# Rate: 1,000 Hz", 1000),
        ("# Sampling rate: 2.048 kHz", 2048),
        ("# Sampling rate: 250.000", 250),
        ("# rate = 128\nKept for the study", 128),
    ],
)
def test_the_rate_in_a_title(load, title, rate_hz):
    rows = "".join(f"{oz:.2f},{o1:.2f},{cz:.2f}\n" for oz, o1, cz in MICROVOLTS[:100])
    assert load(f"{title}\nOz,O1,Cz\n{rows}").info.rate_hz == rate_hz


def test_one_column_without_a_header(load):
    recording = load("".join(f"{value:.2f}\n" for value in MICROVOLTS[:, 0]), rate_hz=RATE)
    np.testing.assert_allclose(microvolts(recording), MICROVOLTS[:, :1])
