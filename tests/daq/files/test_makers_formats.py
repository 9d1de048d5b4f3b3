"""Formats that go through MNE, the text of LabChart and Biopac, and WAV."""

import struct
from datetime import UTC, datetime

import numpy as np
import pytest
from made_up_sweeps import continuous, found, write
from scipy.io import wavfile

import veplab

UV, SAMPLES = continuous()
IS_MARKED = np.isin(np.arange(len(UV)), SAMPLES)
TIMES = np.arange(len(UV)) / 250


def amplitude_uv(path, **options):
    return veplab.average(path, **options).summary["conditions"][0]["peaks"]["P100"]["value_uv"]


def persyst(folder):
    np.column_stack([UV, UV / 2]).__mul__(10).round().astype("<i2").tofile(folder / "a.dat")
    (folder / "a.lay").write_text(
        "[FileInfo]\nFile=a.dat\nFileType=Interleaved\nSamplingRate=250\nHeaderLength=0\n"
        "Calibration=0.1\nWaveformCount=2\nDataType=0\n[Patient]\nFirst=\nMiddle=\nLast=\nSex=m\n"
        "Hand=r\nID=1\nBirthDate=01/02/90\nTestDate=01/02/2020\nTestTime=10:00:00\n"
        "[ChannelMap]\nOz=1\nO1=2\n[Comments]\n"
        + "".join(f"{t},0,0,0,flip\n" for t in TIMES[SAMPLES])
    )
    return folder / "a.dat"


def egi_binary(folder):
    header = struct.pack(
        ">i6hi5hih4s", 4, 2020, 1, 2, 3, 4, 5, 0, 250, 2, 1, 0, 0, len(UV), 1, b"flip"
    )
    samples = np.column_stack([UV, UV / 2, IS_MARKED]).astype(">f4")
    (folder / "a.raw").write_bytes(header + samples.tobytes())
    return folder / "a.raw"


def egi_mff(folder):
    from mffpy.bin_writer import BinWriter
    from mffpy.writer import Writer

    start, writer = datetime(2020, 1, 2, tzinfo=UTC), Writer(str(folder / "a.mff"))
    writer.addxml("fileInfo", recordTime=start)
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    samples = BinWriter(250)
    samples.add_block(np.outer(np.cos(np.arange(33)), UV).astype(np.float32))
    writer.addbin(samples)
    writer.write()
    write(folder / "a_events.csv", [["onset", "type"], *((t, "flip") for t in TIMES[SAMPLES])])
    return folder / "a.mff"


def labchart(folder, blocks=1, top=(("UnitName=", "mV", "mV"), ("TopValue=", 2, 2)), timed=True):
    settings = [
        ("Interval=", "0.004 s"),
        ("ChannelTitle=", "Oz", "O1"),
        ("Range=", "2.000 mV", "2.000 mV"),
        *top,
    ]
    rows = [
        (
            *[f"{time:.3f}"] * timed,
            f"{uv / 1e3:.6f}",
            f"{uv / 2e3:.6f}",
            *["#* flip "] * int(marked),
        )
        for time, uv, marked in zip(TIMES, UV, IS_MARKED, strict=True)
    ]
    return write(folder / "a.txt", [*settings, *rows] * blocks, "\t")


def biopac(folder, delimiter="\t", timed=True):
    top = [["a.acq"], ["4 msec/sample"], ["2 channels"], ["Oz"], ["mV"], ["Trigger"], ["Volts"]]
    rows = [["min", "CH1", "CH2", ""], ["", *[f"{len(UV)}{' samples' * timed}"] * 2, ""]]
    rows += [
        [f"{t / 60:.6g}", f"{uv / 1e3:.6f}", 5 * m, ""]
        for t, uv, m in zip(TIMES, UV, IS_MARKED, strict=True)
    ]
    return write(folder / "a.txt", top + [row[not timed :] for row in rows], delimiter)


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (persyst, {}),
        (egi_binary, {}),
        (egi_mff, {}),
        (labchart, {}),
        (labchart, {"top": (), "timed": False}),
        (biopac, {}),
        (biopac, {"delimiter": ",", "timed": False}),
    ],
)
def test_each_gives_the_true_peak_in_its_true_unit(tmp_path, make, options):
    path = make(tmp_path, **options)
    assert list(found(path).values()) == [(20, 100)]
    assert amplitude_uv(path) == pytest.approx(10, rel=0.1)
    assert veplab.info(path)["samples"] == len(UV)


def test_labcharts_blocks_are_not_spliced(tmp_path):
    info = veplab.info(labchart(tmp_path, blocks=2))
    assert (info["events"], info["gaps"], info["channels"]) == ({"flip": 40}, 1, ["Oz", "O1"])


def test_a_wav_takes_the_list_beside_it_and_needs_its_unit(tmp_path):
    wavfile.write(path := tmp_path / "a.wav", 250, (UV * 40).astype(np.int16))
    write(
        tmp_path / "a-events.txt",
        [["# Marker ID,", "Time (in s)"], *(("1,", t) for t in TIMES[SAMPLES])],
        "\t",
    )
    with pytest.raises(veplab.InputError, match="--unit"):
        veplab.average(path)
    given = found(path, unit="0.025uV", events_file=tmp_path / "a-events.txt")
    assert found(path, unit="0.025uV") == given == {"1": (20, 100)}
    assert amplitude_uv(path, unit="0.025uV") == pytest.approx(10, rel=0.1)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("a.cnt", "format Neuroscan"),
        ("a.gdf", "format GDF"),
        ("a.cdt", "format Curry"),
        ("a.lay", "format Persyst"),
        ("a.EEG", "Nihon Kohden's files do, and has no .vhdr"),
        ("a.wav", "as a WAV file"),
    ],
)
def test_a_damaged_file_is_refused_by_its_formats_name(tmp_path, name, words):
    (tmp_path / name).write_bytes(b"not what its name says\n" * 3)
    with pytest.raises(veplab.InputError, match=words):
        veplab.info(tmp_path / name)


def test_a_format_that_needs_the_extra_names_it(tmp_path, monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    (tmp_path / "a.cnt").write_bytes(b"RIFF" + bytes(60))
    with pytest.raises(veplab.InputError, match=r"ANT, which needs antio.*veplab\[formats\]"):
        veplab.info(tmp_path / "a.cnt")
