"""Channels, event codes and units as people spell them."""

from pathlib import Path

import pytest

from daq.errors import InputError
from daq.files.channels import find_channel, unique_names
from daq.files.codes import match_events
from daq.files.recording import Recording
from daq.files.units import volts_per
from daq.stream import Event

CHANNELS = ("EEG Oz-Ref", "O1..", "Right AUX", "PO7-Fz", "Cz", "CZ", "EEG 001", "P3-Cz", "P3-O1")
CODES = ("Stimulus/S  1", "Response/R  1", "Stimulus/S 11", "Stimulus/reversal", "Comment/a, b")


def with_codes(*codes):
    events = tuple(Event(at, code) for at, code in enumerate(codes))
    return Recording(Path("visit2.edf"), None, 0, None, events)


@pytest.mark.parametrize(
    ("wanted", "column"),
    [
        ("oz", 0),
        (" O1", 1),
        ("rightaux", 2),
        ("po7", 3),
        ("CZ", 5),
        ("eeg001", 6),
        ("EEG O1-LE", 1),
    ],
)
def test_finding_a_channel(wanted, column):
    assert find_channel(CHANNELS, wanted) == column


@pytest.mark.parametrize(
    ("wanted", "cause"),
    [("cz", "could be 'Cz' or 'CZ'"), ("P3", "could be"), ("Fz", "no channel 'Fz'"), ("", "no")],
)
def test_a_doubtful_channel_is_not_guessed(wanted, cause):
    with pytest.raises(InputError, match=cause):
        find_channel(CHANNELS, wanted)


def test_names_become_unique():
    assert unique_names(["Oz", " Oz", "Oz#2", ""]) == ("Oz", "Oz#3", "Oz#2", "Ch4")


@pytest.mark.parametrize(
    ("wanted", "found"),
    [
        *((spelling, {0}) for spelling in ("1", "1.0", "S1", "S  1", "stimulus/s 1")),
        ("R1", {1}),
        ("1, 11", {0, 2}),
        ("Reversal", {3}),
        ("Comment/a, b", {4}),
    ],
)
def test_matching_events(wanted, found):
    assert match_events(with_codes(*CODES), wanted) == {CODES[at] for at in found}


def test_an_absent_event_gets_the_list():
    with pytest.raises(InputError) as caught:
        match_events(with_codes(*"21" * 40), "1,7")
    assert str(caught.value) == (
        "No event '7' in visit2.edf. It has: 1 (40 times), 2 (40 times). Choose one with --event."
    )
    with pytest.raises(InputError, match="--events FILE"):
        match_events(with_codes(), "1")


@pytest.mark.parametrize("unit", ["uV", "µV", "μV", "UV", "microvolts", "Microvolt", "ÂµV"])
def test_microvolts(unit):
    assert volts_per(unit) == 1e-6


def test_other_units():
    assert [volts_per(unit) for unit in ("V", "mV", "nV", "µS", "")] == [1, 1e-3, 1e-9, None, None]
