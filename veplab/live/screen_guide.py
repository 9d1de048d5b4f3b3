"""Takes the operator through measuring a screen. The page runs this as a process of its own."""

import math
import os
import queue
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from datetime import date
from typing import Any, Protocol

import numpy as np

from daq import system
from daq.errors import BrokeOff, InputError
from stimulus.launch import opening_a_window
from veplab.live.screen import store_screen
from veplab.settings import Settings
from veplab.terminal import say

Answers = queue.SimpleQueue[str | None]
Readings = Sequence[tuple[int, float]]

_LEVELS = (255, 224, 192, 160, 128, 96, 64, 32, 0)
_LENGTHS_MM = {"": 1.0, "mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4}
_LIGHTS = {"": 1.0, "cd/m2": 1.0, "cd/m²": 1.0, "fl": 3.426}
_MOST_DRIFT, _MOST_KINK, _WIDEST_DEG = 0.05, 0.04, 100


class Asker(Protocol):
    size: tuple[int, int]
    ruler_px: int

    def ask(self, lines: Sequence[str], grey: int | None = None) -> str | None: ...


def guide(settings: Settings, luminance: bool, answers: Answers) -> list[str]:
    """Ask in a window, store the answers, and return any doubts. None among `answers` gives up."""
    with opening_a_window():
        from stimulus.chart import Chart

        chart = Chart(settings.screen, answers)
    with closing(chart):
        found, doubts = ask_luminance(chart) if luminance else (ask_size(chart), [])
    return doubts + keep(settings, **found, screen_px=chart.size)


def keep(settings: Settings, **found: Any) -> list[str]:
    """Store what was found today, and return any doubts of it."""
    if "luminance" in found:
        found |= {
            "luminance": tuple(sorted(found["luminance"])),
            "luminance_measured": date.today(),
        }
    if found.keys() & {"width_mm", "distance_mm"}:
        found["size_measured"] = date.today()
    measured = store_screen(settings, **found)
    doubts = list(_kinks(found["luminance"])) if "luminance" in found else []
    if measured.width_mm and measured.distance_mm:
        span_deg = math.degrees(2 * math.atan(measured.width_mm / 2 / measured.distance_mm))
        if span_deg > _WIDEST_DEG:
            doubts.append(f"The screen would span {span_deg:.0f}°. Were both lengths in mm?")
    return doubts


def ask_size(chart: Asker) -> dict[str, Any]:
    def length(question: str, least: float, most: float) -> float:
        def complaint(mm: float) -> str:
            return "" if least <= mm <= most else f"{mm:g} mm is not likely. Name its unit: 26 cm."

        return _number(chart, question, None, _LENGTHS_MM, complaint) or 0.0

    bar = length("Hold a ruler to the white bar. How long is it, in mm?", 50, 10_000)
    distance = length("How far are the subject's eyes from the screen, in mm?", 200, 20_000)
    return {"width_mm": round(bar * chart.size[0] / chart.ruler_px, 1), "distance_mm": distance}


def ask_luminance(chart: Asker) -> tuple[dict[str, Any], list[str]]:
    """From white down, and white once more, which shows a screen that is still warming up."""
    levels, readings = (*_LEVELS, 255), list[float]()

    def complaint(cd_m2: float) -> str:
        if 0 < len(readings) < len(_LEVELS) and cd_m2 > readings[-1]:
            return f"This grey is darker than the last, which read {readings[-1]:g}."
        is_white = levels[len(readings)] == 255
        return f"{cd_m2:g} cd/m² is no likely white." * (is_white and not 5 <= cd_m2 <= 10_000)

    while (done := len(readings)) < len(levels):
        question = (
            f"Grey {done + 1} of {len(levels)}. Point the photometer at the square. What does it "
            f"read, in cd/m²?{' Type b to go back.' * bool(done)}"
        )
        reading = _number(chart, question, levels[done], _LIGHTS, complaint, may_go_back=done > 0)
        readings = readings[:-1] if reading is None else [*readings, reading]
    drift = readings[-1] / readings[0] - 1
    doubt = f"White changed by {drift:+.0%} meanwhile. Let the screen warm up, and measure again."
    curve = list(zip(_LEVELS, readings, strict=False))
    return {"luminance": curve}, [doubt] * (abs(drift) > _MOST_DRIFT)


def _number(
    chart: Asker,
    question: str,
    grey: int | None,
    units: dict[str, float],
    complaint: Callable[[float], str],
    may_go_back: bool = False,
) -> float | None:
    """Asks until it is likely. None is the wish to go back."""
    problem = ""
    while True:
        say(lines := f"{problem} {question}".strip())
        answer = chart.ask(
            [lines, "Type it here or in the terminal, then Enter. Escape leaves."], grey
        )
        if answer is None:
            raise BrokeOff("The measurement was left before its end, so nothing was stored.")
        if may_go_back and answer.strip().lower() == "b":
            return None
        # "1,000" may be one or a thousand.
        parts = re.fullmatch(r"(?![1-9]\d*,\d{3}\b)(\d*[.,]?\d+) *(\S*)", answer.strip().lower())
        if not parts or parts[2] not in units:
            problem = f"'{answer}' is no plain number."
        elif not (
            problem := complaint(value := float(parts[1].replace(",", ".")) * units[parts[2]])
        ):
            return value


def _kinks(readings: Readings) -> Iterator[str]:
    """A slip of the finger, or a screen that clips, lies off the line through its neighbours."""
    levels, light = np.array(readings).T
    roots = ((light - light[0]) / (light[-1] - light[0])) ** (1 / 2.2)
    expected = [
        np.interp(levels[n], levels[[n - 1, n + 1]], roots[[n - 1, n + 1]])
        for n in range(1, len(levels) - 1)
    ]
    worst = int(np.abs(roots[1:-1] - expected).argmax())
    if abs(roots[worst + 1] - expected[worst]) > _MOST_KINK:
        yield (
            f"The reading of {light[worst + 1]:g} cd/m² at {levels[worst + 1]:g} lies off the "
            "curve of the others. Check it, and turn off any dynamic contrast of the screen."
        )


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
