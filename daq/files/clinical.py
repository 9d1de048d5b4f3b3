"""A clinical system's exam: steps, each with its results on some channels, and their cursors."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.files.assumed import Assumed
from daq.files.channels import unique_names
from daq.files.dialect import folded
from daq.files.epochs import Epoch, joined
from daq.files.exam import Exam, MakersCursor, Step
from daq.files.limits import check_rate
from daq.files.options import ReadOptions
from daq.files.stored import FileChannel, Stored, from_array
from daq.markers import Eye

_EYES = {"re": "RE", "od": "RE", "right": "RE", "le": "LE", "os": "LE", "left": "LE"}
_SIDES: dict[str, Eye] = {"RE": "right", "LE": "left"}
#: What a step tests, by the words of its cursors, its name or its protocol. The first that fits.
_TESTS = {
    "perg": r"perg|pattern\W*erg|p50|n95",
    "none": r"(mf|ff|f)?erg|eog|multifocal|mfvep|[ab](\W*wave)?|op\d",
    "onset": r"onset|c[123]",
    "reversal": r"reversal|p100|p(r\W*)?vep",
    "flash": r"flash|fvep",
}
#: Fewer sweeps give no test, and the maker's average is then the better one to measure.
_FEWEST_SWEEPS = 10


class Curve(NamedTuple):
    """One result of a step, on one channel. Its values are in microvolts."""

    step: int
    title: str
    result: int
    channel: str
    eye: str
    rate_hz: float
    start_s: float
    average: NDArray[np.float64]
    sweeps: Sequence[NDArray[np.float64]] = ()
    #: Each one's name, time in ms and amplitude.
    cursors: Sequence[tuple[str, float, float]] = ()


class Export(NamedTuple):
    maker: str
    #: What the file calls the test or its protocol.
    test: str
    curves: Sequence[Curve]


def from_export(path: Path, export: Export, options: ReadOptions) -> Stored:
    """The steps that were asked for, or else the largest set of steps that are alike."""
    by_step: dict[int, list[Curve]] = {}
    for curve in export.curves:
        by_step.setdefault(curve.step, []).append(curve)
    if not by_step:
        raise InputError(f"{path.name} holds no waveforms. Export it again, with its data.")
    results = {number: _results(curves) for number, curves in by_step.items()}
    steps = [_step(by_step[number], own, export.test) for number, own in results.items()]
    names = iter(unique_names([name for own in results.values() for name in own]))
    results = {n: {next(names): each for each in own.values()} for n, own in results.items()}
    cursors = (
        MakersCursor(name, channel, *cursor)
        for own in results.values()
        for name, curves in own.items()
        for channel, curve in curves.items()
        for cursor in curve.cursors
    )
    exam = Exam(export.maker, tuple(steps), tuple(cursors))
    chosen, said = _chosen(path, exam, options.steps)
    measured = {name: each for step in chosen for name, each in results[step.number].items()}
    check_rate(path, rate_hz := options.rate_hz or chosen[0].rate_hz)
    channels = tuple(FileChannel(name, "µV", kind="eeg") for name in chosen[0].channels)
    are_sweeps = options.layout != "average" and all(map(_has_its_sweeps, measured.values()))
    if not (are_sweeps or options.layout == "average") and any(c.sweeps for c in export.curves):
        unused = "The sweeps are too few, or not just those of the averages, and were not used."
        said.append(Assumed(unused, "--layout"))
    epochs = []
    for name, curves in measured.items():
        first = next(iter(curves.values()))
        start_s = first.start_s if options.start_ms is None else options.start_ms / 1e3
        traces = {n: each.sweeps if are_sweeps else [each.average] for n, each in curves.items()}
        absent = np.full_like(traces[next(iter(traces))], np.nan)
        sweeps = np.stack([traces.get(each.name, absent) for each in channels], axis=-1)
        epochs += [Epoch(sweep, start_s, name) for sweep in sweeps]
    eyes = {n: _SIDES[eye] for n, own in measured.items() if (eye := _one_eye([*own.values()]))}
    exam = replace(exam, test=chosen[0].test, eyes=eyes)
    stored = Stored(path, channels, rate_hz, 0, from_array(np.empty(0)), warnings=(*said,))
    return joined(replace(stored, exam=exam), epochs, not are_sweeps)


def _one_eye(curves: Sequence[Curve]) -> str | None:
    eyes = {_EYES.get(folded(curve.eye)) for curve in curves if curve.eye}
    return eyes.pop() if len(eyes) == 1 else None


def _results(curves: Sequence[Curve]) -> dict[str, dict[str, Curve]]:
    """A step's curves by condition and channel. The eye goes into the name that it belongs to."""
    counts = Counter(curve.result for curve in curves)
    eye_of = {result: _one_eye([c for c in curves if c.result == result]) for result in counts}
    sides = {c.channel: _EYES.get(folded(c.eye)) for c in curves if c.eye and not eye_of[c.result]}
    results: dict[str, dict[str, Curve]] = {}
    for curve in curves:
        words, eye = [curve.title or f"Step {curve.step}"], eye_of[curve.result]
        if eye and eye not in map(_EYES.get, re.findall(r"\w+", curve.title.lower())):
            words.append(eye)
        name = " ".join([*words, f"#{curve.result}"] if len(counts) > 1 else words)
        channel = " ".join(filter(None, [curve.channel, sides.get(curve.channel)]))
        results.setdefault(name, {})[channel] = curve
    return results


def _step(curves: Sequence[Curve], results: dict[str, dict[str, Curve]], protocol: str) -> Step:
    first, cursors = curves[0], " ".join(name for each in curves for name, *_ in each.cursors)
    channels = tuple(dict.fromkeys(channel for own in results.values() for channel in own))
    tests = (
        test
        for words in (cursors, first.title, protocol)
        for test, pattern in _TESTS.items()
        if re.search(rf"(?i)\b({pattern})\b", words)
    )
    test = next(tests, "reversal")
    if test == "flash" and re.search(r"(?i)\berg\b", protocol):
        test = "none"
    span_ms = first.start_s * 1e3, (first.start_s + (len(first.average) - 1) / first.rate_hz) * 1e3
    start_ms, end_ms = (round(each, 3) + 0.0 for each in span_ms)
    return Step(
        first.step, first.title, test, channels, first.rate_hz, start_ms, end_ms, len(curves)
    )


def _chosen(path: Path, exam: Exam, wanted: Sequence[int]) -> tuple[list[Step], list[str]]:
    sets = exam.like_steps()
    listed = "; ".join(",".join(map(str, each)) for each in sets)
    if not any(set(wanted) <= set(each) for each in sets):
        raise InputError(
            f"Give --step steps of {path.name} that share their test, channels, rate and times, "
            f"from one of these sets: {listed}."
        )
    numbers, said = wanted or max(sets, key=len), list[str]()
    if len(sets) > 1 and not wanted:
        others = (
            f"The steps of {path.name} differ in their test, channels, rate or times, so only "
            f"{','.join(map(str, numbers))} of them were taken. Give --step for another set "
            f"({listed}), or measure all with 'veplab batch'."
        )
        said.append(Assumed(others, "--step"))
    return [step for step in exam.steps if step.number in numbers], said


def _has_its_sweeps(curves: dict[str, Curve]) -> bool:
    """Whether each channel has the same number, and their mean is its average."""
    counts = {len(curve.sweeps) for curve in curves.values()}
    return (len(counts) == 1 and counts.pop() >= _FEWEST_SWEEPS) and all(
        np.std(np.mean(each.sweeps, axis=0) - each.average) <= 0.1 * np.std(each.average)
        for each in curves.values()
    )
