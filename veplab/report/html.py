"""The one renderer of pages. Everything is escaped, and figures are embedded."""

import base64
import io
import re
import warnings
from collections.abc import Callable
from typing import Any

import jinja2
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from veplab import __version__

#: Is shown each figure of a page, with a name for it.
Keep = Callable[[Figure, str], None]

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("veplab", "."),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
# A PNG is then 3% larger, and written in half the time.
_OPTIONS: dict[str, dict[str, Any]] = {"png": {"pil_kwargs": {"compress_level": 3}}}
_SIMULATED = "Simulated data"


def _css_text(text: str) -> str:
    """For within a string of a style sheet, where HTML's escapes mean nothing."""
    return re.sub(r"[^\w .,;:-]", lambda found: f"\\{ord(found[0]):06x} ", text)


_TEMPLATES.filters["css_text"] = _css_text


def rendered(template: str, simulated: bool, **values: Any) -> str:
    """`template` is a path within veplab. A whole page extends report/base.html."""
    page = _TEMPLATES.get_template(template)
    return page.render(version=__version__, simulated=simulated, **values)


def images(simulated: bool, keep: Keep | None = None) -> Callable[[Figure, str], str]:
    """For a template: from a figure and its name to the address of its embedded image."""

    def image(figure: Figure, name: str) -> str:
        if keep:
            keep(figure, name)
        return embedded(png(figure, simulated))

    return image


def embedded(image: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(image).decode()}"


def png(figure: Figure, simulated: bool, dpi: int = 160) -> bytes:
    return encoded(figure, simulated, dpi, "png")


def encoded(figure: Figure, simulated: bool, dpi: int, kind: str) -> bytes:
    """A figure may be copied out of its page, so it is labelled too, below its own area."""
    if simulated and all(text.get_text() != _SIMULATED for text in figure.texts):
        figure.text(0.995, 0, _SIMULATED, ha="right", va="top", color="#a35a00", size=8)
    image = io.BytesIO()
    frame = Bbox.from_extents(0, -0.2 if simulated else 0, *figure.get_size_inches())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # A name in a script that the font lacks.
        # To lay a figure out, `savefig` would go through all its drawing one more time.
        engine, own_dpi, figure.dpi = figure.get_layout_engine(), figure.dpi, dpi
        if engine:
            engine.execute(figure)
        figure.set_layout_engine(None)
        figure.savefig(image, format=kind, dpi=dpi, bbox_inches=frame, **_OPTIONS.get(kind, {}))
        figure.set_layout_engine(engine)
        figure.dpi = own_dpi
    return image.getvalue()
