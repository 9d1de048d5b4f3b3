"""The cortical image of an average, in words, numbers and figures."""

import contextlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from pydantic import field_validator

from analysis import cit
from analysis.electrodes import listed
from analysis.errors import AnalysisError
from analysis.inverse.noise import noise_level
from analysis.scalp_map import ABOVE, BEHIND, View
from analysis.source_derivation import average_reference
from analysis.sphere_fit import even_directions
from daq.errors import InputError
from veplab.flags import Flag
from veplab.localising.average import Average
from veplab.localising.average_files import AnalysisOptions
from veplab.localising.inverse.sensor_noise import sweep_covariance
from veplab.options import option
from veplab.report.findings import CaptionedFigure, Findings, ReportTable
from veplab.report.maps import SIZE, draw_field, draw_scalp, new_figure

_LAYERS = {"even": cit.even_layer, "paper": cit.paper_layer}

_FEWEST_BASELINE_SAMPLES = 5
_RIM_DEG = 10.0
_STORED_DIRECTIONS = 1000
_MOST_STORED_INSTANTS = 20_000


class ImageOptions(AnalysisOptions):
    method: Literal["even", "paper"] = option(
        "even", "--method NAME", "The dipole layer: all round, or the paper's upper half."
    )
    layer_radius: float = option(cit.LAYER_RADIUS, "--layer-radius R", "The head's radius is 1.")
    image_radius: float = option(cit.IMAGE_RADIUS, "--image-radius R", "Above the layer's.")
    noise_ratio: float | Literal["measured"] | None = option(
        None,
        "--noise-ratio RATIO|measured",
        "Where to cut the singular values [default: 0.05, or what --noise-uv implies].",
    )

    @field_validator("noise_ratio", mode="before")
    @classmethod
    def _in_any_case(cls, ratio: object) -> object:
        return ratio.lower() if isinstance(ratio, str) else ratio


@dataclass(frozen=True)
class _Image:
    average: Average
    imager: cit.Imager
    radius: float
    instant: int
    maxima: list[cit.Maximum]

    @property
    def scalp_uv(self) -> NDArray[np.float64]:
        return average_reference(self.average.data[:, self.instant]) * 1e6

    @property
    def time_ms(self) -> float:
        return round(float(self.average.times[self.instant]) * 1e3, 3)

    def nearest(self, maximum: cit.Maximum) -> str:
        electrodes = self.average.electrodes
        return electrodes.names[int(np.argmax(electrodes.directions @ maximum.direction))]


def image_cortex(average: Average, options: ImageOptions, brief: bool = False) -> Findings:
    """With `brief`, only the view that faces the strongest point is drawn."""
    instant = average.instant(options.time_ms, options.window_ms)
    scalp = average.data[:, instant]
    if not np.ptp(scalp):
        raise InputError("All channels have the same voltage at that time. Choose another --time.")
    noise = _noise(average, options)
    ratio, origin = _noise_ratio(scalp, noise, options)
    layer = _LAYERS[options.method](options.layer_radius)
    imager = cit.factorise(average.electrodes.directions, layer, ratio)
    radius = options.image_radius
    image = _Image(average, imager, radius, instant, imager.maxima(scalp * 1e6, radius))
    values = {
        **_values(image),
        "layer": {"name": options.method, "radius": layer.radius, "dipoles": len(layer.directions)},
        "noise_ratio": ratio,
        "noise_uv": None if noise is None else noise * 1e6,
    }
    top = image.maxima[0]
    text = [
        f"At {image.time_ms:.1f} ms the image on the shell at {radius:g} of the head's radius is "
        f"strongest near {image.nearest(top)}, at {top.value:+.1f} µV.",
        f"A noise ratio of {ratio:.2g} ({origin}) keeps {imager.rank} patterns from "
        f"{len(scalp)} electrodes, which account for {values['explained']:.1%} of the scalp field.",
        "The head is modelled as a homogeneous sphere: the image sharpens the scalp map, and its "
        "voltages are not those of a real cortex.",
    ]
    pictures, files = _pictures(image, brief), {}
    if options.window_ms is not None:
        span = average.span(options.window_ms)
        if span.stop - span.start > _MOST_STORED_INSTANTS:
            raise InputError(f"Over {_MOST_STORED_INSTANTS} samples to image. Narrow the --window.")
        values["window_ms"] = list(options.window_ms)
        pictures.append(_window_picture(image, span))
        files["images.npz"] = lambda path: _save_images(image, span, path)
    row = {
        "Time (ms)": f"{image.time_ms:.1f}",
        "Rank": str(imager.rank),
        "Strongest near": image.nearest(top),
        "µV": f"{top.value:+.1f}",
    }
    tables, flags = [_table(image)], _warnings(image, options, noise)
    return Findings(
        "cit", "Cortical image", values, text, pictures, tables, row, files, flags=flags
    )


def _noise(average: Average, options: ImageOptions) -> float | None:
    """Volts RMS: as given, else from the sweeps, else from the baseline."""
    if options.noise_uv is not None:
        return options.noise_uv * 1e-6
    # The standard errors hold the reference's noise too, which the image is blind to.
    with contextlib.suppress(InputError, AnalysisError):  # An image can do without a damaged file.
        if (covariance := sweep_covariance(average, np.arange(len(average.data)))) is not None:
            return noise_level(covariance)
    if average.standard_error is not None:
        return float(np.sqrt(np.mean(average.standard_error**2)))
    baseline = average_reference(average.data[:, average.times < 0])
    if baseline.shape[1] < _FEWEST_BASELINE_SAMPLES:
        return None
    return float(np.sqrt(baseline.var(axis=1, ddof=1).mean()))


def _noise_ratio(
    scalp: NDArray[np.float64], noise: float | None, options: ImageOptions
) -> tuple[float, str]:
    if options.noise_ratio is None and options.noise_uv is None:
        return cit.NOISE_RATIO, "the paper's"
    if options.noise_ratio is not None and options.noise_ratio != "measured":
        return options.noise_ratio, "as given"
    if noise is None:
        raise InputError(
            "This average has neither standard errors nor a baseline to measure its noise in. "
            "Give --noise-uv, or a number for --noise-ratio."
        )
    return cit.noise_ratio_of(scalp, noise), f"from {noise * 1e6:.2g} µV of noise"


def _values(image: _Image) -> dict[str, Any]:
    imager, scalp = image.imager, image.scalp_uv
    fitted = average_reference(imager.image(scalp, imager.electrodes, 1.0))
    return {
        "rank": imager.rank,
        "maxima": [maximum.direction.tolist() for maximum in image.maxima],
        "maxima_uv": [maximum.value for maximum in image.maxima],
        "maxima_near": [image.nearest(maximum) for maximum in image.maxima],
        "time_ms": image.time_ms,
        "image_radius": image.radius,
        "explained": float(1 - np.sum((scalp - fitted) ** 2) / np.sum(scalp**2)),
        "singular_values": imager.singular_values.tolist(),
    }


def _warnings(image: _Image, options: ImageOptions, noise: float | None) -> list[Flag]:
    electrodes, found = image.average.electrodes, []
    if close := image.imager.layer.warning(image.radius):
        found.append(Flag("head-model", close))
    heights = zip(electrodes.names, electrodes.directions[:, 2], strict=True)
    low = [name for name, height in heights if height < np.sin(np.radians(_RIM_DEG))]
    if options.method == "paper" and low:
        warning = (
            "The paper's layer covers the upper half only, so the image is distorted at its rim, "
            f"under {listed(low)}. The default layer lies under all electrodes."
        )
        found.append(Flag("head-model", warning))
    if image.average.removed is not None:
        warning = (
            "Projections have taken patterns out of this average. The image shows what is left, "
            "which may have false maxima where those patterns were strong."
        )
        found.append(Flag("projected", warning))
    field = float(image.scalp_uv.std())
    if noise is not None and noise * 1e6 > cit.NOISE_RATIOS[1] * field:
        warning = (
            f"The noise, {noise * 1e6:.2g} µV, is large for a signal of {field:.2g} µV RMS: "
            "fine detail and weaker maxima may be noise. Check the timing, or average more sweeps."
        )
        found.append(Flag("noisy", warning))
    return found


def _table(image: _Image) -> ReportTable:
    rows = [
        [number, image.nearest(peak), f"{peak.value:+.1f}"]
        + [f"{part:+z.2f}" for part in peak.direction]
        for number, peak in enumerate(image.maxima[:8], start=1)
    ]
    return ReportTable("Maxima, strongest first", ["", "Near", "µV", "Right", "Front", "Up"], rows)


def _pictures(image: _Image, brief: bool) -> list[CaptionedFigure]:
    legend = f"at {image.time_ms:.1f} ms. A cross marks the strongest point, if it is in view. "
    legend += "Pale parts are far from any electrode."
    facing = max(BEHIND, ABOVE, key=lambda view: view.axes[2] @ image.maxima[0].direction)
    pictures = [
        CaptionedFigure(
            view.name, f"Scalp and cortex from {view.name} {legend}", _side_by_side(image, view)
        )
        for view in ([facing] if brief else [BEHIND, ABOVE])
    ]
    caption = "The image from the scalp inwards, each on its own scale."
    return pictures if brief else [*pictures, CaptionedFigure("radii", caption, _radii(image))]


def _side_by_side(image: _Image, view: View) -> Figure:
    figure = new_figure(8, 3.4)
    left, right = figure.subplots(1, 2)
    field = image.imager.image(image.scalp_uv, view.pixels(SIZE)[1], image.radius)
    scalp = draw_scalp(left, image.average.electrodes, image.imager.levelled(image.scalp_uv), view)
    cortex = draw_field(right, image.imager.electrodes, field, view, abs(image.maxima[0].value))
    for ax, drawn, title in ((left, scalp, "Scalp"), (right, cortex, f"Cortex ({image.radius:g})")):
        ax.set_title(f"{title}, from {view.name}", fontsize=11)
        figure.colorbar(drawn, ax=ax, label="µV", shrink=0.8)
    (place,) = view.project(image.maxima[0].direction[None])
    if np.hypot(*place) <= 1:
        right.plot(*place, "X", color="white", markeredgecolor="black", markersize=9)
    return figure


def _radii(image: _Image) -> Figure:
    radii = np.linspace(1, min(image.radius, (1 + image.imager.layer.radius) / 2), 4)
    figure = new_figure(10, 5.2)
    for axes, view in zip(figure.subplots(2, len(radii)), (BEHIND, ABOVE), strict=True):
        for ax, radius in zip(axes, radii, strict=True):
            field = image.imager.image(image.scalp_uv, view.pixels(SIZE)[1], radius)
            limit = draw_field(ax, image.imager.electrodes, field, view).get_clim()[1]
            ax.set_title(f"{radius:.2f}, from {view.name}: ±{limit:.3g} µV", fontsize=10)
    return figure


def _window_picture(image: _Image, span: slice) -> CaptionedFigure:
    instants = np.unique(np.linspace(span.start, span.stop - 1, 6).round().astype(int))
    figure = new_figure(1.2 + 1.7 * len(instants), 3.9)
    grid = figure.subplots(2, len(instants), squeeze=False)
    data = image.average.data[:, instants] * 1e6
    for axes, view in zip(grid, (BEHIND, ABOVE), strict=True):
        fields = image.imager.image(data, view.pixels(SIZE)[1], image.radius)
        for ax, field, instant in zip(axes, fields.T, instants, strict=True):
            drawn = draw_field(ax, image.imager.electrodes, field, view, np.abs(fields).max())
            ax.set_title(f"{image.average.times[instant] * 1e3:.0f} ms", fontsize=10)
        figure.colorbar(drawn, ax=axes, label="µV", shrink=0.8)
    return CaptionedFigure(
        "window", "The cortical image through the window, from behind and above.", figure
    )


def _save_images(image: _Image, span: slice, path: Path) -> None:
    directions = even_directions(_STORED_DIRECTIONS)
    images = image.imager.image(image.average.data[:, span] * 1e6, directions, image.radius)
    np.savez(
        path,
        times_ms=image.average.times[span] * 1e3,
        directions=directions,
        images_uv=images.astype(np.float32),
    )
