import random

import pytest

from daq.errors import InputError
from veplab.exam.norms import read_norms
from veplab.protocols.reversal import Reversal
from veplab.settings import Person

HEADER = "check_deg,measure,low,high\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "norms.csv").write_bytes(text.encode(encoding))
        return read_norms(tmp_path / "norms.csv", (1, 0.25), Reversal.peaks)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        HEADER + "0.25,time_ms,92.5,114\n1,amplitude_uv,4.5,\n",
        "Our adults;;;;\r\n\r\nMeasure;Check (°);Peak;Min;Max\r\n;(deg);;;\r\n"
        "Latency (ms);0,25;p100;92,5;114\r\n;;;;\r\n Amplitude (µV) ;1;;4,5;n/a\r\n",
    ],
)
def test_tidy_and_untidy_tables_give_the_same_limits(read, text, encoding):
    assert [tuple(norm.model_dump().values())[:5] for norm in read(text, encoding).limits] == [
        (0.25, "P100", "time_ms", 92.5, 114),
        (1, "P100", "amplitude_uv", 4.5, None),
    ]


def test_what_is_not_covered_or_not_read_is_said(read):
    uncovered, unread = read("check_deg,measure,low,high,age\n1,time_ms,90,115,40\n").warnings
    assert "no limits for 0.25°" in uncovered
    assert unread.endswith("not used: age.")
    assert read("measure,low,high\ntime_ms,90,115\n").warnings == ()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,time_ms,90,115\n", "names the columns"),
        (HEADER + "1,time_ms,0.09,0.115\n", "line 2: 0.09 .* milliseconds"),
        (HEADER + "1,amplitude_ratio,0.5,2\n", "larger amplitude over the smaller"),
        (HEADER + "1,time_ms,115,90\n", "not below"),
        (HEADER + "1,time_ms,,\n", "no limit"),
        (HEADER + "1,time_ms,ninety,115\n", "line 2.*ninety"),
        (HEADER + "1,speed,90,115\n", "no measure 'speed'"),
        (HEADER + "1,time_ms,90,115\n,amplitude_uv,4,\n", "line 3: check_deg"),
        (HEADER + "1,time_ms,90,115\n1,time_ms,95,125\n", "line 3: .* other limits"),
        (HEADER + "60,time_ms,90,115\n", "minutes of arc"),
        ("check_arcmin,measure,low,high\n60,time_ms,90,115\n", "in degrees"),
        ("peak,measure,low,high\nC2,time_ms,90,115\n", "no peak 'C2'"),
    ],
)
def test_a_doubtful_table_is_refused(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


@pytest.mark.parametrize(
    ("age", "sex", "high"),
    [
        (70, "male", 120),
        (70, "female", 119),
        (85, "female", 130),
        (10, "male", 108),
        (10, "female", 107),
        (35, "male", 112),
        (None, None, 108),
    ],
)
def test_the_narrowest_group_holds_in_any_order_of_rows(read, age, sex, high):
    rows = ["108,,,", "107,f,,", "120,,60,", "119,f,60,", "130,,80,", "111,,20,40", "112,,30,50"]
    for seed in range(8):
        random.Random(seed).shuffle(rows)
        text = "".join(f"time_ms,90,{row}\n" for row in rows)
        norms = read("measure,low,high,sex,age_from,age_below\n" + text)
        assert [norm.high for norm in norms.limits_for(Person(age_years=age, sex=sex))] == [high]
