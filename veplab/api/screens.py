"""Measuring and storing a screen's size and luminance."""

import threading
from typing import Annotated

from pydantic import BeforeValidator

from daq import system
from daq.errors import InputError
from stimulus.launch import window_obstacle
from stimulus.luminance import Curve
from veplab.api.answer import Answer
from veplab.api.choices import SettingsOptions
from veplab.live.screen import Measured, load_screen, screen_path
from veplab.live.screen_guide import Answers, guide, keep
from veplab.options import job, option
from veplab.presets import load_settings


class ScreenOptions(SettingsOptions):
    takes = "rig"

    luminance: bool = option(False, "--luminance", "Show greys for a photometer, not the ruler.")
    width_mm: float | None = option(None, "--width MM", "Of the picture, if you know it.")
    distance_mm: float | None = option(None, "--distance MM", "From the eyes, if you know it.")
    readings: Annotated[dict[int, float], BeforeValidator(dict)] = option(
        {}, "--reading VALUE CD...", "A pixel value and its cd/m², if you have them."
    )


@job
def measure_screen(options: ScreenOptions) -> Answer:
    """Measure the screen with a ruler, or with a photometer, and store that for the rig's runs.

    It shows what to measure, and asks. What you give as options is stored with no window.
    """
    settings = options.chosen()
    load_screen(settings)  # A damaged file is refused before anyone measures.
    given = options.model_dump(include={"width_mm", "distance_mm"}, exclude_none=True)
    given |= {"luminance": options.readings.items()} if options.readings else {}
    warnings = keep(settings, **given) if given else []
    if not given or (options.luminance and not options.readings):
        if obstacle := window_obstacle():
            raise InputError(f"{obstacle}; or give --width and --distance, or each --reading.")
        warnings += guide(settings, options.luminance, _from_the_terminal(options.progress))
    measured = load_screen(settings)
    stored = {"width_mm": measured.width_mm, "distance_mm": measured.distance_mm}
    for name, value in (stored | {"gamma": measured.luminance}).items():
        if value and name not in settings.screen.assumed:
            warnings.append(f"screen.{name} overrides what was measured. Remove that setting.")
    path = screen_path(settings)
    lines = [*_describe(measured), *(f"Warning: {text}" for text in warnings), f"Stored in {path}"]
    values = {**measured.model_dump(mode="json"), "warnings": warnings, "file": str(path)}
    return Answer(values, "\n".join(lines))


def _from_the_terminal(is_a_command: bool) -> Answers:
    """A program that calls this keeps its standard input."""
    answers, lines = Answers(), system.piped_lines() if is_a_command else ()
    threading.Thread(target=lambda: list(map(answers.put, lines)), daemon=True).start()
    return answers


def _describe(measured: Measured) -> list[str]:
    screen = measured.fitted(load_settings()).screen
    curve, size = Curve(screen), screen.size_text
    light = "The luminance has not been measured: see --luminance."
    if measured.luminance:
        light = (
            f"Black is {curve.black:.3g} and white {curve.white:.4g} cd/m², so checks have a mean "
            f"of {curve.mean:.3g} cd/m² and a contrast of up to {1 - curve.black / curve.mean:.1%}."
        )
    return [f"Rig '{measured.rig}', screen {measured.screen}: {size}.", light]
