import numpy as np
import pytest

from daq.errors import InputError
from stimulus.geometry import Layout
from stimulus.settings import ScreenSettings, StimulusSettings


def layout(size=(1920, 1080), screen=None, **settings):
    return Layout(StimulusSettings(**settings), ScreenSettings(**screen or {}), size)


def luminance(plan, field):
    """Of the whole screen, on a display of gamma 2.2, with what covers the field as black."""
    pixels = np.full(plan.size[::-1], plan.background)
    covers = [(box, 0) for box in (*plan.surrounds, *plan.cross)]
    for box, values in [(plan.field, plan.pixels(field)), *covers]:
        pixels[box.top : box.top + box.height, box.left : box.left + box.width] = values
    return ((pixels / 255) ** 2.2).mean()


def test_a_degree_is_a_centimetre_at_573_mm():
    plan = layout(screen={"width_mm": 480, "distance_mm": 573})
    assert plan.check_px == 40
    assert plan.facts(None)["check_deg"] == pytest.approx(1, abs=0.001)
    assert plan.facts(None)["field_deg"] == pytest.approx(16, abs=0.03)
    assert plan.warnings() == []


@pytest.mark.parametrize("corner", ["top-left", "bottom-right"])
@pytest.mark.parametrize("size", [(640, 360), (683, 385)])
@pytest.mark.parametrize(("field_deg", "contrast"), [(15, 1), (60, 0.8)])
def test_mean_luminance_is_the_same_in_both_phases_and_the_blank(size, corner, field_deg, contrast):
    plan = layout(size, {"patch_corner": corner}, field_deg=field_deg, contrast=contrast)
    assert luminance(plan, "checks") == pytest.approx(luminance(plan, "reversed"), rel=1e-12)
    assert luminance(plan, "blank") == pytest.approx(luminance(plan, "checks"), rel=0.006)
    assert (plan.pixels("checks") != plan.pixels("reversed")).all()
    assert plan.facts(None)["contrast"] == pytest.approx(contrast, abs=0.005)


@pytest.mark.parametrize(("corner", "sign"), [("top-right", 1), ("bottom-left", -1)])
def test_the_centre_is_drawn_after_the_top_and_before_the_bottom(corner, sign):
    plan = layout(screen={"patch_corner": corner, "width_mm": 480, "patch_mm": 20})
    line_s = 1 / 67_500  # The line rate of 1080p at 60 Hz.
    assert plan.facts(60)["patch_to_centre_s"] == pytest.approx(sign * (540 - 40) * line_s)


def test_what_the_screen_cannot_show_is_said():
    coarse, cut = layout((640, 360), check_deg=0.07, field_deg=30).warnings()
    assert "not 0.07°" in coarse
    assert "16.6° of the 30°" in cut
    with pytest.raises(InputError, match="smaller than a pixel"):
        layout(check_deg=0.005)
    with pytest.raises(InputError, match="patch_mm"):
        layout(screen={"patch_mm": 100})


@pytest.mark.parametrize(
    ("field", "across", "down"),
    [
        ("left", (-8, -1), (-8, 8)),
        ("right", (1, 8), (-8, 8)),
        ("upper", (-8, 8), (-8, -1)),
        ("lower", (-8, 8), (1, 8)),
        ("centre", (-4, 4), (-4, 4)),
        ("ring", (-8, 8), (-8, 8)),
    ],
)
def test_each_part_of_the_field_lies_where_it_should_from_fixation(field, across, down):
    plan = layout(screen={"width_mm": 480, "distance_mm": 573}, field=field)
    rows, columns = np.nonzero(plan.pixels("checks") != plan.pixels("reversed"))
    x, y = (columns + plan.field.left - 959.5) / 40, (rows + plan.field.top - 539.5) / 40
    assert (x.min(), x.max(), y.min(), y.max()) == pytest.approx((*across, *down), abs=0.1)
    area = {"centre": np.pi * 4**2, "ring": np.pi * (8**2 - 4**2)}.get(field, 7 * 16)
    assert len(x) / 40**2 == pytest.approx(area, rel=0.025)


@pytest.mark.parametrize("field", ["left", "right", "upper", "centre", "ring"])
@pytest.mark.parametrize("size", [(640, 360), (683, 385)])
def test_a_part_keeps_the_mean_luminance_even_under_the_patchs_surround(field, size):
    plan = layout(size, field=field, field_deg=60, check_deg=0.7)
    assert luminance(plan, "checks") == pytest.approx(luminance(plan, "reversed"), rel=1e-12)


def test_conditions_have_their_own_checks_and_warnings():
    plan = layout(conditions=[{"check_deg": 0.5}, {"contrast": 0.002, "code": "faint"}])
    facts = plan.facts(None)["conditions"]
    assert [each["check_px"] for each in facts.values()] == [32, 64]
    assert list(facts) == ["30min", "faint"]
    assert facts["faint"]["contrast"] == pytest.approx(0.002)
    grey_black = {"luminance": [(0, 20), (64, 25), (128, 40), (192, 70), (255, 110)]}
    assert any("not 100.00%" in warning for warning in layout(screen=grey_black).warnings())
    with pytest.raises(InputError, match="screen ends before the upper field"):
        layout(field="upper", field_deg=60, gap_deg=20)
