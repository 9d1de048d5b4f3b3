"""Files that hold sweeps or averages already."""

import mne
import numpy as np
import pytest
import scipy.io
from made_up_sweeps import TIMES_MS, assumed, by_columns, found, sweeps, write

import veplab

LEFT, RIGHT = sweeps(), sweeps(peak_ms=130, seed=1)
BOTH = {"left": (12, 100), "right": (12, 130)}
ONE = {"sweep": (12, 100)}


def long_rows(times=TIMES_MS / 1e3):
    """As (condition, trial, time, µV)."""
    labelled = [*(("left", each) for each in LEFT), *(("right", each) for each in RIGHT)]
    return [
        (name, number, time, uv)
        for number, (name, trace) in enumerate(labelled)
        for time, uv in zip(times, trace, strict=True)
    ]


def epochs():
    data = np.concatenate([LEFT, RIGHT])[:, None] * [[1e-6], [0.5e-6]]
    events = np.column_stack([200 * np.arange(24), np.zeros(24, int), np.repeat([1, 2], 12)])
    info = mne.create_info(["Oz", "O1"], 250, "eeg")
    return mne.EpochsArray(data, info, events, -0.1, {"left": 1, "right": 2}, verbose="error")


LONG = ["condition", "trial", "time", "Oz"]
TABLES = {
    "long": ([LONG, *long_rows()], BOTH),
    "long, by time first": ([LONG, *sorted(long_rows(), key=lambda row: row[2])], BOTH),
    "long, in ms, with numbers for codes": (
        [
            ["Event", "Time (ms)", "Oz"],
            *((1 + (c == "right"), t, v) for c, _, t, v in long_rows(TIMES_MS)),
        ],
        {"1": (12, 100), "2": (12, 130)},
    ),
    "long, with a row for each channel": (
        [
            [*LONG[:3], "channel", "value"],
            *(
                (*row[:3], name, row[3] * size)
                for row in long_rows()
                for name, size in (("Cz", 0), ("Oz", 1))
            ),
        ],
        BOTH,
    ),
    "long, of two people": (
        [["subject", *LONG[1:]], *long_rows()],
        {f"{name}/sweep": values for name, values in BOTH.items()},
    ),
    "long, from the stimulus on": ([LONG, *(row for row in long_rows() if row[2] >= 0)], BOTH),
    "long, of averages": (
        [
            ["condition", "time_ms", "Oz"],
            *(
                (name, *at)
                for name, each in (("a", LEFT), ("b", RIGHT))
                for at in zip(TIMES_MS, each.mean(0), strict=True)
            ),
        ],
        {"a": (1, 100), "b": (1, 130)},
    ),
    "columns of one name": (
        [
            ["Time (ms)", "Result (uV)", *["Trial (uV)"] * 12],
            *np.column_stack([TIMES_MS, LEFT.mean(0), LEFT.T]),
        ],
        ONE,
    ),
    "columns with no unit": ([["ms", *["Trial"] * 12], *np.column_stack([TIMES_MS, LEFT.T])], ONE),
    "numbered columns": (
        [["t", *(f"V{n}" for n in range(12))], *np.column_stack([TIMES_MS, LEFT.T])],
        ONE,
    ),
    "nameless columns": (np.column_stack([TIMES_MS, LEFT.T]), ONE),
    "columns by condition": (
        [
            ["time", *(f"{name}_{n}" for name in BOTH for n in range(12))],
            *np.column_stack([TIMES_MS, LEFT.T, RIGHT.T]),
        ],
        BOTH,
    ),
    "columns by channel": (
        [
            ["time", *(f"{name} sweep {n}" for name in ("O2", "Oz") for n in range(12))],
            *np.column_stack([TIMES_MS, RIGHT.T, LEFT.T]),
        ],
        ONE,
    ),
    "rows": ([TIMES_MS, *LEFT], ONE),
    "rows with labels": (
        [
            ["condition", "trial", *(f"{t:g}ms" for t in TIMES_MS)],
            *(
                (name, n, *row)
                for name, each in (("left", LEFT), ("right", RIGHT))
                for n, row in enumerate(each)
            ),
        ],
        BOTH,
    ),
    "an average in a row": (
        [["Time (s)", *TIMES_MS / 1e3], ["Oz", *LEFT.mean(0)]],
        {"average": (1, 100)},
    ),
    "an average beside its error": (
        [["time_ms", "SEM", "mean"], *np.column_stack([TIMES_MS, LEFT.std(0), LEFT.mean(0)])],
        {"average": (1, 100)},
    ),
    "an average on nameless channels": (
        np.column_stack([TIMES_MS, np.outer(LEFT.mean(0), np.linspace(1, 0.1, 10))]),
        {"average": (1, 100)},
    ),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_table_is_measured_on_its_own_times(tmp_path, name):
    rows, expected = TABLES[name]
    path = write(tmp_path / "a.csv", rows)
    assert found(path) == expected
    assert "a.csv was read as" in assumed(path)["--layout"]


def test_time_zero_may_lie_between_two_samples(tmp_path):
    times = TIMES_MS + 2
    path = by_columns(
        tmp_path / "a.csv", time_ms=times, Oz=sweeps(1, times_ms=times, noise_uv=0)[0]
    )
    peak = veplab.average(path).summary["conditions"][0]["peaks"]["P100"]
    assert peak["time_ms"] == pytest.approx(100, abs=0.4)


def test_the_user_overrules_the_layout_and_the_start(tmp_path):
    path = write(tmp_path / "a.csv", TABLES["nameless columns"][0])
    assert veplab.info(path, layout="continuous")["events"] == {}
    assert len(veplab.info(path, layout="average")["channels"]) == 12
    assert found(path, start_ms=-80) == {"sweep": (12, 120)}


def test_an_average_without_times_is_not_given_a_start_by_guess(tmp_path):
    top = [
        ["", "Eye", "Rate [Hz]"],
        ["Setup", "right", 250],
        [],
        ["", "Peak [s]", "Size"],
        [1, 0.1, 10],
        [],
    ]
    curves = [
        ["Point", "First", "Second"],
        *zip(range(100), LEFT.mean(0), RIGHT.mean(0), strict=True),
    ]
    path = write(tmp_path / "a.csv", top + curves, ";")
    with pytest.raises(veplab.InputError, match="--start"):
        veplab.average(path)
    measures = veplab.average(path, start_ms=-100).summary["conditions"][0]["measures"]
    times = {each["name"]: each["peaks"]["P100"]["time_ms"] for each in measures}
    assert times == pytest.approx({"First": 100, "Second": 130}, abs=2)


def test_a_sweep_that_lacks_rows_is_left_out_with_a_warning(tmp_path):
    rows = long_rows()
    path = write(tmp_path / "a.csv", [LONG, *rows[:130], *rows[140:]])
    assert found(path)["left"] == (11, 100)
    assert any("lack some of their rows" in each for each in veplab.info(path)["warnings"])


def test_blocks_of_a_recording_whose_clock_starts_again_stay_continuous(tmp_path):
    marks = np.zeros(1000, int)
    marks[[200, 600]] = 1
    uv = np.random.default_rng(0).normal(0, 5, 2000)
    path = by_columns(
        tmp_path / "a.csv", time=np.tile(np.arange(1000) / 250, 2), Oz=uv, marker=np.tile(marks, 2)
    )
    info = veplab.info(path)
    assert (info["layout"], info["events"], info["gaps"]) == ("continuous", {"1": 4}, 1)


def test_channels_along_rows_are_turned_round(tmp_path):
    path = write(
        tmp_path / "a.csv",
        [["Oz", *np.tile(LEFT.ravel(), 3)], ["marker", *np.tile(TIMES_MS == 0, 36) * 1]],
    )
    assert found(path, rate_hz=250, window_ms=(-96, 296)) == {"1": (36, 100)}
    with pytest.raises(veplab.InputError, match="--transpose yes"):
        veplab.info(path, rate_hz=250, transpose=False)


def test_mnes_epochs_and_averages_as_objects_files_and_tables(tmp_path):
    cut = epochs()
    evokeds = cut.average(by_event_type=True)
    mne.write_evokeds(tmp_path / "a-ave.fif", evokeds, verbose="error")
    cut.to_data_frame().to_csv(tmp_path / "wide.csv")
    cut.to_data_frame(long_format=True, verbose="error").to_csv(tmp_path / "long.csv", index=False)
    assert found(cut) == found(tmp_path / "wide.csv") == found(tmp_path / "long.csv") == BOTH
    assert found(tmp_path / "a-ave.fif") == {"left": (1, 100), "right": (1, 130)}
    assert found(evokeds[1]) == {"right": (1, 130)}


def test_an_average_gets_a_report_and_goes_on_to_source_analysis(tmp_path):
    names = ["Oz", "O1", "O2", "Pz", "Cz", "Fpz"]
    fields = {
        n: size * LEFT.mean(0) for n, size in zip(names, (1, 0.8, 0.8, 0.4, 0.1, -0.1), strict=True)
    }
    result = veplab.average(
        by_columns(tmp_path / "a.csv", time_ms=TIMES_MS, **fields), out=tmp_path / "out"
    )
    assert "no detection and no intervals" in (tmp_path / "out" / "report.html").read_text("utf-8")
    image = veplab.cortical_image(result.folder, reference="Fz")
    assert image.values["time_ms"] == pytest.approx(100, abs=4)
    assert not any("Nothing was measured" in each for each in image.text)


@pytest.mark.parametrize("channels", [1, 2])
def test_fieldtrips_trials_and_averages(tmp_path, channels):
    data, cells = epochs().get_data()[:, :channels], np.empty((2, 24), object)
    for number, trial in enumerate(data):
        cells[:, number][0], cells[:, number][1] = trial, TIMES_MS / 1e3
    common = {"label": np.array(["Oz", "O1"][:channels], object)}
    info = np.column_stack([np.arange(24), np.repeat([7, 8], 12)])
    for name, fields in {
        "raw": {"trial": cells[0], "time": cells[1], "fsample": 250.0, "trialinfo": info},
        "kept": {"trial": data, "time": TIMES_MS / 1e3, "trialinfo": info},
        "mean": {"avg": data[:12].mean(0), "time": TIMES_MS / 1e3},
    }.items():
        scipy.io.savemat(tmp_path / f"{name}.mat", {"data": common | fields})
    assert (
        found(tmp_path / "raw.mat")
        == found(tmp_path / "kept.mat")
        == {"7": (12, 100), "8": (12, 130)}
    )
    assert found(tmp_path / "mean.mat") == {"average": (1, 100)}


@pytest.mark.parametrize(
    ("data", "averaged", "expected"),
    [
        (LEFT, "NO", {"Stimulus/S  1": (12, 100)}),
        (LEFT.mean(0)[None], "YES", {"Stimulus/S  1": (1, 100)}),
    ],
)
def test_brainvisions_segments(tmp_path, data, averaged, expected):
    data.astype("<f4").tofile(tmp_path / "a.eeg")
    marks = [
        f"{kind},{100 * number + at},1,0"
        for number in range(len(data))
        for kind, at in (
            ("New Segment,", 1),
            ("Time 0,", 26),
            ("Stimulus,S  1", 26),
            ("Stimulus,S  1", 90),
        )
    ]
    (tmp_path / "a.vmrk").write_text("".join(f"Mk{n}={each}\n" for n, each in enumerate(marks, 1)))
    (tmp_path / "a.vhdr").write_text(
        "[Common Infos]\nDataFile=a.eeg\nMarkerFile=a.vmrk\nNumberOfChannels=1\n"
        f"SamplingInterval=4000\nSegmentationType=MARKERBASED\nAveraged={averaged}\n"
        "[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\nCh1=Oz,,1,uV\n"
    )
    assert found(tmp_path / "a.vhdr") == expected


def retimed(time, row=0):
    rows = [[t, "left", uv] for sweep in sweeps() for t, uv in zip(TIMES_MS, sweep, strict=True)]
    rows[row][0] = time
    return [["time_ms", "condition", "Oz"], *rows]


def respelled(time=str, value=str):
    rows = zip(TIMES_MS, sweeps().T, strict=True)
    return [["time", *["Trial (nV)"] * 12], *([time(t), *map(value, uv * 1e3)] for t, uv in rows)]


DAMAGED = {
    "line 2 begins with 'about -100'": lambda: retimed("about -100"),
    "sample 2 has no time": lambda: respelled(lambda t: "NaN" if t == -96 else t),
    "such as '-100.0 ms'": lambda: respelled(lambda t: f"{t} ms"),
    "may separate thousands": lambda: respelled(value=lambda nv: f"{nv:,.0f}".replace(",", ".")),
}


@pytest.mark.parametrize("cause", DAMAGED)
def test_a_damaged_table_is_refused_for_its_true_cause(tmp_path, cause):
    with pytest.raises(veplab.InputError, match=cause):
        veplab.info(write(tmp_path / "a.csv", DAMAGED[cause](), ";"))


@pytest.mark.parametrize("row", [0, 150])
def test_an_empty_time_costs_a_long_table_one_sweep(tmp_path, row):
    assert found(write(tmp_path / "a.csv", retimed("", row))) == {"left": (11, 100)}


@pytest.mark.parametrize("date", ["15/09/2005", "9.15.2005", "2005/09/15", "15 Sep 2005"])
def test_an_averages_times_may_have_a_local_date(tmp_path, date):
    times_ms = np.arange(0, 300, 2.0)
    times = [f"{date} 11:20:48.{t:03.0f}" for t in times_ms]
    path = by_columns(tmp_path / "a.csv", time=times, Oz=sweeps(1, 100, 0, times_ms, 0.1)[0])
    assert found(path) == {"average": (1, 100)}


@pytest.mark.parametrize(("name", "per_ms"), [("x", 1), ("Tiempo", 1e-3)])
def test_times_are_known_by_their_values_under_any_name(tmp_path, name, per_ms):
    path = by_columns(tmp_path / "a.csv", **{name: TIMES_MS * per_ms, "y": sweeps().mean(axis=0)})
    assert found(path) == found(path, rate_hz=250) == {"average": (1, 100)}
    assert "Column 1" in assumed(path)["--channel-names"]
