import io

from veplab.report.html import png
from veplab.report.maps import new_figure


def test_a_figure_is_drawn_as_matplotlib_lays_it_out_and_left_as_it_was():
    """Analyses hand their figures to the user, who may resize them and draw them again."""
    figures = [new_figure(4, 2), new_figure(4, 2)]
    for figure in figures:
        figure.subplots(1, 2)[1].set(ylabel="µV", title="Oz")
    (ours, theirs), expected = figures, io.BytesIO()
    theirs.savefig(expected, format="png", dpi=160, pil_kwargs={"compress_level": 3})
    engine = ours.get_layout_engine()
    assert png(ours, simulated=False) == expected.getvalue()
    assert (ours.get_layout_engine(), ours.dpi) == (engine, theirs.dpi)
