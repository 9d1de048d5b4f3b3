"""The multifocal stimulus: its sectors, and what PsychoPy draws."""

from contextlib import closing
from functools import reduce
from operator import xor

import numpy as np
import pytest
from lsl_peers import collect, reach, unique_name
from xvfb import virtual_display

from daq.dartboard import Frame, bits, frame_of, sectors_of
from daq.errors import InputError
from stimulus.geometry import Layout
from stimulus.launch import StimulusProcess
from stimulus.settings import ScreenSettings, StimulusSettings

BOARD = {"pattern": "dartboard", "rate_hz": 60, "field_deg": 44, "allow_fast_flicker": True}


@pytest.mark.parametrize("count", [36, 48, 60])
def test_sectors_tile_the_field_with_equal_areas_of_cortex(count):
    sectors = sectors_of(count, 44)
    degrees = np.linspace(0, 1, 2001)
    areas = []
    for each in sectors:
        radii = each.inner_deg + degrees * (each.outer_deg - each.inner_deg)
        areas.append(
            (each.to_deg - each.from_deg) * np.trapezoid(radii / (radii + 2.5) ** 2, radii)
        )
    assert len(sectors) == count and np.ptp(areas) < 0.02 * np.mean(areas)
    field = sum((s.outer_deg**2 - s.inner_deg**2) * (s.to_deg - s.from_deg) for s in sectors)
    assert field == pytest.approx(22**2 * 360)
    assert [each.number for each in sectors if sectors[0].touches(each)] == [2, 4, 5, 6]
    assert frame_of(f"Stimulus/{Frame(count, 5, True).code}") == (count, 5, True)


def test_it_needs_fast_flicker_and_a_screen_that_holds_it():
    with pytest.raises(ValueError, match="--allow-fast-flicker"):
        StimulusSettings(**BOARD | {"allow_fast_flicker": False})
    with pytest.raises(InputError, match="Move it to 360 mm or less"):
        Layout(StimulusSettings(**BOARD), ScreenSettings(), (1920, 1080)).dartboard()


def test_psychopy_shows_each_sector_as_the_markers_say(monkeypatch):
    screen = ScreenSettings(distance_mm=330)
    with virtual_display(800, 450) as display:
        for name, value in display.variables.items():
            monkeypatch.setenv(name, value)
        settings = StimulusSettings(**BOARD)
        with closing(StimulusProcess(settings, screen, window=True, device=unique_name())) as shown:
            reach(shown, "ready")
            before = display.screenshot()[..., 1]
            shown.play()
            markers = collect(shown, 20)
            shown.pause()
            markers += collect(shown, reach(shown, "paused").sent - len(markers))
            after = display.screenshot()[..., 1]
    turned = bits(reduce(xor, (frame_of(each.code).reversed for each in markers)), 60)
    rows, columns = np.indices(before.shape)
    place = (columns - 399.5) + 1j * (224.5 - rows)
    degrees = np.degrees(np.arctan(np.abs(place) * 520 / 800 / 330))
    angles = np.angle(place, deg=True) % 360
    for each, is_turned in zip(sectors_of(60, 44), turned, strict=True):
        inside = (each.inner_deg + 0.25 < degrees) & (degrees < each.outer_deg - 0.15)
        inside &= (each.from_deg + 1 < angles) & (angles < each.to_deg - 1)
        assert np.mean(before[inside] != after[inside]) == pytest.approx(is_turned, abs=0.02)
        assert np.mean(before[inside]) == pytest.approx(127.5, abs=20)
