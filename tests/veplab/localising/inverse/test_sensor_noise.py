from dataclasses import replace

import mne
import numpy as np
import pytest
from dipole_fields import COURSES, TIMES, evoked
from flag_codes import texts

from daq.errors import InputError
from veplab.localising.average import from_evoked
from veplab.localising.inverse.sensor_noise import NoiseChoice, find_noise

SIGNAL = 1e-6


def found(average, **choice):
    noise = find_noise(
        average, np.arange(len(average.data)), SIGNAL, NoiseChoice(average=None, **choice)
    )
    return (
        noise.origin,
        pytest.approx(noise.level * 1e6, rel=0.05),
        texts(noise.warnings, "noise-assumed"),
    )


def write_covariance(path, names, matrix):
    mne.Covariance(matrix, list(names), [], [], 1000, verbose="error").save(path, verbose="error")
    return path


def test_each_source_of_noise_gives_way_to_a_better_one(tmp_path):
    average = from_evoked(evoked(noise=1e-7))
    assert found(average) == ("baseline", 0.1, "")
    average = replace(average, standard_error=np.full(32, 2e-7), files=tmp_path)
    assert found(average) == ("standard error", 0.2, "")
    names = average.electrodes.names
    write_covariance(tmp_path / "result-cov.fif", names, 40 * 3e-7**2 * np.eye(32))
    assert found(average) == ("sweeps", 0.3, "")
    diagonal = write_covariance(tmp_path / "own-cov.fif", names[::-1], np.full(32, 40 * 4e-7**2))
    assert found(average, cov=diagonal) == ("covariance file", 0.4, "")
    assert found(average, noise_uv=0.5) == ("--noise-uv", 0.5, "")


@pytest.mark.parametrize("start_s", [-0.1, 0])
def test_without_any_noise_it_is_assumed_and_said_to_be(start_s):
    origin, level, warnings = found(from_evoked(evoked(COURSES * (TIMES > 0), 0).crop(start_s)))
    assert (origin, level) == ("assumed", 0.05)
    assert "--noise-uv" in warnings


def test_the_noise_is_never_less_than_the_head_models_error():
    _, level, warnings = found(from_evoked(evoked()), noise_uv=1e-9)
    assert level == 0.01
    assert "was raised" in warnings


def test_a_covariance_may_lack_the_reference_but_no_other_channel(tmp_path):
    recorded = evoked().set_eeg_reference(["Fz"], verbose="error").drop_channels("Fz")
    average, names = from_evoked(recorded, reference="Fz"), recorded.ch_names
    path = write_covariance(tmp_path / "a-cov.fif", names, 40e-14 * (np.eye(31) + 1))
    assert found(average, cov=path)[1] == 0.1
    with pytest.raises(InputError, match="lacks the channels Fp1"):
        found(average, cov=write_covariance(tmp_path / "b-cov.fif", names[1:], np.ones(30)))
