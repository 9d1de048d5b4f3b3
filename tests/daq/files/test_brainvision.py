import numpy as np
import pytest
from saved_recordings import EVENTS, MICROVOLTS, SAMPLES, brainvision, events, microvolts, spans

from daq.errors import InputError
from daq.files import open_recording
from daq.files.options import ReadOptions


@pytest.fixture
def header(tmp_path):
    brainvision(tmp_path / "rec.vhdr")
    return tmp_path / "rec.vhdr"


def edit(path, old, new, encoding="utf-8"):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding=encoding)


def add_markers(header, text):
    with header.with_suffix(".vmrk").open("ab") as file:
        file.write(text if isinstance(text, bytes) else text.encode())


def test_gaps_segments_and_comments(header):
    add_markers(
        header,
        "Mk90=Bad Interval,gap: cable pulled,1001,50,0\n"
        "Mk91=Bad Interval,Userdefined,1041,20,0\n"
        "Mk92=New Segment,,2001,1,0,20240101120000000000\n"
        "Mk93=Bad Interval,gap: reboot,3001,0,0\n"
        "; Mk94=Stimulus,in a comment,5,1,0\n"
        "Mk95=Comment,blinked\\1 twice,11,1,0\n"
        "Mk96=Bad Interval,gap: at the end,4991,100,0\n",
    )
    recording = open_recording(header)
    assert spans(recording) == [(1000, 50), (1050, 10), (2000, 0), (3000, 0), (4990, 10)]
    assert recording.gaps[0].reason == "cable pulled"
    assert events(recording)[:2] == ((10, "Comment/blinked, twice"), (300, "Stimulus/S  2"))
    assert recording.segments() == [(0, 1000), (1060, 2000), (2000, 3000), (3000, 4990)]


@pytest.mark.parametrize("ending", [b"Mk99=Stimulus,S  1,49", b"Mk99=Comment,\xc3", b"Mk9"])
def test_what_a_killed_recorder_leaves(header, ending):
    add_markers(header, ending)
    samples = header.with_suffix(".eeg")
    samples.write_bytes(samples.read_bytes()[: 3000 * 12 + 5])
    recording = open_recording(header)
    np.testing.assert_allclose(microvolts(recording), MICROVOLTS[:3000], atol=1e-4)
    assert [event.sample for event in recording.events] == [sample for sample, _ in EVENTS]


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-8-sig"])
def test_the_header_in_any_encoding(header, encoding):
    edit(header, "[Comment]", '[Comment]\n{"a": 1}\n[Channel Infos]\nCh1=x', encoding)
    recording = open_recording(header)
    np.testing.assert_allclose(microvolts(recording), MICROVOLTS, atol=1e-4)
    assert recording.comment.startswith('{"a": 1}')


def test_renamed_files_and_any_of_the_three_open(header):
    for path in list(header.parent.iterdir()):
        path.rename(path.with_stem("visit 2"))
    recording = open_recording(header.with_name("visit 2.eeg"))
    assert (recording.samples, len(recording.events)) == (SAMPLES, len(EVENTS))


def test_one_channel_after_another(header):
    edit(header, "DataOrientation=MULTIPLEXED", "DataOrientation=VECTORIZED")
    counts = (MICROVOLTS.T * 100).astype("<f4").tobytes()
    header.with_suffix(".eeg").write_bytes(counts)
    np.testing.assert_allclose(open_recording(header).read(70, 90) * 1e6, MICROVOLTS[70:90])
    header.with_suffix(".eeg").write_bytes(counts[:-5])
    with pytest.raises(InputError, match="cut off"):
        open_recording(header)


def test_samples_as_text(header):
    edit(
        header, "DataFormat=BINARY", "DataFormat=ASCII\n[ASCII Infos]\nSkipLines=1\n[Common Infos]"
    )
    np.savetxt(header.with_suffix(".eeg"), MICROVOLTS * 100, "%.1f", header="Oz O1 Cz")
    np.testing.assert_allclose(microvolts(open_recording(header)), MICROVOLTS)


def test_volts_under_a_microvolt_label_need_the_unit(tmp_path):
    brainvision(tmp_path / "rec.vhdr", MICROVOLTS * 1e-6)
    with pytest.raises(InputError, match="--unit V"):
        open_recording(tmp_path / "rec.vhdr")
    recording = open_recording(tmp_path / "rec.vhdr", ReadOptions(unit="V"))
    np.testing.assert_allclose(microvolts(recording), MICROVOLTS, atol=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("NumberOfChannels=3", "NumberOfChannels=2000000000", "limit is 1 to 2,048"),
        ("NumberOfChannels=3", "NumberOfChannels=2", "does not list"),
        ("NumberOfChannels=3", "NumberOfChannels=3\nDataPoints=1e15", "limit is 4,294,967,296"),
        ("SamplingInterval=4000.0", "SamplingInterval=0.0001", "limit is 1 to 200,000 Hz"),
        ("SamplingInterval=4000.0", "SamplingInterval=0", "--rate"),
        ("IEEE_FLOAT_32", "INT_12", "BinaryFormat 'INT_12'"),
    ],
)
def test_headers_that_cannot_be_true(header, old, new, cause):
    edit(header, old, new)
    with pytest.raises(InputError, match=cause):
        open_recording(header)


def test_missing_companions(header):
    header.with_suffix(".vmrk").unlink()
    assert "marker file" in open_recording(header).warnings[0]
    header.with_suffix(".eeg").unlink()
    with pytest.raises(InputError, match=r"no rec\.eeg beside it"):
        open_recording(header)


@pytest.mark.parametrize(
    "line",
    [
        '"Mk90=Comment,go left,11,1,0"',
        'Mk90="Comment,go left,11,1,0"',
        'Mk90=Comment,"go left",11,1,0',
        '"Mk90=Comment","go left","11","1","0"',
    ],
)
def test_quotes_around_a_marker_or_its_parts(header, line):
    add_markers(header, f'{line}\nMk91=Comment,said "go",12,1,0\n')
    found = events(open_recording(header))
    assert found[:2] == ((10, "Comment/go left"), (11, 'Comment/said "go"'))


@pytest.mark.parametrize("entry", ["Oz,,0,01,µV", "Oz,,0,01", '"Oz,,0.01,µV"'])
def test_a_resolution_with_a_decimal_comma_or_in_quotes(header, entry):
    edit(header, "Oz,,0.01,µV", entry)
    recording = open_recording(header)
    assert recording.info.channels[0] == "Oz"
    np.testing.assert_allclose(microvolts(recording), MICROVOLTS, atol=1e-4)
