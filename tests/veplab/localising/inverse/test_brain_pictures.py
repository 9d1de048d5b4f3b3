import base64

import numpy as np
import pytest
from dipole_fields import evoked
from live_service import chromium_page
from matplotlib.backends.backend_agg import FigureCanvasAgg

from analysis.mri import atlas
from daq.stream import DEFAULT_MONTAGE
from veplab.localising.average import about, from_evoked
from veplab.localising.inverse.current_density import DensityOptions, find_density
from veplab.localising.inverse.problem import SourceOptions, pose
from veplab.report.findings import write_findings

LABEL = "</script><script>window.hacked=1</script>"


@pytest.fixture(scope="module")
def findings():
    """A source at the back on the right at 100 ms, and one on the left at 140 ms."""
    average = from_evoked(evoked())
    options = DensityOptions(average=None, time_ms=100, spacing_mm=12, method="sloreta")
    return about(average, find_density(pose(average, options), options))


def hot(pixels):
    red, green, blue = np.moveaxis(np.asarray(pixels, float)[..., :3], -1, 0)
    return (green > 150) & (red > 150) & (blue < 0.4 * green)


def test_a_current_on_the_right_is_drawn_on_the_right_of_slices_and_cortex(findings):
    figure = findings.pictures[0].figure
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    bright = hot(canvas.buffer_rgba())[::-1]
    for number, side in {0: -1, 1: 1, 2: 1, 3: 1, 4: 1, 5: -1, 6: 1}.items():  # -1: the back.
        left, bottom, right, top = figure.axes[number].bbox.extents.astype(int)
        columns = np.nonzero(bright[bottom:top, left:right])[1]
        assert np.sign(columns.mean() - (right - left) / 2) == side
    assert "Drawn on the template" in figure.texts[0].get_text()


def test_the_butterfly_plot_has_the_global_field_power(findings):
    lines = findings.pictures[1].figure.axes[0].lines
    np.testing.assert_allclose(lines[32].get_ydata(), evoked().data.std(axis=0) * 1e6)


def test_the_spheres_electrodes_land_on_their_sites_and_what_they_miss_is_shaded():
    whole = evoked(kind="spherical_1005").pick(list(DEFAULT_MONTAGE))
    average = from_evoked(whole)
    scene = pose(average, SourceOptions(average=None, head="sphere", spacing_mm=20)).scene
    sites = np.array([atlas.sites()[name] for name in average.electrodes.names])
    on_template = np.c_[scene.electrodes, np.ones(len(sites))] @ atlas.to_head()[:3].T
    assert np.linalg.norm(on_template - sites, axis=1).max() < 0.015
    pole, thalamus, temporal = np.array([[0, -95, 5], [10, -18, 8], [50, 5, -25]]) / 1e3
    assert scene.uncovered(np.array([pole, thalamus, temporal])).tolist() == [0, 1, 1]
    assert scene.label.startswith("Computed in a sphere. Stretched on to the template")
    assert "cannot tell a source's depth" in scene.label


def test_the_turning_heads_scalp_has_the_measured_potentials(findings):
    head, scalp = findings.head, findings.head["scalp"]
    vertices = np.frombuffer(base64.b64decode(scalp["vertices"]), "<i2").reshape(-1, 3) / 10
    patterns = np.frombuffer(base64.b64decode(scalp["patterns"]), "i1").reshape(-1, len(vertices))
    shown = np.array(scalp["courses"])[:, head["start"]] @ patterns * float(scalp["scale"][2])
    nearest = [np.linalg.norm(vertices - at, axis=1).argmin() for at in head["electrodes"]]
    measured = evoked().data[:, 100] * 1e6
    np.testing.assert_allclose(
        shown[nearest], measured - measured.mean(), atol=0.12 * np.ptp(measured)
    )


def test_the_head_turns_and_slides_offline_and_stays_out_of_print(findings, tmp_path, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *arguments, **options: None)
    monkeypatch.setitem(findings.head, "label", LABEL)
    write_findings(findings, tmp_path)
    with chromium_page(900, 900) as page:
        page.context.set_offline(True)
        page.goto((tmp_path / "inverse.html").as_uri())

        def side():
            """Of the cortex's picture, on which its bright currents lie."""
            return page.evaluate("""async () => {
              await new Promise(requestAnimationFrame);
              const pen = document.querySelector("canvas").getContext("2d");
              const { data } = pen.getImageData(500, 0, 500, 480);
              let sum = 0;
              for (let n = 0; n < data.length; n += 4)
                if (data[n] > 130 && data[n + 2] < 0.3 * data[n]) sum += (n / 4) % 500 - 250;
              return Math.sign(sum);
            }""")

        page.get_by_role("button", name="Behind").click()
        assert side() == 1
        page.get_by_label("Time").fill(str(findings.head["times"].index(140)))
        assert side() == -1
        assert page.locator("output").inner_text() == "140 ms"
        box = page.locator("canvas.heads").bounding_box()
        page.mouse.move(box["x"] + 100, box["y"] + 200)
        page.mouse.down()
        page.mouse.move(box["x"] + 460, box["y"] + 200, steps=2)
        assert side() == 1
        assert LABEL in page.locator(".turning-head").inner_text()
        assert page.evaluate("window.hacked") is None
        page.emulate_media(media="print")
        assert page.locator(".turning-head").is_hidden()
