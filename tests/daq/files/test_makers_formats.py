"""Formats that go through MNE, the text of LabChart and Biopac, and WAV."""

import json
import struct
from datetime import UTC, datetime

import numpy as np
import pandas
import pytest
from made_up_sweeps import continuous, found, sweeps, write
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


def bci2000(folder):
    """Counts of 0.05 µV around an offset of 100."""
    parameters = (
        "[ State Vector Definition ]\r\nStimulusCode 8 0 0 0\r\n[ Parameter Definition ]\r\n"
        "Source int SamplingRate= 250Hz\r\nSource list ChannelNames= 2 O1 Oz\r\n"
        "Source floatlist SourceChGain= 2 0.1 0.05muV\r\n"
        "Source floatlist SourceChOffset= 2 0 100\r\n\r\n"
    )
    line = "BCI2000V= 1.1 HeaderLen= {:5} SourceCh= 2 StatevectorLen= 1 DataFormat= int16\r\n"
    header = line.format(len(line.format(0) + parameters)) + parameters
    rows = zip((5 * UV).round(), (20 * UV + 100).round(), IS_MARKED, strict=True)
    (folder / "a.dat").write_bytes(header.encode() + np.array([*rows], "<i2,<i2,u1").tobytes())
    return folder / "a.dat"


def neuroelectrics(folder):
    header = (
        "<nedf><NEDFversion>1.4</NEDFversion><StepDetails><StartDate_firstEEGTimestamp>1600000000000"
        "</StartDate_firstEEGTimestamp></StepDetails><EEGSettings><EEGSamplingRate>250"
        "</EEGSamplingRate><TotalNumberOfChannels>1</TotalNumberOfChannels><NumberOfRecordsOfEEG>"
        f"{len(UV)}</NumberOfRecordsOfEEG><EEGMontage><Channel1>Oz</Channel1></EEGMontage>"
        "</EEGSettings><NumberOfChannelsOfAccelerometer>3</NumberOfChannelsOfAccelerometer></nedf>"
    )
    counts = (UV * 2.5e-6 * (2**23 - 1)).round().astype(int).tolist()
    pairs = zip(counts, IS_MARKED.tolist(), strict=True)
    rows = [count.to_bytes(3, signed=True) + code.to_bytes(4) for count, code in pairs]
    body = b"".join(bytes(6 * (n % 5 == 0)) + row for n, row in enumerate(rows))
    (folder / "a.nedf").write_bytes(header.encode().ljust(10240, b"\0") + body)
    return folder / "a.nedf"


def neuroscan(folder, width=2):
    """Its header does not give the number of samples."""
    samples = np.outer(UV, [10, 5, 2]).round().astype(f"<i{width}").tobytes()
    header = bytearray(b"Version 3.0".ljust(900 + 3 * 75, b"\0"))
    struct.pack_into("<8s2x8s", header, 225, b"01/02/20", b"10:00:00")
    struct.pack_into("<H4xH", header, 370, 3, 250)
    struct.pack_into("<ifi", header, 886, len(header) + len(samples), 0, 1)
    for n, name in enumerate((b"Oz", b"O1", b"O2")):
        struct.pack_into("<19sff32xf8xf", header, 900 + 75 * n, name, 9 * n, n * n, 20.48, 1)
    events = b"".join(struct.pack("<H2xi", 1, len(header) + 3 * width * (n + 1)) for n in SAMPLES)
    table = struct.pack("<Bi4x", 1, len(events)) + events
    (folder / "a.cnt").write_bytes(header + samples + table)
    return folder / "a.cnt"


def curry(folder, in_epochs=False):
    def listed(name, lines):
        body = "".join(f"{line}\n" for line in lines)
        return f"\n{name} START\n{name} END\n{name} START_LIST\n{body}{name} END_LIST\n"

    trace = np.concatenate([UV[n - 25 : n + 100] for n in SAMPLES]) if in_epochs else UV
    np.outer(trace, [1, 0.5]).astype("<f4").tofile(folder / "a.cdt")
    trials = len(SAMPLES) if in_epochs else 1
    header = (
        f"NumSamples = {len(trace) // trials}\nNumChannels = 2\nNumTrials = {trials}\n"
        f"SampleFreqHz = 250\nSampleTimeUsec = 4000\nTriggerOffsetUsec = {-100_000 * in_epochs}\n"
        "DataByteOrder = INTEL\n"
        "DataFormat = 6\nDataSampOrder = SAMP\nStartYear = 2020\nStartMonth = 1\nStartDay = 2\n"
        "StartHour = 3\nStartMin = 4\nStartSec = 5\nStartMillisec = 0\nAmplifierInfo = x\n"
        "DEVICE_PARAMETERS START\nDataUnit = uV\nNumChanThisGroup = 2\nDEVICE_PARAMETERS END\n"
    )
    header += listed("IMPEDANCE_VALUES", ["-1 -1"]) + listed("LABELS", ["Oz", "O1"])
    header += listed("SENSORS", ["0 95 10", "30 90 10"])
    if in_epochs:
        header += listed("EPOCH_LABELS", ["flip"] * trials)
        header += listed("EPOCH_INFORMATION", ["1 1 7 1 0 0 0"] * trials)
    else:
        events = [f"{n} 0 7 -1 {n} {n} 0 0 0 0 0" for n in SAMPLES]
        remarks = listed("REMARK_LIST", [""] * len(events))
        (folder / "a.cdt.cef").write_text(listed("NUMBER_LIST", events) + remarks)
    (folder / "a.cdt.dpa").write_text(header)
    return folder / "a.cdt"


def workbook(folder):
    columns = {"time (s)": TIMES, "Oz (mV)": UV / 1e3, "marker": np.where(IS_MARKED, "flip", "")}
    with pandas.ExcelWriter(folder / "a.xlsx") as book:
        pandas.DataFrame({"Notes": ["tired"]}).to_excel(book, sheet_name="About")
        pandas.DataFrame(columns).to_excel(book, sheet_name="EEG", index=False)
    return folder / "a.xlsx"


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
        (bci2000, {}),
        (neuroelectrics, {}),
        (neuroscan, {}),
        (neuroscan, {"width": 4}),
        (curry, {}),
        (workbook, {}),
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


def test_currys_epochs_begin_before_their_stimulus(tmp_path):
    assert found(curry(tmp_path, in_epochs=True)) == {"flip": (20, 100)}


def test_besas_average_keeps_its_times(tmp_path):
    header = "Npts= 100 TSB= -100.000 DI= 4.000 SB= 1.000 SC= 200.0 Nchan= 2 SegmentName= flip"
    rows = [[header], ["Oz", "O1"], *sweeps(2, noise_uv=0.1)]
    assert list(found(write(tmp_path / "a.avr", rows, " ")).values()) == [(1, 100)]


def test_what_a_library_prints_stays_out_of_the_json(tmp_path, veplab_cli):
    assert json.loads(veplab_cli("info", egi_mff(tmp_path), "--json").stdout)["rate_hz"] == 250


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
