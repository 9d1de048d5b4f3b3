"""Words for an operator whose page the stimulus covers."""

import textwrap
from collections.abc import Sequence

from PIL import Image, ImageDraw, ImageFont

_LETTERS_ACROSS = 110
_MOST_LINES = 8


def caption_image(lines: Sequence[str], width: int) -> Image.Image:
    """A dark band. Pillow brings its own font, which a bare system may lack."""
    size = max(width // 64, 10)
    rows = [row for line in lines for row in textwrap.wrap(line, _LETTERS_ACROSS)]
    rows[_MOST_LINES - 1 : -1] = []  # The last one names the keys.
    image = Image.new("RGB", (width, round(size * 1.3) * len(rows) + size))
    pen, font = ImageDraw.Draw(image), ImageFont.load_default(size)
    for number, row in enumerate(rows):
        pen.text((size, size // 2 + round(size * 1.3) * number), row, (200, 200, 200), font)
    return image
