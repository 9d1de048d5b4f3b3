import pytest
from saved_recordings import brainvision, events, spans

from daq.errors import InputError
from daq.files import open_recording
from daq.files.codes import match_events
from daq.files.options import ReadOptions

BIDS = "onset\tduration\ttrial_type\tvalue\n1.204\t0\tleft eye\t1\n6.5\tn/a\tgrün\t2\n"
EXPECTED = ((301, "left eye"), (1625, "grün"))


@pytest.fixture
def load(tmp_path):
    brainvision(tmp_path / "rec.vhdr")

    def load(content, **options):
        path = tmp_path / "events.tsv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return open_recording(tmp_path / "rec.vhdr", ReadOptions(events=path, **options))

    return load


@pytest.mark.parametrize(
    "content",
    [
        BIDS,
        BIDS.encode("utf-16"),
        BIDS.replace("\n", "\r").encode("cp1252"),
        BIDS.replace("\t", ";").replace(".", ",").encode("utf-8-sig"),
        "Visit 2\n# by hand\n\n" + BIDS.replace("onset", " Onset ").replace("\n", "\r\n\r\n"),
        BIDS + "n/a\t0\tlost\t3\n",
        BIDS + "9.5\t0\tle",
        'Latency Type Position\n302 "left eye" 2\n1626.2   grün 1\n',
        "type,latency\ngrün,1626\nleft eye,302\n",
        "sample,description\n301,left eye\n1625,grün",
        "Time (ms),Event\n1204,left eye\n6500,grün\n",
    ],
)
def test_the_same_events_however_they_are_saved(load, content):
    assert events(load(content)) == EXPECTED


def test_bids_values_name_the_events_too(load):
    assert match_events(load(BIDS), "2") == {"grün"}
    assert events(load(BIDS, event_column="value")) == ((301, "1"), (1625, "2"))
    with pytest.raises(InputError, match="No event '2'"):
        match_events(load(BIDS + "7\t0\tgrün\t3\n"), "2")


def test_bad_spans_and_boundaries_are_gaps(load):
    recording = load(BIDS + "2\t0.4\tBAD_blink\tn/a\n8\t0\tboundary\tn/a\n")
    assert (events(recording), spans(recording)) == (EXPECTED, [(500, 100), (2000, 0)])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("302\t1\n1626\t2\n", "no header"),
        ("onset\ttype\n", "no events"),
        ("onset\ttype\n1204\t1\n6500\t2\n", r"outside the 20\.0 s"),
        ("latency\ttype\n1.204\t1\n6.5\t2\n", "looks like seconds"),
        ("latency\ttype\n1,204\t1\n", "decimal comma or separate thousands"),
        ("onset,type\n1,204,1\n", "line 2 has more cells"),
        ("onset\ttype\nsoon\t1\n", "line 2: 'soon' is not a number"),
        ("onset\tOnset\n1\t2\n", "two columns"),
    ],
)
def test_doubtful_tables_get_the_cause(load, content, cause):
    with pytest.raises(InputError, match=cause):
        load(content)
