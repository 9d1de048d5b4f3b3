import pytest

from daq.errors import InputError
from daq.refusals import validated
from stimulus.settings import ScreenSettings, StimulusSettings


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"rate_hz": 6.1}, "photosensitivity"),
        ({"rate_hz": 6, "jitter_ms": 10}, "photosensitivity"),
        ({"pattern": "flash", "rate_hz": 3.1}, "allow_fast_flicker"),
        ({"pattern": "onset", "rate_hz": 4}, "photosensitivity"),
        ({"pattern": "checker-flash", "rate_hz": 4}, "photosensitivity"),
        ({"pattern": "onset", "duration_ms": 600}, "leaves no blank"),
        ({"jitter_ms": 300}, "more than half"),
        ({"check_deg": 15}, "minutes of arc"),
        ({"contrast": 80}, "'contrast' is 80"),
        ({"pattern": ["flash"]}, "'pattern'"),
    ],
)
def test_refused(values, message):
    with pytest.raises(InputError, match=message):
        validated(StimulusSettings, values, "a test")


@pytest.mark.parametrize(
    ("values", "rate_hz", "duration_s"),
    [
        ({"rate_hz": 6}, 6, None),
        ({"pattern": "onset"}, 2, 0.2),
        ({"pattern": "onset", "rate_hz": 3}, 3, 1 / 6),
        ({"pattern": "flash", "rate_hz": 30, "allow_fast_flicker": True}, 30, 1 / 60),
    ],
)
def test_accepted(values, rate_hz, duration_s):
    settings = StimulusSettings(**values)
    assert (settings.rate_hz, settings.duration_s) == pytest.approx((rate_hz, duration_s))


def test_a_screen_measured_in_centimetres_is_refused():
    with pytest.raises(InputError, match=r"'width_mm' is 52.*'distance_mm' is 100"):
        validated(ScreenSettings, {"width_mm": 52, "distance_mm": 100}, "a test")
