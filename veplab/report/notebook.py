"""A result in a notebook, or in a window of pyplot's."""

from collections.abc import Callable

from matplotlib.figure import Figure

from veplab.report.findings import Findings
from veplab.report.html import embedded, png, rendered

#: Draws on a figure that it makes with the function that it is given, from a width and a height.
Draw = Callable[[Callable[[float, float], Figure]], Figure]


def pyplot_figure(draw: Draw, simulated: bool, show: bool) -> Figure:
    from matplotlib import pyplot

    figure = draw(lambda *size: pyplot.figure(figsize=size, layout="constrained"))
    if simulated:
        figure.suptitle("Simulated data", color="#a35a00", size=9)
    if show and pyplot.get_backend().lower() != "agg":
        pyplot.show()
    return figure


def findings_html(findings: Findings) -> str:
    """Without a page's styles, which would spread over the notebook."""
    images = [png(each.figure, findings.simulated, dpi=90) for each in findings.pictures]
    values = {"findings": findings, "images": list(map(embedded, images))}
    return rendered("report/found.html", findings.simulated, **values)
