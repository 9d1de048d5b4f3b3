"""Gratings, measured from their pixels through the screen's gamma."""

import re
from contextlib import closing

import numpy as np
import pytest
from lsl_peers import collect, reach, unique_name, until
from xvfb import virtual_display

from daq.errors import InputError
from stimulus.geometry import Layout
from stimulus.launch import StimulusProcess
from stimulus.settings import ScreenSettings, StimulusSettings

# 20 pixels to the degree.
SCREEN = {"width_mm": 400, "distance_mm": 573}
READINGS = [(0, 0.5), (64, 7), (128, 27), (192, 66), (255, 110)]


def layout(screen=None, **settings):
    return Layout(
        StimulusSettings(**settings), ScreenSettings(**SCREEN | (screen or {})), (800, 450)
    )


def measured(luminances):
    """The strongest wave's cycles a degree, orientation and amplitude over the mean."""
    size = 8 * len(luminances)
    taper = np.outer(*(np.hanning(side) for side in luminances.shape))
    waves = np.abs(np.fft.rfft2((luminances / luminances.mean() - 1) * taper, (size, size)))
    row, column = np.unravel_index(waves.argmax(), waves.shape)
    down, right = np.fft.fftfreq(size)[row], column / size
    return (
        20 * np.hypot(down, right),
        np.degrees(np.arctan2(-down, right)),
        2 * waves.max() / taper.sum(),
    )


def linear(pixels):
    return (pixels / 255) ** 2.2


@pytest.mark.parametrize(
    ("texture", "cpd", "turn", "contrast", "fundamental"),
    [
        ("sine", 4.3, 0, 0.8, 1),
        ("sine", 1.1, 30, 0.003, 1),
        ("square", 1.3, -60, 0.5, 4 / np.pi),
        ("checks", 0.9, 0, 0.02, 8 / np.pi**2),
    ],
)
def test_frequency_orientation_contrast_and_mean(texture, cpd, turn, contrast, fundamental):
    shown = {"texture": texture, "cycles_per_degree": cpd, "orientation_deg": turn}
    plan = layout(**shown, contrast=contrast, field_deg=10)
    one, other, blank = (linear(plan.pixels(each)) for each in ("checks", "reversed", "blank"))
    found, angle, amplitude = measured(one)
    assert found == pytest.approx(cpd, abs=0.012)
    assert angle == pytest.approx(turn, abs=1) or abs(angle) == pytest.approx(45, abs=1)
    assert amplitude == pytest.approx(contrast * fundamental, rel=0.02)
    assert [one.mean(), other.mean()] == pytest.approx([blank.mean()] * 2, rel=2e-4)


@pytest.mark.parametrize("field", ["full", "left"])
def test_the_mean_is_constant_through_a_measured_curve(field):
    plan = layout({"luminance": READINGS}, texture="sine", cycles_per_degree=0.37, field=field)
    levels, readings = np.transpose(READINGS)
    roots = ((readings - 0.5) / 109.5) ** (1 / 2.2)
    means = [
        np.mean(0.5 + 109.5 * np.interp(plan.pixels(each), levels, roots) ** 2.2)
        for each in ("checks", "reversed", "blank")
    ]
    assert means[:2] == pytest.approx(means[2:] * 2, rel=3e-4)


def test_plain_checks_of_low_contrast_are_dithered():
    plan = layout(contrast=0.004)
    light, dark = linear(plan.pixels("checks")[1:21, 1:41]).reshape(20, 2, 20).mean(axis=(0, 2))
    assert (light - dark) / (light + dark) == pytest.approx(0.004, rel=0.03)
    assert plan.warnings() == []


@pytest.mark.parametrize("steps", [(2, 8, 32), (0.03, 0.1)])
def test_what_the_screen_cannot_show_is_refused_with_a_distance_that_serves(steps):
    shown = {
        "texture": "sine",
        "field_deg": 40,
        "conditions": [{"cycles_per_degree": s} for s in steps],
    }
    with pytest.raises(InputError, match=r"mm or (more|less)") as refusal:
        layout(**shown)
    serving_mm = int(re.search(r"to (\d+) mm", str(refusal.value))[1])
    assert layout({"distance_mm": serving_mm}, **shown)
    with pytest.raises(InputError):
        layout({"distance_mm": serving_mm + (-20 if serving_mm > 573 else 20)}, **shown)


def test_psychopy_shows_the_step_that_is_chosen_and_a_picture_in_a_pause(monkeypatch):
    steps = [{"cycles_per_degree": 1}, {"cycles_per_degree": 3.7}]
    shown = {"texture": "sine", "orientation_deg": 20, "contrast": 0.4, "fixation": "pictures"}
    settings = StimulusSettings(**shown, conditions=steps, block=1, settling_s=0, rate_hz=4)
    with virtual_display(800, 450) as display:
        for name, value in display.variables.items():
            monkeypatch.setenv(name, value)
        process = StimulusProcess(
            settings, ScreenSettings(**SCREEN), window=True, device=unique_name()
        )
        with closing(process) as stimulus:
            assert reach(stimulus, "ready").facts["pixels_as_drawn"]
            stimulus.choose("3.7cpd")
            stimulus.play()
            assert {marker.code for marker in collect(stimulus, 7)[2:]} == {"3.7cpd"}
            screen = linear(display.screenshot()[..., 1])
            assert measured(screen[70:200, 250:380]) == pytest.approx((3.7, 20, 0.4), rel=0.02)
            assert screen[70:200, 250:550].mean() == pytest.approx(screen[225, 700], rel=0.003)
            stimulus.pause()
            (resting,) = until(
                lambda: [p for p in [display.screenshot()] if np.ptp(p[70:100, 250:550]) == 0]
            )
            assert np.ptp(resting[225, 310].astype(int)) > 50  # Coloured, where the pattern was.


def test_a_conditions_own_size_goes_before_the_runs():
    sizes = [{"check_deg": 0.25}, {"cycles_per_degree": 5}, {"contrast": 0.5}]
    shown = StimulusSettings(texture="square", cycles_per_degree=3, conditions=sizes).by_code
    assert {code: each.cpd for code, each in shown.items()} == {"15min": 2, "5cpd": 5, "50%": 3}
