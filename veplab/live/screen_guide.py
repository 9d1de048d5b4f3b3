"""Takes the operator through measuring a screen. The page runs this as a process of its own."""

import math
import os
import queue
import re
import sys
from collections.abc import Callable, Sequence
from contextlib import closing
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np

from daq import system
from daq.errors import BrokeOff, InputError
from stimulus.launch import opening_a_window
from veplab.live.screen import store_screen
from veplab.settings import Settings
from veplab.terminal import say

if TYPE_CHECKING:
    from stimulus.chart import Chart

Answers = queue.SimpleQueue[str | None]

_LEVELS = (255, 224, 192, 160, 128, 96, 64, 32, 0)
_LENGTHS_MM = {"": 1.0, "mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4}
_LIGHTS = {"": 1.0, "cd/m2": 1.0, "cd/m²": 1.0, "fl": 3.426}
_MOST_DRIFT, _MOST_OFF_CURVE, _WIDEST_DEG = 0.05, 0.04, 100


def guide(settings: Settings, luminance: bool, answers: Answers) -> list[str]:
    """Ask in a window, store the answers, and return any warnings. An answer of None cancels."""
    with opening_a_window():
        from stimulus.chart import Chart

        chart = Chart(settings.screen, answers)
    with closing(chart):
        found, warnings = ask_luminance(chart) if luminance else (ask_size(chart), [])
    return warnings + keep(settings, **found, screen_px=chart.size)


def keep(settings: Settings, **found: Any) -> list[str]:
    """Store what was found today, and return any warnings."""
    if "luminance" in found:
        found |= {
            "luminance": tuple(sorted(found["luminance"])),
            "luminance_measured": date.today(),
        }
    if found.keys() & {"width_mm", "distance_mm"}:
        found["size_measured"] = date.today()
    measured = store_screen(settings, **found)
    warnings = _outlier_warnings(found["luminance"]) if "luminance" in found else []
    if measured.width_mm and measured.distance_mm:
        span_deg = math.degrees(2 * math.atan(measured.width_mm / 2 / measured.distance_mm))
        if span_deg > _WIDEST_DEG:
            warnings.append(f"The screen would span {span_deg:.0f}°. Were both lengths in mm?")
    return warnings


def ask_size(chart: "Chart") -> dict[str, Any]:
    def length(question: str, least: float, most: float) -> float:
        def complaint(mm: float) -> str:
            if least <= mm <= most:
                return ""
            return f"{mm:g} mm is not likely. If you meant another unit, type it, as in 26 cm."

        return _number(chart, question, None, _LENGTHS_MM, complaint) or 0.0

    bar = length("Hold a ruler to the white bar. How long is it, in mm?", 50, 10_000)
    distance = length("How far are the subject's eyes from the screen, in mm?", 200, 20_000)
    return {"width_mm": round(bar * chart.size[0] / chart.ruler_px, 1), "distance_mm": distance}


def ask_luminance(chart: "Chart") -> tuple[dict[str, Any], list[str]]:
    """Ask from white down to black, and for white again to see if the screen is warming up."""
    levels, readings = (*_LEVELS, 255), list[float]()

    def complaint(cd_m2: float) -> str:
        if 0 < len(readings) < len(_LEVELS) and cd_m2 > readings[-1]:
            return f"This grey is darker than the last, which read {readings[-1]:g}."
        if levels[len(readings)] == 255 and not 5 <= cd_m2 <= 10_000:
            return f"{cd_m2:g} cd/m² is not likely for white."
        return ""

    while (done := len(readings)) < len(levels):
        question = (
            f"Grey {done + 1} of {len(levels)}. Point the photometer at the square. What does it "
            f"read, in cd/m²?{' Type b to go back.' if done else ''}"
        )
        reading = _number(chart, question, levels[done], _LIGHTS, complaint, may_go_back=done > 0)
        readings = readings[:-1] if reading is None else [*readings, reading]
    drift = readings[-1] / readings[0] - 1
    warning = f"White changed by {drift:+.0%} meanwhile. Let the screen warm up, and measure again."
    curve = list(zip(_LEVELS, readings, strict=False))
    return {"luminance": curve}, [warning] if abs(drift) > _MOST_DRIFT else []


def _number(
    chart: "Chart",
    question: str,
    grey: int | None,
    units: dict[str, float],
    complaint: Callable[[float], str],
    may_go_back: bool = False,
) -> float | None:
    """Ask until the answer is a plausible number. Return None if the operator goes back."""
    problem = ""
    while True:
        say(lines := f"{problem} {question}".strip())
        answer = chart.ask(
            [lines, "Type it here or in the terminal, then Enter. Escape leaves."], grey
        )
        if answer is None:
            raise BrokeOff("The measurement was cancelled, so nothing was stored.")
        if may_go_back and answer.strip().lower() == "b":
            return None
        # "1,000" may be one or a thousand.
        parts = re.fullmatch(r"(?![1-9]\d*,\d{3}\b)(\d*[.,]?\d+) *(\S*)", answer.strip().lower())
        if not parts or parts[2] not in units:
            problem = f"'{answer}' is not a plain number."
            continue
        value = float(parts[1].replace(",", ".")) * units[parts[2]]
        if not (problem := complaint(value)):
            return value


def _outlier_warnings(readings: Sequence[tuple[int, float]]) -> list[str]:
    """Warn of a reading that is off its neighbours' line, as from a typo or a screen that clips."""
    levels, light = np.array(readings).T
    roots = ((light - light[0]) / (light[-1] - light[0])) ** (1 / 2.2)
    expected = [
        np.interp(levels[n], levels[[n - 1, n + 1]], roots[[n - 1, n + 1]])
        for n in range(1, len(levels) - 1)
    ]
    worst = int(np.abs(roots[1:-1] - expected).argmax())
    if abs(roots[worst + 1] - expected[worst]) > _MOST_OFF_CURVE:
        return [
            f"The reading of {light[worst + 1]:g} cd/m² at {levels[worst + 1]:g} lies off the "
            "curve of the others. Check it, and turn off any dynamic contrast of the screen."
        ]
    return []


if __name__ == "__main__":
    system.follow_parent(lambda: os._exit(1))
    report = system.take_over(1)
    try:
        said = guide(
            Settings.model_validate_json(sys.argv[1]), sys.argv[2] == "luminance", Answers()
        )
    except (InputError, BrokeOff) as error:
        said = [str(error)]
    os.write(report, " ".join(said).encode())
