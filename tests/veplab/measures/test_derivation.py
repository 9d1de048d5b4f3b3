import mne
import numpy as np
import pytest
from virtual_runs import QUIET, virtual_run

import veplab
from daq.errors import InputError
from veplab.measures.derivation import derive

PLAIN = ["Oz", "O1", "O2", "M1"]
CLINICAL = ["EEG Oz-Ref", "EEG O1-Ref", "EEG O2-Ref", "Right AUX"]
AGAINST_FZ = ["Oz-Fz", "O1-Fz", "O2-Fz", "Pz-Fz"]


def weights(text, channels=PLAIN, reference="Fz"):
    found = derive(text, channels, reference, range(len(channels))).weights
    return [found.get(channel, 0) for channel in range(len(channels))]


@pytest.mark.parametrize("channels", [PLAIN, CLINICAL, AGAINST_FZ])
@pytest.mark.parametrize(
    "text, expected",
    [
        ("oz", [1, 0, 0, 0]),
        ("O1-O2", [0, 1, -1, 0]),
        (" o1 − O2 ", [0, 1, -1, 0]),
        ("2*Oz-O1-O2", [2, -1, -1, 0]),
        ("Oz-(O1+O2)/2", [1, -0.5, -0.5, 0]),
        ("Oz - .5*O1 - O2*0.5", [1, -0.5, -0.5, 0]),
        ("-Oz", [-1, 0, 0, 0]),
        ("Oz/2", [0.5, 0, 0, 0]),
        ("Oz-Fz", [1, 0, 0, 0]),
        ("Fz-Oz", [-1, 0, 0, 0]),
        ("Oz-average", [0.75, -0.25, -0.25, -0.25]),
    ],
)
def test_a_derivation_is_read_whatever_the_labels(channels, text, expected):
    assert weights(text, channels) == expected


@pytest.mark.parametrize(
    "text, channels, expected",
    [
        ("O1-O2", ["O1", "O2", "O1-O2"], [0, 0, 1]),
        ("o1 - o2", ["O1", "O2", "EEG O1-O2"], [0, 0, 1]),
        ("O1+O2", ["O1", "O2", "O1-O2"], [1, 1, 0]),
        ("Oz-O1-O2", ["Oz", "O1", "O2", "O1-O2"], [1, -1, -1, 0]),
        ("Oz-M1", PLAIN, [1, 0, 0, -1]),
        ("Oz-Ref", PLAIN, [1, 0, 0, 0]),
        ("Right-AUX", CLINICAL, [0, 0, 0, 1]),
        ("EEG O1-Ref - Right AUX", CLINICAL, [0, 1, 0, -1]),
        ("1-2", ["1", "2", "12"], [1, -1, 0]),
        ("2*1-2", ["1", "2", "12"], [2, -1, 0]),
        ("O1-A1 - O2-A2", ["O1-A1", "O2-A2"], [1, -1]),
    ],
)
def test_a_channel_that_has_the_name_goes_first_and_no_other(text, channels, expected):
    assert weights(text, channels) == expected


@pytest.mark.parametrize(
    "text, channels, words",
    [
        ("O1-O9", PLAIN, "no channel 'O9'"),
        ("Oz-A1", PLAIN, "no channel 'A1'"),
        ("Oz-M1", CLINICAL, "no channel 'M1'"),
        ("Oz-Fz", PLAIN, "device.reference"),
        ("O1-O2", ["O1-A1", "O2-A2"], "different references"),
        ("O1-O2", ["O1", "Oz"], "no channel 'O2'"),
        *(
            (text, PLAIN, "no sum")
            for text in ("Oz-Oz", "Oz*O1", "Oz/0", "(Oz", "Oz**2", "Oz(O1)", "-")
        ),
        ("Oz+1", PLAIN, "no channel '1'"),
    ],
)
def test_what_cannot_be_derived_is_never_taken_for_something_else(text, channels, words):
    with pytest.raises(InputError, match=words):
        weights(text, channels, None)


def test_live_stored_and_exported_measures_are_those_of_mnes_bipolar_channel(tmp_path):
    peaks = {"channel": "Oz-Cz", "further": ["O1", "2*Oz-O1-O2"]}
    run = virtual_run(
        tmp_path / "run", {"noise": {**QUIET, "drift_uv": 0}}, sweeps=20, peaks=peaks
    ).record()
    result = veplab.average(tmp_path / "run", out=tmp_path / "run")
    (condition,) = result.summary["conditions"]
    first, *_ = condition["measures"]
    assert [each["name"] for each in condition["measures"]] == ["Oz-Cz", "O1", "2*Oz-O1-O2"]
    assert (condition["channel"], condition["peaks"]) == ("Oz-Cz", first["peaks"])
    bipolar = mne.set_bipolar_reference(result.evokeds["reversal"], "Oz", "Cz", verbose="error")
    _, time_s, volts = bipolar.pick("Oz-Cz").get_peak(mode="pos", return_amplitude=True)
    for measure in (first, run.session.status["conditions"][0]["measures"][0]):
        assert measure["peaks"]["P100"]["time_ms"] == pytest.approx(time_s * 1e3, abs=2)
        assert measure["peaks"]["P100"]["value_uv"] == pytest.approx(volts * 1e6, rel=0.1)

    averages, _, peak_table = veplab.export_runs(tmp_path / "run", csv=tmp_path)
    header, *rows = (line.split(",") for line in averages.read_text().splitlines())
    column = [float(row[header.index("Oz-Cz_uv")]) for row in rows]
    np.testing.assert_allclose(column, bipolar.data[0] * 1e6, atol=1e-3)
    for text in (peak_table.read_text(), (tmp_path / "run/report.html").read_text()):
        assert all(name in text for name in ("Oz-Cz", "2*Oz-O1-O2"))
