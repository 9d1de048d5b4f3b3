"""The one renderer of pages. Everything is escaped, and figures are embedded."""

import base64
import io
import re
import warnings
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from veplab import __version__
from veplab.storage import write_text

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("veplab", "."),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def _css_text(text: str) -> str:
    """For within a string of a style sheet, where HTML's escapes mean nothing."""
    return re.sub(r"[^\w .,;:-]", lambda found: f"\\{ord(found[0]):06x} ", text)


_TEMPLATES.filters["css_text"] = _css_text


def write_page(path: Path, template: str, simulated: bool, **values: Any) -> None:
    """`template` is a path within veplab, to a page that extends report/base.html."""
    page = _TEMPLATES.get_template(template)
    write_text(path, page.render(version=__version__, simulated=simulated, **values))


def embedded(image: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(image).decode()}"


def png(figure: Figure, simulated: bool, dpi: int = 160) -> bytes:
    """A figure may be copied out of its page, so it is labelled too, below its own area."""
    if simulated:
        figure.text(0.995, 0, "Simulated data", ha="right", va="top", color="#a35a00", size=8)
    image = io.BytesIO()
    frame = Bbox.from_extents(0, -0.2 if simulated else 0, *figure.get_size_inches())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # A name in a script that the font lacks.
        # To lay a figure out, `savefig` would go through all its drawing one more time.
        engine, own_dpi, figure.dpi = figure.get_layout_engine(), figure.dpi, dpi
        if engine:
            engine.execute(figure)
        figure.set_layout_engine(None)
        figure.savefig(image, format="png", dpi=dpi, bbox_inches=frame)
        figure.set_layout_engine(engine)
        figure.dpi = own_dpi
    return image.getvalue()
