"""The stimulus loop on a modelled screen, whose flips can wait for a refresh as Xvfb's cannot."""

import math
from itertools import pairwise

import numpy as np
import pytest

from daq.dartboard import bits, frame_of
from daq.errors import InputError
from stimulus.pacing import Clock, Pacer, measure_refresh_hz
from stimulus.presenter import Presenter, RunLink, Stage
from stimulus.schedule import first_picture
from stimulus.settings import StimulusSettings
from stimulus.target import Turns


class Rig:
    """A screen, a clock and a marker outlet."""

    def __init__(self, refresh_hz, draw_s=0.001):
        self.refresh_hz, self.draw_s = refresh_hz, draw_s
        self.time = 100.0
        self.clock = Clock(lambda: self.time, self.sleep)
        self.shown, self.markers, self.reports = [], [], []
        self.stall = lambda picture: 0
        self.noise = np.random.default_rng(0)

    def sleep(self, seconds):
        self.time += seconds

    def draw(self, picture):
        self.drawn = picture
        self.time += self.draw_s

    def flip(self):
        self.time += self.stall(self.drawn)
        if self.refresh_hz:
            self.time = (math.floor(self.time * self.refresh_hz) + 1) / self.refresh_hz
        self.time += self.noise.uniform(0, 1e-4)
        if not self.shown or self.shown[-1][1] != self.drawn:
            self.shown.append((self.time, self.drawn))
        return self.time

    def escaped(self):
        return ""

    @property
    def sent(self):
        return len(self.markers)

    def send(self, code, time, *, late_frame):
        self.markers.append((code, time, late_frame))

    def present(self, count=6, order=lambda: "play", animate=bool, **values):
        """Returns the intervals between markers."""
        settings = StimulusSettings(**values)
        picture = first_picture(settings)
        pacer = Pacer(
            self, picture, self.clock, measure_refresh_hz(self, picture, self.clock), animate
        )
        self.started = self.time
        service = RunLink(
            lambda: order() if self.sent < count else "stop", self.reports.append, self
        )
        Presenter(settings, Stage(self, pacer, is_window=True), service).run()
        return np.diff([time for _, time, _ in self.markers])


@pytest.mark.parametrize("refresh_hz", [59.94, 75, 144, 240])
def test_frames_are_counted_where_flips_wait_for_the_refresh(refresh_hz):
    rig = Rig(refresh_hz)
    intervals = rig.present(rate_hz=1.9)
    np.testing.assert_allclose(intervals * refresh_hz, round(refresh_hz / 1.9), atol=0.03)
    status = rig.reports[-1]
    assert (status.phase, status.sent, status.warnings) == ("ended", 6, ())
    assert status.facts["refresh_hz"] == pytest.approx(refresh_hz, rel=1e-3)
    assert status.facts["rate_hz"] == pytest.approx(1 / intervals.mean(), rel=1e-3)
    assert (status.facts["frame_locked"], status.facts["late_frames"]) == (True, 0)


@pytest.mark.parametrize("draw_s", [0.0001, 1 / 240, 1 / 60])
def test_a_steady_renderer_is_not_taken_for_a_refresh(draw_s):
    rig = Rig(None, draw_s)
    np.testing.assert_allclose(rig.present(), 0.5, atol=2e-4)
    assert rig.reports[-1].facts["frame_locked"] is False
    assert "not locked" in rig.reports[-1].warnings[0]


@pytest.mark.parametrize("refresh_hz", [60, None])
@pytest.mark.parametrize(
    ("pattern", "changes"),
    [
        ("reversal", [(0, "reversed", 1), (100, "reversed", 0), (500, "checks", 1)]),
        ("onset", [(0, "checks", 1), (100, "checks", 0), (200, "blank", 0), (500, "checks", 1)]),
        ("checker-flash", [(0, "checks", 1), (100, "blank", 0), (500, "checks", 1)]),
        ("flash", [(0, "lit", 1), (17, "blank", 1), (100, "blank", 0), (500, "lit", 1)]),
        ("control", [(0, "blank", 1), (100, "blank", 0), (500, "blank", 1)]),
    ],
)
def test_each_pattern(pattern, changes, refresh_hz):
    rig = Rig(refresh_hz)
    rig.present(2, pattern=pattern)
    code, start, _ = rig.markers[0]
    shown = [(round((t - start) * 1000), p.field, p.patch_lit) for t, p in rig.shown[1:]]
    assert (code, shown[: len(changes)]) == (pattern, changes)
    assert start - rig.started >= 1


@pytest.mark.parametrize("refresh_hz", [60, None])
def test_a_late_marker_is_flagged_stamped_truly_and_not_made_up_for(refresh_hz):
    rig = Rig(refresh_hz)
    stalls = [0.05]
    rig.stall = lambda p: stalls.pop() if stalls and rig.sent == 2 and p.field == "reversed" else 0
    np.testing.assert_allclose(rig.present(5), [0.5, 0.55, 0.5, 0.5], atol=3e-4)
    assert [late for _, _, late in rig.markers] == [False, False, True, False, False]
    assert [time for _, time, _ in rig.markers] == [t for t, p in rig.shown if p.patch_lit]
    assert rig.reports[-1].facts["late_frames"] == 1


def test_dropped_frames_between_markers_do_not_stretch_the_interval():
    rig = Rig(60)
    rig.stall = lambda _: 0.04 if rig.sent and 0.2 < rig.time - rig.markers[-1][1] < 0.3 else 0
    np.testing.assert_allclose(rig.present(), 0.5, atol=2e-4)


def test_losing_the_lock_is_noticed_and_does_not_speed_the_flicker():
    rig = Rig(60)

    def order():
        rig.refresh_hz = None if rig.sent >= 2 else 60
        return "play"

    assert rig.present(8, order).min() > 0.47
    assert rig.reports[-1].facts["frame_locked"] is False


def test_whole_frames_do_not_round_past_the_flash_limit():
    assert Rig(75).present(rate_hz=6).min() >= 1 / 6


def test_a_pause_finishes_the_stimulus_and_resumes_with_a_lead_in():
    rig = Rig(60)

    def order():
        return "pause" if rig.sent == 3 and rig.time < rig.markers[-1][1] + 4 else "play"

    np.testing.assert_allclose(rig.present(5, order), [0.5, 0.5, 5, 0.5], atol=0.05)
    assert [p.field for _, p in rig.shown if p.patch_lit] == (["reversed", "checks"] * 3)[:5]
    assert max(b - a for (a, p), (b, _) in pairwise(rig.shown) if p.patch_lit) < 0.101
    assert [status.sent for status in rig.reports if status.phase == "paused"] == [3]


def test_jitter_is_seeded_and_fills_its_range():
    first, again, other = (Rig(None).present(200, jitter_ms=50, seed=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert np.abs(first - other).max() > 0.05
    assert (first.min(), first.mean(), first.max()) == pytest.approx((0.45, 0.5, 0.55), abs=0.005)


def test_conditions_come_in_seeded_blocks_and_in_proportion_to_their_sweeps():
    def codes(seed):
        parts = [{"field": "left", "sweeps": 40}, {"field": "right", "sweeps": 20}]
        rig = Rig(None)
        rig.present(60, conditions=parts, block=4, seed=seed)
        return [code for code, _, _ in rig.markers]

    assert codes(1) == codes(1) != codes(2)
    for round_ in np.reshape(codes(1), (10, 6)).tolist():
        assert round_ in (["left"] * 4 + ["right"] * 2, ["right"] * 2 + ["left"] * 4)


def test_a_new_checkerboard_settles_without_a_marker_before_it_reverses():
    rig = Rig(60)
    rig.present(12, conditions=[{"field": "left"}, {"field": "right"}], block=3)
    for code, time, _ in rig.markers:
        (_, before), (_, after) = [each for each in rig.shown if each[0] <= time][-2:]
        assert before.condition == after.condition == ("left", "right").index(code)
        assert before.field != after.field
    changes = [at for (_, a), (at, b) in pairwise(rig.shown) if a.condition != b.condition]
    apart = np.subtract.outer([time for _, time, _ in rig.markers], changes)
    assert changes
    assert ((apart < -0.49) | (apart > 0.99)).all()


@pytest.mark.parametrize(("refresh_hz", "rate_hz"), [(59.94, 15), (60, 7.5), (144, 16), (60, 30)])
def test_a_train_reverses_evenly_across_its_markers_and_lights_the_patch_once(refresh_hz, rate_hz):
    rig = Rig(refresh_hz)
    rig.present(4, rate_hz=rate_hz, per_marker=9, allow_fast_flicker=True)
    pairs = list(pairwise(rig.shown))
    reversals = [at for (_, a), (at, b) in pairs if a.field != b.field]
    frames = round(refresh_hz / rate_hz)
    np.testing.assert_allclose(np.diff(reversals) * refresh_hz, frames, atol=0.03)
    lit = [at for (_, a), (at, b) in pairs if b.patch_lit > a.patch_lit]
    assert lit == reversals[::9] == [time for _, time, _ in rig.markers]
    assert rig.reports[-1].facts["rate_hz"] == pytest.approx(refresh_hz / frames, rel=1e-3)


def test_a_steady_rate_that_whole_frames_cannot_give_is_refused():
    with pytest.raises(InputError, match=r"at 60 Hz cannot show 17 .* Choose 15 or 20"):
        Rig(60).present(rate_hz=17, per_marker=17, allow_fast_flicker=True)


@pytest.mark.parametrize("refresh_hz", [60, None])
def test_a_childs_pictures_change_between_stimuli_at_no_fixed_time_after_one(refresh_hz):
    rig, changes = Rig(refresh_hz), []
    turns = Turns(rig.clock.now)
    intervals = rig.present(1000, animate=lambda: turns.advance() and not changes.append(rig.time))
    np.testing.assert_allclose(intervals, 0.5, atol=0.002)
    assert not any(late for *_, late in rig.markers)
    phases = (np.array(changes) - rig.markers[0][1]) % 0.5
    assert len(changes) > 500 / 3.6
    assert np.histogram(phases, 5, (0, 0.5))[0].max() < 0.45 * len(changes)


@pytest.mark.parametrize("refresh_hz", [165, 240, 360])
def test_a_fast_screens_rate_is_known_well_enough_to_count_a_seconds_frames(refresh_hz):
    for seed in range(20):
        rig = Rig(refresh_hz)
        flip, chance = rig.flip, np.random.default_rng(seed)
        rig.flip = lambda flip=flip, chance=chance: flip() + chance.exponential(3e-4)
        found_hz = measure_refresh_hz(rig, first_picture(StimulusSettings()), rig.clock)
        assert found_hz == pytest.approx(refresh_hz, abs=0.15)


@pytest.mark.parametrize(("refresh_hz", "rate_hz"), [(59.94, 59.94), (75, 75), (144, 72)])
def test_a_dartboards_frame_has_a_marker_with_its_true_time_and_what_it_reversed(
    refresh_hz, rate_hz
):
    rig = Rig(refresh_hz)
    rig.stall = lambda picture: 1 / refresh_hz if rig.sent == 30 else 0
    intervals = rig.present(
        400, pattern="dartboard", rate_hz=60, allow_fast_flicker=True, segment_s=3, rest_s=1
    )
    frames = [frame_of(code) for code, _, _ in rig.markers]
    shown = dict(rig.shown)
    turned = [shown[time].turned for _, time, _ in rig.markers]
    assert [a ^ b for a, b in zip([0, *turned], turned, strict=False)] == [
        f.reversed for f in frames
    ]
    assert [n for n, (*_, late) in enumerate(rig.markers) if late] == [30]
    count = round(rate_hz)
    assert [n for n, each in enumerate(frames) if each.is_first][:3] == [0, count, 2 * count]
    assert np.flatnonzero(intervals > 0.5).tolist()[0] == 3 * count - 1
    assert np.median(intervals) == pytest.approx(1 / rate_hz, rel=0.01)
    alike = np.corrcoef(bits([each.reversed for each in frames], 60).T) - np.eye(60)
    assert np.abs(alike).max() < 0.25
