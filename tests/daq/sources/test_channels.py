import numpy as np
import pytest

from daq.errors import InputError
from daq.lsl import Channel
from daq.sources.channels import Scale, names_and_kinds

WAVE_VOLTS = 20e-6 * np.sin(np.arange(250.0))[:, None]


@pytest.mark.parametrize(
    ("stated", "given", "volts", "warning"),
    [
        *((unit, None, 1e-6, "") for unit in ("microvolts", "uV", "µV", "μV", "[uV]", "-6")),
        *((unit, None, 1e-3, "") for unit in ("millivolts", "mV", "-3")),
        *((unit, None, 1.0, "") for unit in ("Volts", "V", "0")),
        ("", None, 1e-6, "no unit"),
        ("counts", None, 1e-6, "'counts'"),
        ("", None, 1.0, "taken as volts"),
        ("microvolts", None, 1.0, "taken as volts"),
        ("0", None, 1e-6, "taken as microvolts"),
        ("microvolts", "mV", 1e-3, ""),
    ],
)
def test_units(stated, given, volts, warning):
    scale = Scale([Channel(unit=stated)] * 2, ["eeg", "trigger"], given)
    result = scale.to_volts(np.hstack([WAVE_VOLTS / volts, np.full((250, 1), 3.0)]))
    np.testing.assert_allclose(result[:, :1], WAVE_VOLTS)
    assert (result[:, 1] == 3).all()
    assert [warning in text for text in scale.warnings] == ([True] if warning else [])


def test_a_unit_that_is_no_voltage_is_refused():
    with pytest.raises(InputError, match="'mA' is not a unit of voltage"):
        Scale([Channel()], ["eeg"], "mA")


def test_names_are_unique_and_kinds_come_from_type_or_name():
    described = [("Oz", "EEG"), ("Oz", ""), ("", ""), ("A", "stim"), ("B", "TRG"), ("C", "eog")]
    described += [("Marker0", "EEG"), ("Light", "Photodiode"), ("AccX", "")]
    names, kinds = names_and_kinds([Channel(*pair) for pair in described])
    assert names[:3] == ("Oz", "Oz#2", "Ch3")
    assert kinds == (*["eeg"] * 3, "trigger", "trigger", "eog", "trigger", "photodiode", "misc")


def test_a_stream_that_begins_flat_still_has_its_unit_checked():
    scale = Scale([Channel(unit="microvolts")], ["eeg"], None)
    scale.to_volts(np.zeros((250, 1)))
    np.testing.assert_allclose(scale.to_volts(WAVE_VOLTS), WAVE_VOLTS)
    assert "taken as volts" in scale.warnings[0]
