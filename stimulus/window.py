"""The PsychoPy window. Importing this takes seconds, and fails where there is no display."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyglet
from numpy.typing import NDArray
from PIL import Image
from psychopy import logging, visual
from pyglet.window import key

from daq import lsl, system
from daq.errors import InputError
from stimulus.caption import caption_image
from stimulus.geometry import Box, Layout
from stimulus.schedule import Picture
from stimulus.settings import ESCAPED, Fill, ScreenSettings, StimulusSettings
from stimulus.target import Turns, pictures

_BLACK, _WHITE, _RED = (0, 0, 0), (255, 255, 255), (255, 0, 0)
_WINDOW_SHARE = 0.5
# Leaves room for the title bar, by which the window is moved.
_WINDOW_MARGIN_PX = 40
_STRETCHED = (
    "The window has {} pixels across and the screen {}, so the system stretches it and blurs the "
    "checks. Set this screen's display scaling to 100%."
)


class Window:
    """A `stimulus.pacing.Display` that fills one screen, or a window at its top right.

    If it covers the only screen, it shows the `caption` of the moment, and calls `on_space`.
    """

    def __init__(
        self,
        settings: StimulusSettings,
        screen: ScreenSettings,
        caption: Callable[[], Sequence[str]],
        on_space: Callable[[], None],
    ) -> None:
        self._window, monitor, is_alone = open_window(screen)
        share = 1.0 if screen.fullscreen else _WINDOW_SHARE
        covers_page = screen.fullscreen and is_alone
        self._caption = caption if covers_page else tuple
        self._on_space = on_space if covers_page else tuple
        self._captioned: tuple[Sequence[str], Any] = (), None
        self._escape = ""
        self._window.winHandle.push_handlers(on_key_press=self._key, on_mouse_press=self._click)
        width, height = map(int, self._window.frameBufferSize)
        self.layout = layout = Layout(settings, screen, (width, height), share)
        self._window.color = (layout.background,) * 3
        pixels: dict[tuple[Fill, int], NDArray[np.uint8]] = {
            (name, number): each.pixels(name)
            for number, each in enumerate(layout.conditions.values())
            for name in settings.fills
            if name not in ("blank", "sectors")
        }
        self._fields = {
            key: self._image(Image.fromarray(values).convert("RGB"), layout.field)
            for key, values in pixels.items()
        }
        self._sectors = _Sectors(layout) if settings.is_dartboard else None
        self._marks = [
            *(self._rectangle(box, _BLACK) for box in layout.surrounds),
            *(self._rectangle(box, _RED) for box in layout.cross),
        ]
        self._turns, box = Turns(lsl.now), layout.target
        self._targets = [self._image(each, box) for each in pictures(box.width)] if box else []
        big = layout.interlude
        self._interludes = [self._image(each, big) for each in pictures(big.width)] if box else []
        self._patch = self._rectangle(layout.patch, _WHITE) if layout.patch else None
        self._flipped_at = 0.0
        # The first drawing of anything is slow, so let it happen out of sight.
        for name, number in self._fields:
            self.draw(Picture(name, True, number))
        for target in self._targets:
            target.draw()
        real_px = system.real_width(monitor)
        self.facts = {
            "covers_page": covers_page,
            "stretched": screen.fullscreen and width < real_px,
        }
        if not self._sectors:  # A dartboard is no image to compare with.
            images = self._fields.values()
            self.facts["pixels_as_drawn"] = all(map(self._is_as_drawn, images, pixels.values()))
        self.warnings = layout.warnings()
        if self.facts["stretched"]:
            self.warnings.append(_STRETCHED.format(width, real_px))
        self._window.clearBuffer()

    def draw(self, picture: Picture) -> None:
        self._window.clearBuffer()
        if image := self._fields.get((picture.field, picture.condition)):
            image.draw()
        if self._sectors and picture.field == "sectors":
            self._sectors.draw(picture.turned)
        for mark in self._marks:
            mark.draw()
        if self._targets:
            (self._interludes if picture.is_interlude else self._targets)[self._turns.number].draw()
        if picture.patch_lit and self._patch:
            self._patch.draw()
        if lines := self._caption():
            self._caption_for(lines).draw()
        pyglet.gl.glFinish()  # Or the driver would leave the work until the flip.

    def animate(self) -> bool:
        """Let the fixation target move on, if it has one and its time has come."""
        return bool(self._targets) and self._turns.advance()

    def flip(self) -> float:
        self._window.callOnFlip(self._stamp)
        self._window.flip(clearBuffer=False)
        return self._flipped_at

    def escaped(self) -> str:
        self._window.winHandle.dispatch_events()
        if not self._escape and self._window.winHandle.has_exit:
            return "The stimulus window was closed."
        return self._escape

    def close(self) -> None:
        self._window.close()

    def _key(self, symbol: int, modifiers: int) -> None:
        if symbol == key.ESCAPE:
            self._escape = ESCAPED
        elif symbol == key.SPACE:
            self._on_space()

    def _click(self, *_: int) -> None:
        self._escape = "The stimulus window was clicked."

    def _is_as_drawn(self, image: Any, pixels: NDArray[np.uint8]) -> bool:
        """Whether the graphics card gives the field back pixel for pixel, without its marks."""
        self._window.clearBuffer()
        image.draw()
        box, frame = self.layout.field, self._window.getMovieFrame(buffer="back")
        self._window.movieFrames.clear()
        shown = frame.crop((box.left, box.top, box.left + box.width, box.top + box.height))
        return np.array_equal(shown.getchannel("G"), pixels)

    def _caption_for(self, lines: Sequence[str]) -> Any:
        if lines != self._captioned[0]:
            width, height = self.layout.size
            image = caption_image(lines, width)
            # On the edge away from the photodiode.
            at_top = self.layout.patch and self.layout.patch.top
            box = Box(0, 0 if at_top else height - image.height, *image.size)
            self._captioned = lines, self._image(image, box)
        return self._captioned[1]

    def _stamp(self) -> None:
        self._flipped_at = lsl.now()

    def _image(self, image: Image.Image, box: Box) -> Any:
        return visual.ImageStim(self._window, image, interpolate=False, **self._place(box))

    def _rectangle(self, box: Box, colour: tuple[int, int, int]) -> Any:
        return visual.Rect(
            self._window,
            fillColor=colour,
            lineColor=None,
            colorSpace="rgb255",
            interpolate=False,
            **self._place(box),
        )

    def _place(self, box: Box) -> dict[str, tuple[float, float]]:
        """In shares of the screen, because PsychoPy's pixels are not a Retina screen's."""
        width, height = self.layout.size
        x, y = box.left + box.width / 2, box.top + box.height / 2
        return {
            "pos": (2 * x / width - 1, 1 - 2 * y / height),
            "size": (2 * box.width / width, 2 * box.height / height),
        }


class _Sectors:
    """Straight through OpenGL, since a stimulus of PsychoPy's for each would miss the frame."""

    def __init__(self, layout: Layout) -> None:
        self._board = layout.dartboard()
        self._points = np.ascontiguousarray(2 * self._board.points / layout.size, np.float32)
        light, dark = layout.light_and_dark()
        self._greys = np.array([[dark] * 3 + [255], [light] * 3 + [255]], np.uint8)

    def draw(self, turned: int) -> None:
        gl, colours = pyglet.gl, self._greys[self._board.is_light(turned)]
        gl.glPushMatrix()
        gl.glLoadIdentity()
        gl.glPushAttrib(gl.GL_ENABLE_BIT | gl.GL_LIGHTING_BIT)
        for feature in (gl.GL_BLEND, gl.GL_TEXTURE_2D, gl.GL_POLYGON_SMOOTH):
            gl.glDisable(feature)
        gl.glShadeModel(gl.GL_FLAT)
        gl.glPushClientAttrib(gl.GL_CLIENT_VERTEX_ARRAY_BIT)
        gl.glEnableClientState(gl.GL_VERTEX_ARRAY)
        gl.glEnableClientState(gl.GL_COLOR_ARRAY)
        gl.glVertexPointer(2, gl.GL_FLOAT, 0, self._points.ctypes.data)
        gl.glColorPointer(4, gl.GL_UNSIGNED_BYTE, 0, colours.ctypes.data)
        gl.glDrawArrays(gl.GL_TRIANGLES, 0, len(colours))
        gl.glPopClientAttrib()
        gl.glPopAttrib()
        gl.glPopMatrix()


def open_window(screen: ScreenSettings) -> tuple[Any, Any, bool]:
    """PsychoPy's window, its screen, and whether that is the only one."""
    logging.console.setLevel(logging.ERROR)
    monitor, is_alone = _find_screen(screen.number)
    share = 1.0 if screen.fullscreen else _WINDOW_SHARE
    size = [round(share * side) for side in (monitor.width, monitor.height)]
    corner = (monitor.width - size[0] - _WINDOW_MARGIN_PX, _WINDOW_MARGIN_PX)
    # Gamma is in the pixel values: not every system lets a program set the screen's table,
    # and a killed program would leave it changed.
    window = visual.Window(
        size=size,
        pos=None if screen.fullscreen else corner,
        fullscr=screen.fullscreen,
        screen=screen.number,
        units="norm",
        color=_BLACK,
        colorSpace="rgb255",
        allowGUI=not screen.fullscreen,
        title="veplab stimulus",
        checkTiming=False,
        autoLog=False,
    )
    window.mouseVisible = not screen.fullscreen
    return window, monitor, is_alone


def _find_screen(number: int) -> tuple[Any, bool]:
    """The screen, and whether it is the only one.

    For a missing screen PsychoPy would fall back to the first, which may be the operator's.
    """
    screens = pyglet.canvas.get_display().get_screens()
    screen = screens[number] if number < len(screens) else _separate_x_screen(number)
    if screen is None:
        raise InputError(
            f"There is no screen {number}: this machine has {len(screens)}, counted from 0. "
            "Connect the screen, or set screen.number."
        )
    return screen, len(screens) == 1 and number == 0


def _separate_x_screen(number: int) -> Any:
    if not system.USES_X:
        return None
    try:
        return pyglet.canvas.Display(x_screen=number).get_screens()[0]
    except pyglet.canvas.xlib.NoSuchDisplayException:
        return None
