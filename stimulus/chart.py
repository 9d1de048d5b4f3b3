"""A window for measuring a screen: a ruler or a grey, with a question whose answer is typed."""

import queue
import time
from collections.abc import Sequence
from typing import Any

from PIL import Image, ImageDraw
from psychopy import visual
from pyglet.window import key

from stimulus.caption import caption_image
from stimulus.settings import ScreenSettings
from stimulus.window import open_window

_GROUND = 128
_PATCH_SHARE = 0.4
_POLL_S = 0.02


class Chart:
    """The window may cover the terminal or lack the focus, so answers come from either."""

    def __init__(self, screen: ScreenSettings, answers: "queue.SimpleQueue[str | None]") -> None:
        self._window, *_ = open_window(screen.model_copy(update={"fullscreen": True}))
        self._window.winHandle.push_handlers(on_key_press=self._key, on_text=self._text)
        self._answers = answers
        self._typed = ""
        width, height = map(int, self._window.frameBufferSize)
        self.size = width, height
        #: Half the width suits a ruler of 30 cm.
        self.ruler_px = width // 2

    def ask(self, lines: Sequence[str], grey: int | None = None) -> str | None:
        """Beside the ruler, or a patch of that pixel value. None if the operator gives up."""
        plain = [line.replace("²", "2") for line in lines]  # The font has no such sign.
        picture, shown, image = self._picture(grey), None, None
        while self._answers.empty() and not self._window.winHandle.has_exit:
            if shown != self._typed:
                shown = self._typed
                band = caption_image([*plain, f"> {shown}_"], self.size[0])
                picture.paste(band, (0, self.size[1] - band.height))
                image = visual.ImageStim(self._window, picture, size=(2, 2), interpolate=False)
            if image:
                image.draw()
            self._window.flip()
            time.sleep(_POLL_S)
        return None if self._answers.empty() else self._answers.get()

    def close(self) -> None:
        self._window.close()

    def _picture(self, grey: int | None) -> Image.Image:
        picture = Image.new("RGB", self.size, (_GROUND,) * 3)
        pen, (x, y) = ImageDraw.Draw(picture), (side // 2 for side in self.size)
        if grey is None:
            left, arm = x - self.ruler_px // 2, y // 16
            pen.rectangle((left, y - arm, left + self.ruler_px - 1, y + arm), "white")
        else:
            arm = round(_PATCH_SHARE * y)
            pen.rectangle((x - arm, y - arm, x + arm, y + arm), (grey,) * 3)
        return picture

    def _key(self, symbol: int, modifiers: int) -> Any:
        if symbol == key.ESCAPE:
            self._answers.put(None)
        elif symbol in (key.ENTER, key.NUM_ENTER):
            self._answers.put(self._typed)
            self._typed = ""
        elif symbol == key.BACKSPACE:
            self._typed = self._typed[:-1]

    def _text(self, text: str) -> None:
        if text.isprintable():
            self._typed = (self._typed + text)[:20]
