"""The real PsychoPy window, judged by the pixels of a virtual screen."""

import math
from contextlib import closing

import numpy as np
import pytest
from lsl_peers import collect, reach, unique_name, until
from patch_watch import watch_patch
from xvfb import virtual_display

from stimulus.launch import StimulusProcess
from stimulus.settings import ScreenSettings, StimulusSettings

# Half a millimetre to the pixel, at the distance where a centimetre is a degree.
SCREEN = {"width_mm": 400, "distance_mm": 573}


@pytest.fixture
def display(monkeypatch):
    with virtual_display(800, 450) as display:
        for name, value in display.variables.items():
            monkeypatch.setenv(name, value)
        yield display


def start(screen=None, **settings):
    screen = ScreenSettings(**SCREEN, **screen or {})
    settings = StimulusSettings(**settings)
    return closing(StimulusProcess(settings, screen, window=True, device=unique_name()))


def luminance(picture):
    return ((picture[65:385, 240:560, 1] / 255) ** 2.2).mean()


def test_reversal_checks_markers_and_escape(display):
    with start(rate_hz=4) as stimulus:
        facts = reach(stimulus, "ready").facts
        before = display.screenshot()
        for line in (before[100, 239:561, 1], before[64:386, 300, 1]):
            edges = np.flatnonzero(np.diff(line))
            assert list(np.diff(edges)) == [20] * 16
        assert list(before[225, 400]) == [255, 0, 0]
        assert (before[:60, :60] == 0).all()
        assert facts["check_deg"] == pytest.approx(math.degrees(10 / 573), abs=1e-3)
        assert (facts["frame_locked"], facts["patch_to_centre_s"]) == (False, 0)

        stimulus.play()
        brackets = np.array(watch_patch(display, (15, 15), 12, rest_s=0))
        after = until(
            lambda: [p for p in [display.screenshot()] if p[70, 245, 1] != before[70, 245, 1]]
        )[0]
        assert luminance(after) == luminance(before)
        assert (after[65:200, 240:560] == 255 - before[65:200, 240:560]).all()

        display.press("Escape")
        status = reach(stimulus, "ended")
        assert "Escape" in status.message
        until(lambda: display.windows() == 0)
        markers = stimulus.markers()
    assert [marker.sequence for marker in markers] == list(range(status.sent))

    # A busy machine widens brackets and delays single stamps, but a stamp taken a frame before or
    # after the flip would miss every bracket.
    times = np.array([marker.time for marker in markers])
    misses = np.clip(times, brackets[:, :1], brackets[:, 1:]) - times
    nearest = np.abs(misses).min(axis=1)
    assert np.percentile(nearest, 25) < 0.005
    assert np.median(nearest) < 0.05


def test_onset_keeps_the_luminance_and_the_patch_goes_to_its_corner(display):
    corner = {"patch_corner": "bottom-right"}
    with start(corner, pattern="onset", contrast=0.8, check_deg=0.25) as stimulus:
        reach(stimulus, "ready")
        blank = display.screenshot()
        assert len(np.unique(blank[65:200, 240:560])) == 1
        stimulus.play()
        lit = until(lambda: [p for p in [display.screenshot()] if p[-1, -1].all()])[0]
        assert collect(stimulus, 1)[0].code == "onset"
    assert (lit[-30:, -30:] == 255).all()
    assert (lit[-60:, -60:, 0] == 0).sum() == 60 * 60 - 30 * 30
    assert set(np.diff(np.flatnonzero(np.diff(lit[100, 240:560, 1])))) == {5}
    assert luminance(lit) == pytest.approx(luminance(blank), rel=0.006)
    dark, light = (np.unique(lit[65:200, 240:560]) / 255) ** 2.2
    assert (light - dark) / (light + dark) == pytest.approx(0.8, abs=0.005)


def test_a_window_leaves_the_desktop_in_sight_and_keeps_the_checks_size(display):
    with start({"fullscreen": False}) as stimulus:
        status = reach(stimulus, "ready")
        picture = until(lambda: [p for p in [display.screenshot()] if p.any()])[0]
    rows, columns = np.nonzero(picture.any(axis=2))
    assert (np.ptp(columns) + 1, np.ptp(rows) + 1) == (400, 225)
    across = picture[rows.min() + 90, columns.min() + 39 : columns.max() - 38, 1]
    assert list(np.diff(np.flatnonzero(np.diff(across)))) == [20] * 16
    assert status.facts["field_deg"] == pytest.approx(2 * math.degrees(math.atan(56 / 573)))
    assert sum("not for real recordings" in warning for warning in status.warnings) == 1


def test_a_screen_that_is_not_there_is_named(display):
    with start({"number": 1}) as stimulus:
        assert "no screen 1: this machine has 1" in reach(stimulus, "failed").message


def test_a_display_that_is_not_there_says_what_to_do(display, monkeypatch):
    monkeypatch.setenv("DISPLAY", display.variables["DISPLAY"] + ".7")
    with start() as stimulus:
        assert "--stimulus headless" in reach(stimulus, "failed").message
