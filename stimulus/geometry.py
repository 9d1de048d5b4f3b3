"""Degrees and luminances turned into pixels and pixel values. Rows count from the top."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.dartboard import sectors_of
from daq.errors import InputError
from stimulus.dartboard import Dartboard
from stimulus.grating import FEWEST_PIXELS, wave
from stimulus.luminance import Curve
from stimulus.settings import HALVES, PATTERNS, Fill, ScreenSettings, StimulusSettings

# Common video timings spend this share of a frame on visible rows (1080 of 1125, for one).
_VISIBLE_SHARE = 0.96
_SIZE_TOLERANCE, _CONTRAST_TOLERANCE = 0.05, 0.1
# Below this, the nearest greys would miss the contrast of plain checks.
_DITHERED_BELOW = 0.1
_IN_A_WINDOW = (
    "The stimulus is in a window, which is not for real recordings: the field may be small, the "
    "desktop lights the eye, and the window system adds a lag. Set screen.fullscreen = true."
)


def patch_to_centre_s(patch_height: float, refresh_hz: float) -> float:
    """How much later than the patch the fixation point is drawn; negative if earlier.

    `patch_height` is the place of the patch's middle, from 0 at the top of the screen to 1 at
    the bottom. The screen is taken to be drawn from its top down.
    """
    return (0.5 - patch_height) * _VISIBLE_SHARE / refresh_hz


@dataclass(frozen=True)
class Box:
    left: int
    top: int
    width: int
    height: int

    def overlaps(self, other: "Box") -> bool:
        across = self.left < other.left + other.width and other.left < self.left + self.width
        return across and self.top < other.top + other.height and other.top < self.top + self.height


class Layout:
    """Where everything goes in a picture of `size` pixels, whose sides are `share` of the screen's.

    The fixation point is the corner of four checks, so each half of the field is the negative of
    the other. Whatever covers or leaves out part of the field is as symmetric, which keeps light
    and dark equal in area.
    """

    def __init__(
        self,
        settings: StimulusSettings,
        screen: ScreenSettings,
        size: tuple[int, int],
        share: float = 1.0,
    ) -> None:
        self._settings = settings
        self._screen = screen
        self._curve = Curve(screen)
        self.size = size
        self._share = share
        self._pixel_mm = share * screen.width_mm / size[0]
        self._check_fineness()
        #: One for each code, in order. They differ only within the field.
        self.conditions = {
            code: Layout(each, screen, size, share) if settings.conditions else self
            for code, each in settings.by_code.items()
        }
        self._has_checks = settings.has_checks
        self._is_dithered = settings.has_pattern and not (
            settings.has_checks and settings.contrast >= _DITHERED_BELOW
        )
        self.check_px = round(self._pixels(settings.check_deg))
        side = max(self._pixels(settings.field_deg), 2)
        self.field = self._centred(min(side, size[0] // 2 * 2), min(side, size[1] // 2 * 2))
        disc = self._pixels(settings.picture_deg) * (settings.fixation == "pictures")
        self.target = self._centred(disc, disc) if disc else None
        self.interlude = self._centred(*[min(size) / 2] * 2)
        arm = 0 if disc else self._pixels(settings.fixation_deg)
        thickness = max(arm / 6, 2)
        self.cross = (self._centred(arm, thickness), self._centred(thickness, arm)) if arm else ()
        patch_px = round(screen.patch_mm / self._pixel_mm)
        if not screen.fullscreen:
            patch_px = min(patch_px, min(size) // 4)
        if 4 * patch_px > min(size):
            raise InputError(
                f"A patch_mm of {screen.patch_mm:g} and its surround would reach the middle of "
                "the screen. Lower patch_mm, or check width_mm."
            )
        self.patch = self._in_corner(patch_px) if patch_px else None
        self.surrounds = self._surrounds(2 * patch_px) if patch_px else ()
        if not settings.conditions and not self._region().any():
            raise InputError(
                f"The screen ends before the {settings.field} field begins. Move it closer, or "
                "lower gap_deg or centre_deg."
            )

    def dartboard(self) -> Dartboard:
        """A window shows it smaller. A screen must hold it all, or sectors would pass for blind."""
        settings, side_px = self._settings, min(self.field.width, self.field.height)
        scale = min(side_px / self._pixels(settings.field_deg), 1)
        if self._screen.fullscreen and scale < 0.99:
            raise InputError(
                f"The screen holds {self._field_deg():.3g}° of the dartboard's "
                f"{settings.field_deg:g}°. Move it to "
                f"{10 * math.floor(scale * self._screen.distance_mm / 10)} mm or less and set "
                "screen.distance_mm, or lower stimulus.field_deg."
            )
        sectors = sectors_of(settings.sectors, settings.field_deg)
        return Dartboard(sectors, lambda degrees: scale * self._pixels(2 * degrees) / 2)

    def _check_fineness(self) -> None:
        """The distance that it names serves every condition."""
        shown = [each for each in self._settings.by_code.values() if each.has_pattern]
        for each in sorted(shown, key=lambda each: -each.cpd):
            if each.has_checks:
                what, fewest = f"A check of {each.check_deg:g}° is smaller than a pixel", 1
                has = self._pixels(each.check_deg)
            else:
                what = f"A cycle of {each.cpd:.3g} cpd has fewer than {FEWEST_PIXELS} pixels"
                has, fewest = self._pixels(1 / each.cpd), FEWEST_PIXELS
            if (round(has) if each.has_checks else has) < fewest:
                serving_mm = 10 * math.ceil(self._screen.distance_mm * fewest / has / 10)
                raise InputError(
                    f"{what}, which spans {self._degrees(1):.3f}°. Move the screen to {serving_mm} "
                    "mm or more and set screen.distance_mm, or choose a coarser pattern."
                )
            if not each.has_checks and has > min(self.size):
                serving_mm = 10 * math.floor(self._screen.distance_mm * min(self.size) / has / 10)
                raise InputError(
                    f"The screen does not hold one cycle of {each.cpd:.3g} cpd. Move it to "
                    f"{serving_mm} mm or less and set screen.distance_mm, or choose finer bars."
                )

    @property
    def background(self) -> int:
        """The pixel value of the blank: black between flashes, else the checks' mean luminance."""
        is_black = PATTERNS[self._settings.pattern].is_dark_between
        return 0 if is_black else self._curve.value(self._curve.mean)

    def pixels(self, field: Fill) -> NDArray[np.uint8]:
        """The pixel values inside `self.field`, shaped (rows, columns)."""
        light, dark = self.light_and_dark()
        if field in ("blank", "lit"):
            values = np.array(light if field == "lit" else self.background)
        else:
            shares = self._wave() * (-1 if field == "reversed" else 1)
            if self._is_dithered:
                mean = self._curve.luminance(self.background)
                values = self._curve.dithered(mean * (1 + self._contrast() * shares))
            else:
                values = np.where(shares > 0, light, dark)
        return np.where(self._region(), values, self.background).astype(np.uint8)

    def _wave(self) -> NDArray[np.float64]:
        """The pattern, from -1 to 1."""
        settings, (down, right) = self._settings, self._from_fixation()
        if self._has_checks:
            return 1 - 2 * ((np.floor(down / self.check_px) + np.floor(right / self.check_px)) % 2)
        period_px = self._pixels(1 / settings.cpd)
        shares = wave(settings.texture, period_px, settings.orientation_deg, down, right)
        # A half field may end within a cycle, and would then change its mean as it reverses.
        shares -= shares[self._region()].mean()
        return shares / max(1, np.abs(shares).max())

    def _from_fixation(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """How far down, and to the right, the middle of each of the field's pixels lies."""
        down, right = (np.arange(n) - (n - 1) / 2 for n in (self.field.height, self.field.width))
        return down[:, None], right

    def _region(self) -> NDArray[np.bool_]:
        settings, (down, right) = self._settings, np.broadcast_arrays(*self._from_fixation())
        if settings.field in HALVES:
            outwards = {"left": -right, "right": right, "upper": -down, "lower": down}
            return outwards[settings.field] > self._pixels(2 * settings.gap_deg) / 2
        if settings.field == "full":
            return np.ones(down.shape, bool)
        across = 2 * np.hypot(down, right)
        in_disc = across < self._pixels(settings.centre_deg)
        return in_disc if settings.field == "centre" else ~in_disc & (across < min(down.shape))

    def facts(self, refresh_hz: float | None) -> dict[str, Any]:
        """What whole pixels and pixel values made of the settings."""
        lead_s = 0.0
        if self.patch and refresh_hz:
            middle = (self.patch.top + self.patch.height / 2) / self.size[1]
            lead_s = self._share * patch_to_centre_s(middle, refresh_hz)
        checks = {code: layout._checks() for code, layout in self.conditions.items()}
        return {
            "screen_px": list(self.size),
            "field_deg": self._field_deg(),
            "patch_to_centre_s": lead_s,
            **({"conditions": checks} if self._settings.conditions else self._checks()),
        }

    def _checks(self) -> dict[str, Any]:
        light, dark = self._luminances()
        seen = {"light": light, "dark": dark, "blank": self._curve.luminance(self.background)}
        measured = {"luminance_cd_m2": seen} if self._screen.luminance else {}
        if not self._has_checks:
            facts = dict.fromkeys(("check_px", "check_deg", "contrast")) | measured
            grating = {"cycles_per_degree": self._settings.cpd, "contrast": self._contrast()}
            if self._settings.is_dartboard:
                return facts | {"contrast": self._contrast()}
            return facts | grating if self._settings.has_pattern else facts
        sizes = {"check_px": self.check_px, "check_deg": self._degrees(self.check_px)}
        return {**sizes, "contrast": self._contrast(), **measured}

    def warnings(self) -> list[str]:
        found = []
        for each in self.conditions.values() if self._settings.has_pattern else ():
            asked, real = each._settings.check_deg, self._degrees(each.check_px)
            if each._has_checks and abs(real / asked - 1) > _SIZE_TOLERANCE:
                found.append(
                    f"Whole pixels make the checks {real:.3g}°, not {asked:g}°. Move the screen "
                    "further away."
                )
            asked, real = each._settings.contrast, each._contrast()
            if abs(real / asked - 1) > _CONTRAST_TOLERANCE:
                found.append(f"The screen's greys make the contrast {real:.2%}, not {asked:.2%}.")
        asked, real = self._settings.field_deg, self._field_deg()
        if not self._screen.fullscreen:
            found.append(_IN_A_WINDOW)
        elif real < asked * (1 - _SIZE_TOLERANCE / 5):
            found.append(
                f"The screen cuts the field to {real:.3g}° of the {asked:g}° asked for. Move the "
                "screen closer."
            )
        return list(dict.fromkeys(found))

    def _field_deg(self) -> float:
        return self._degrees(min(self.field.width, self.field.height))

    def _contrast(self) -> float:
        light, dark = self._luminances()
        return (light - dark) / (light + dark)

    def _luminances(self) -> tuple[float, float]:
        """The lightest and the darkest. Dithered, they lie as far to each side of the blank."""
        curve = self._curve
        if not self._is_dithered:
            light, dark = map(curve.luminance, self.light_and_dark())
            return light, dark
        mean = curve.luminance(self.background)
        swing = min(mean * self._settings.contrast, curve.white - mean, mean - curve.black)
        return mean + swing, mean - swing

    def light_and_dark(self) -> tuple[int, int]:
        """The pixel values of the checks, or of a flash and the black before it."""
        curve, contrast = self._curve, self._settings.contrast
        if "lit" in self._settings.fills:
            return curve.value(contrast * curve.white), 0
        return curve.value(curve.mean * (1 + contrast)), curve.value(curve.mean * (1 - contrast))

    def _pixels(self, degrees: float) -> float:
        return 2 * self._screen.distance_mm * math.tan(math.radians(degrees) / 2) / self._pixel_mm

    def _degrees(self, pixels: float) -> float:
        return math.degrees(2 * math.atan(pixels * self._pixel_mm / 2 / self._screen.distance_mm))

    def _centred(self, width: float, height: float) -> Box:
        across, down = max(round(width / 2), 1), max(round(height / 2), 1)
        return Box(self.size[0] // 2 - across, self.size[1] // 2 - down, 2 * across, 2 * down)

    def _in_corner(self, side: int) -> Box:
        vertical, horizontal = self._screen.patch_corner.split("-")
        left = 0 if horizontal == "left" else self.size[0] - side
        return Box(left, 0 if vertical == "top" else self.size[1] - side, side, side)

    def _surrounds(self, side: int) -> tuple[Box, ...]:
        box = self._in_corner(side)
        if not (self._settings.has_pattern and box.overlaps(self.field)):
            return (box,)
        right = self.size[0] // 2 * 2 - box.left
        left = max(right - side, 0)
        pair = (box, Box(left, box.top, right - left, side))
        if not {"left", "right"} & {each.field for each in self._settings.by_code.values()}:
            return pair
        bottom = self.size[1] // 2 * 2 - box.top
        top = max(bottom - side, 0)
        return (*pair, *(Box(each.left, top, each.width, bottom - top) for each in pair))
