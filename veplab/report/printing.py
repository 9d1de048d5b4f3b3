"""Figures at a journal's width, and pages as PDF."""

import copy
import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.text import Text

from daq.errors import InputError
from veplab.report.html import encoded
from veplab.storage import write_bytes

ONE_COLUMN_MM, TWO_COLUMNS_MM = 89.0, 183.0
_SMALLEST_PT, _LARGEST_PT = 5.5, 8.0
#: Letters stay text that an editor can change, and journals refuse fonts of Type 3.
_FONTS: dict[Any, Any] = {"svg.fonttype": "none", "pdf.fonttype": 42}
# The engine would break a word wherever a line ends, and let a list's columns run off the page.
_STYLE = """
body { overflow-wrap: break-word !important }
dl { columns: auto !important; display: flex; flex-wrap: wrap; justify-content: space-between }
dl div { width: 48% }
"""


@dataclass(frozen=True)
class Printer:
    """Without a width, a figure of one panel gets one column, and any other gets two."""

    width_mm: float | None = None

    def write(self, figure: Figure, stem: Path, simulated: bool) -> list[Path]:
        """As SVG and as PDF. The figure itself stays as it is."""
        figure = self._resized(copy.deepcopy(figure))
        paths = [stem.with_name(f"{stem.name}.{ending}") for ending in ("svg", "pdf")]
        with matplotlib.rc_context(_FONTS):
            for path in paths:
                write_bytes(path, encoded(figure, simulated, 300, path.suffix[1:]))
        return paths

    def _resized(self, figure: Figure) -> Figure:
        is_single = len(figure.axes) == 1 and figure.axes[0].axison
        width_mm = self.width_mm or (ONE_COLUMN_MM if is_single else TWO_COLUMNS_MM)
        (width, height), new_width = figure.get_size_inches(), width_mm / 25.4
        scale = new_width / width
        figure.set_size_inches(new_width, 0.72 * new_width if is_single else height * scale)

        def sized(points: float) -> float:
            return min(max(points * (1 if is_single else scale), _SMALLEST_PT), _LARGEST_PT)

        for text in figure.findobj(Text):
            text.set_fontsize(sized(float(text.get_fontsize())))
        for ax in figure.axes:  # Ticks are made anew as it is drawn.
            ax.tick_params(labelsize=min(sized(10), 7))
        return figure


def page_as_pdf(html: str) -> bytes:
    """On A4, with the page's own rules for print. Nothing is fetched for it."""
    try:
        import plutoprint
    except ImportError as error:
        raise InputError(
            f"A PDF needs the package plutoprint, which cannot be loaded here ({error}). Open the "
            "page in a browser, and print it from there."
        ) from error

    class Embedded(plutoprint.ResourceFetcher):
        def fetch_url(self, url: str) -> plutoprint.ResourceData:
            if not url.startswith("data:"):
                return plutoprint.ResourceData(b"")
            return plutoprint.default_resource_fetcher.fetch_url(url)

    book, pdf = plutoprint.Book(media=plutoprint.MEDIA_TYPE_PRINT), io.BytesIO()
    book.custom_resource_fetcher = Embedded()
    book.load_html(html, _STYLE)
    book.write_to_pdf_stream(pdf)
    return pdf.getvalue()
