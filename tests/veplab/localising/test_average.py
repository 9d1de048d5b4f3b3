import json

import mne
import numpy as np
import pytest
from flag_codes import texts
from made_up_results import condition_with, measure_with, peak_with, summary_with
from scalp_fields import TEN_TWENTY, two_responses

import veplab
from daq.errors import InputError
from veplab.localising.automatic import analyse_run
from veplab.localising.average import from_evoked
from veplab.localising.average_files import load_average

WITHOUT_FZ = [name for name in TEN_TWENTY if name != "Fz"]


def run_folder(folder, *evokeds, conditions=None):
    mne.write_evokeds(folder / "result-ave.fif", list(evokeds), verbose="error")
    if conditions:
        (folder / "result.json").write_text(json.dumps(summary_with(conditions=conditions)))
    return folder


def against_fz(**facts):
    evoked = two_responses(**facts)
    evoked.data -= evoked.data[TEN_TWENTY.index("Fz")]
    return evoked.drop_channels("Fz")


@pytest.mark.parametrize("source", ["file", "option", "labels"])
def test_the_reference_counts_as_a_channel(source):
    evoked = against_fz(**({"reference": "Fz"} if source == "file" else {}))
    if source == "labels":
        evoked.rename_channels(lambda name: f"{name}-Fz")
    average = from_evoked(evoked, reference="Fz" if source == "option" else None)
    expected = two_responses().set_eeg_reference(verbose="error").get_data([*WITHOUT_FZ, "Fz"])
    np.testing.assert_allclose(average.data - average.data.mean(axis=0), expected, atol=1e-18)


def test_no_zero_channel_for_a_recorded_reference_or_re_referenced_data():
    assert len(from_evoked(two_responses(reference="FZ")).data) == 21
    averaged = against_fz(reference="Fz").set_eeg_reference(verbose="error")
    assert len(from_evoked(averaged).data) == 20


def test_channels_left_out_or_suspect_are_named():
    evoked = against_fz(reference="Fz").rename_channels({"F7": "Aux"})
    evoked.set_channel_types({"Fp1": "eog"})
    evoked.info["bads"] = ["C3"]
    evoked.data[evoked.ch_names.index("C4"), 5] = np.nan
    evoked.data[evoked.ch_names.index("P4")] = 0
    average = from_evoked(evoked)
    assert set(TEN_TWENTY) - set(average.electrodes.names) == {"F7", "Fp1", "C3", "C4", "P4"}
    for words in ("bad: C3", "values: C4", "eye channels: Fp1", "throughout: P4"):
        assert words in texts(average.notes, "bad-channel")
    assert "Aux" in texts(average.notes, "positions")


def test_positions_come_from_the_file_unless_a_position_file_is_given(tmp_path):
    evoked = two_responses().set_montage("colin27_1005")
    own = np.array([channel["loc"][:3] for channel in evoked.info["chs"]])
    np.testing.assert_allclose(from_evoked(evoked).electrodes.positions, own)
    rows = [
        f"{n.upper()} {x} {y} {z}\n" for n, (x, y, z) in zip(TEN_TWENTY, own * 900, strict=True)
    ]
    (tmp_path / "cap.sfp").write_text("".join(rows))
    np.testing.assert_allclose(
        from_evoked(evoked, tmp_path / "cap.sfp").electrodes.positions, own * 0.9
    )
    (tmp_path / "other.sfp").write_text("E1 0 0 9\nE2 9 0 0\n")
    with pytest.raises(InputError, match="names none of the channels"):
        from_evoked(evoked, tmp_path / "other.sfp")


def test_a_run_folder_gives_its_peak_noise_and_verdict(tmp_path):
    measured = condition_with(measure_with("not detected", "C2", C2=peak_with(161)), name="눈")
    evoked = two_responses(comment="\\ub208", simulated=True)
    error = mne.EvokedArray(
        0 * evoked.data + 2e-6, evoked.info, -0.1, "\\ub208", 50, "standard_error"
    )
    error.save(tmp_path / "standard_error_ave.fif", verbose="error")
    average = load_average(run_folder(tmp_path, evoked, conditions=[measured]), "눈")
    assert average.times[average.instant()] == pytest.approx(0.160)
    assert average.times[average.instant(window_ms=(180, 300))] == pytest.approx(0.2)
    np.testing.assert_allclose(average.standard_error, 2e-6)
    assert average.simulated
    assert average.notes[-1].code == "no-response"


def test_no_source_is_fitted_where_no_response_was_detected(tmp_path):
    absent = condition_with(measure_with("not detected"), name="left eye")
    run_folder(tmp_path, two_responses(), conditions=[absent])
    for analyse in (veplab.fit_dipoles, veplab.current_density, veplab.music):
        with pytest.raises(InputError, match="No response was detected"):
            analyse(tmp_path, time_ms=100)
    analyse_run(tmp_path)
    assert not {"dipole.json", "inverse.json"} & {each.name for each in tmp_path.glob("analysis/*")}


def test_without_a_measured_peak_the_instant_is_that_of_greatest_field_power(tmp_path):
    evoked = two_responses()
    evoked.data[0, 3] = 1e-3  # Before the stimulus, so no response.
    (run_folder(tmp_path, evoked) / "result.json").write_text("{cut off")
    average = load_average(tmp_path)
    assert average.times[average.instant()] == pytest.approx(0.1)
    assert average.times[average.instant(201)] == pytest.approx(0.2)


def test_conditions(tmp_path):
    run_folder(tmp_path, two_responses(), two_responses(comment="right eye"))
    assert "left eye, right eye" in texts(load_average(tmp_path).notes, "first-condition")
    assert load_average(tmp_path, "Right Eye").condition == "right eye"
    with pytest.raises(InputError, match="It has: left eye, right eye"):
        load_average(tmp_path, "both")


@pytest.mark.parametrize(
    ("time_ms", "window_ms"),
    [(900, None), (100, (150, 200)), (None, (200, 100)), (None, (400, 500))],
)
def test_times_outside_the_data_are_refused(time_ms, window_ms):
    with pytest.raises(InputError, match=r"--time|--window"):
        from_evoked(two_responses()).instant(time_ms, window_ms)


def test_what_is_no_usable_average_is_refused(tmp_path):
    with pytest.raises(InputError, match="There is no"):
        load_average(tmp_path)
    file = run_folder(tmp_path, two_responses()) / "result-ave.fif"
    file.write_bytes(file.read_bytes()[:3000])
    with pytest.raises(InputError, match="not a readable average"):
        load_average(file)
    with pytest.raises(InputError, match="No position for: xFp1"):
        from_evoked(two_responses().rename_channels(lambda name: f"x{name}"))
    with pytest.raises(InputError, match="stored as volts"):
        from_evoked(two_responses().apply_function(lambda row: 1e6 * row))
    with pytest.raises(InputError, match="flat"):
        from_evoked(two_responses().apply_function(lambda row: 0 * row))
    with pytest.raises(InputError, match="'chin' has no position"):
        from_evoked(two_responses(), reference="chin")
