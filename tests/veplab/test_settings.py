import pytest

from daq.errors import InputError
from veplab.api.choices import AveragingOptions
from veplab.api.recording import DemoOptions
from veplab.presets import load_settings
from veplab.protocols import PROTOCOLS
from veplab.settings import Settings


def written(tmp_path, text):
    path = tmp_path / "lab.toml"
    path.write_text(text)
    return path


def test_options_beat_the_file_which_beats_its_preset(tmp_path):
    path = written(
        tmp_path, 'preset = "paper"\nsweeps = 25\nsubject = 7\n[screen]\ndistance_mm = 700'
    )
    settings = DemoOptions.completed()(settings=path, sweeps=40).chosen()
    assert (settings.sweeps, settings.subject, settings.screen.distance_mm) == (40, "7", 700)
    assert (settings.stimulus.pattern, settings.filter.drift) == ("checker-flash", "fft")


@pytest.mark.parametrize("preset", PROTOCOLS)
def test_settings_survive_being_stored(preset):
    settings = AveragingOptions.completed()(
        preset=preset, reject_uv="off", band_hz=("off", "30")
    ).chosen()
    assert Settings(**settings.model_dump(mode="json")) == settings
    assert (settings.reject.peak_to_peak_uv, settings.filter.drift) == (None, "none")


@pytest.mark.parametrize("first", PROTOCOLS)
@pytest.mark.parametrize("second", PROTOCOLS)
def test_a_preset_undoes_the_one_before_and_nothing_else(first, second):
    base = load_settings(None, {"preset": first, "stimulus.seed": 7})
    fresh = load_settings(None, {"preset": second, "stimulus.seed": 7})
    assert load_settings(None, {"preset": second}, base) == fresh


@pytest.mark.parametrize(
    "text, words",
    [
        ("[filter]\nhighpas_hz = 1", "nearest is 'filter.highpass_hz'"),
        ("highpass_hz = 1", "nearest is 'filter.highpass_hz'"),
        ("sweeps = 0", "'sweeps' is 0"),
        ("sweeps = true", "'sweeps' is True"),
        ("[filter]\nhighpass_hz = nan", "highpass_hz"),
        ("[filter]\nhighpass_hz = 30\nlowpass_hz = 1", "passes nothing"),
        ("[average]\nwindow_ms = [400, -100]", "earlier time first"),
        ("[stimulus]\nrate_hz = 8", "photosensitivity"),
        ('preset = "papers"', "Choose from: reversal"),
        ("sweeps = = 3", "not valid TOML"),
    ],
)
def test_mistakes_are_named(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        load_settings(written(tmp_path, text))
