import json

import pytest

from daq.code_patterns import common_pattern
from daq.errors import InputError
from daq.files.codes import match_events
from daq.files.recording import Recording
from daq.stream import Event
from veplab.averaging.conditions import Conditions

CODES = [
    json.dumps({"event": "reversal", "trial": 1, "at": {"eye": "left"}}),
    json.dumps({"event": "Reversal", "trial": 2.0, "at": {"eye": "right"}, "ok": True}),
    json.dumps({"event": "pause", "trial": 12}),
    "trial 7", "Stimulus/Trial 8", "retrial", "a[1]*", "{broken", "x=1",
]  # fmt: skip


@pytest.mark.parametrize(
    ("wanted", "chosen"),
    [
        ("event=reversal", [0, 1]),
        ("trial=2", [1]),
        ("trial=1*", [0, 2]),
        ("at.eye=left, ok=true", [0, 1]),
        ("trial*", [3, 4]),
        ("trial ?,retrial", [3, 4, 5]),
        ("/^t.{1,4} [0-9]$/", [3]),
        ("a[1]*", [6]),
        ("x=1", [8]),
    ],
)
def test_files_and_runs_choose_the_same_codes(tmp_path, wanted, chosen):
    events = tuple(Event(number, code) for number, code in enumerate(CODES))
    recording, conditions = Recording(tmp_path, None, 0, None, events), Conditions([wanted])
    assert match_events(recording, wanted) == {CODES[number] for number in chosen}
    assert [number for number, code in enumerate(CODES) if conditions.of(code)] == chosen


def test_a_faulty_expression_is_refused():
    with pytest.raises(InputError, match="no regular expression"):
        Conditions(["/trial(/"])


def test_the_suggested_pattern_is_what_the_codes_share():
    assert common_pattern([json.dumps({"n": n, "is": "flash"}) for n in range(5)]) == "is=flash"
    assert common_pattern(["start", *(f"flash {n} at {n}.5" for n in range(5))]) == "flash * at *"
