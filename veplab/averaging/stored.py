"""The stored result of a recording: causal verdicts first, then the zero-phase average."""

import re
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from daq.code_patterns import common_pattern
from daq.dartboard import frame_of
from daq.errors import InputError
from daq.files.codes import count_codes, match_events, no_such_event
from daq.files.epoch_history import copied_samples
from daq.files.recording import Recording
from daq.stream import Block, StreamInfo
from dsp.average import NoiseCovariance
from stimulus.settings import MOST_CONDITIONS
from veplab.averaging.conditions import Conditions
from veplab.averaging.differences import Difference, difference_of, paired
from veplab.averaging.fitting import fit_to_file
from veplab.averaging.journal import Journal, is_own_stimulus
from veplab.averaging.make_recipe import make_recipe
from veplab.averaging.pipeline import CheckedSweep, Pipeline
from veplab.averaging.recipe import Recipe
from veplab.averaging.repairs import keeping_blinks, with_blinks_corrected, with_interpolation
from veplab.averaging.second_pass import zero_phase_sweeps
from veplab.averaging.tallies import Tallies
from veplab.averaging.timing import DisplayLag, Onsets
from veplab.flags import Flag
from veplab.ledger import CLOCK_STEP, NOT_SELECTED, Row, Stamp
from veplab.protocols import protocol_of
from veplab.protocols.protocol import FirstPass, Protocol
from veplab.settings import Cursor, Settings

_BLOCK_VALUES = 2**18
_NOT_A_STIMULUS = re.compile(
    r"new segment|syncstatus/|impedance$|bad(_| |$)|(edge )?boundary$", re.IGNORECASE
)

#: The conditions' names, the stamps with their conditions, and what to warn of.
_Selection = tuple[list[str], list[Stamp], list[Flag]]


@dataclass(frozen=True)
class Averaged:
    recording: Recording
    journal: Journal | None
    recipe: Recipe
    rows: list[Row]
    tallies: Tallies
    covariance: NoiseCovariance
    onsets: Onsets
    flags: Sequence[Flag]
    #: The recording as it was averaged, without any leak that was found.
    cleaned: Recording
    differences: Sequence[Difference] = ()

    @property
    def bad(self) -> dict[str, str]:
        """Why each bad channel is bad."""
        return self.recipe.marked | self.tallies.failures.bad


# BLAS's threads spin after each small product, at several times the cost of all the rest.
@threadpool_limits.wrap(1)
def average_recording(
    recording: Recording,
    settings: Settings,
    journal: Journal | None = None,
    *,
    cursors: Sequence[Cursor] = (),
    progress: Callable[[float], None] = lambda done: None,
    watch: Callable[[CheckedSweep], None] = lambda checked: None,
) -> Averaged:
    """Memory depends on the number of markers, not on the length of the recording.

    `watch` is shown each verdict and sweep as a live run would have had them.
    """
    info = _stream(recording, settings, journal)
    settings, fitted = (settings, ()) if journal else fit_to_file(recording, settings)
    recipe = make_recipe(info, settings, recording)
    for cursor in cursors:
        recipe.check_cursor(cursor)
    names, stamps, of_events = (
        _from_journal(recording, journal, settings)
        if journal
        else _from_events(recording, settings)
    )
    # Nothing was noted beside a file from elsewhere.
    noted = journal or Journal("", settings, info, DisplayLag())
    is_as_recorded = bool(journal and journal.settings.versus == settings.versus)
    pairs = paired(settings.versus, names, must_exist=not is_as_recorded)
    quotas, repairs = settings.quotas if journal else None, []
    if settings.repair.blinks == "correct":
        _, with_blinks = _causal(recording, keeping_blinks(recipe), noted, stamps, None, progress)
        recipe, flag = with_blinks_corrected(recipe, with_blinks)
        repairs.append(flag)
    pipeline, verdicts = _causal(recording, recipe, noted, stamps, quotas, progress)
    rows = []
    for checked in verdicts:
        rows.append(checked.row)
        watch(checked)
    rows.sort(key=lambda row: row.stamp.number)
    protocol, rows, of_cutting = recipe.protocol.recut(_first_pass(recording, noted, recipe, rows))
    recipe = replace(recipe, protocol=protocol)
    if settings.repair.interpolate:
        recipe, flag = with_interpolation(recipe, rows)
        repairs.append(flag)
    tallies = Tallies(recipe, names, pipeline.crosstalk, {name for pair in pairs for name in pair})
    covariance = NoiseCovariance(len(recipe.columns))
    for row in rows:
        tallies.note(row, pipeline.onsets.for_others(row))
    for stamp in () if journal else _other_events(recording, stamps):
        tallies.note(Row(stamp, None, NOT_SELECTED), pipeline.onsets.expected(stamp.sample or 0))
    cleaned = pipeline.crosstalk.subtracted_from(recording)
    for row, sweep in zero_phase_sweeps(cleaned, recipe, rows, tidy=not settings.average.overlap):
        tallies.add(row, sweep, covariance)
        progress(0.5 + (row.onset or 0) / recording.samples / 2)
    tallies.finish(covariance)
    # A run that was recorded so keeps its result, which says why nothing was measured.
    if tallies.obstacle and not (journal and journal.settings.average.overlap):
        raise InputError(tallies.obstacle.text)
    for tally in tallies.values():
        tally.follow()
    # Judged before any cursor: placing a peak by hand does not mend the clock.
    if (clock := pipeline.onsets.clock) and clock.is_wide and not clock.may_smear:
        measures = (measure for tally in tallies.values() for measure in tally.condition().measures)
        if any(measure.main_peak in measure.unclear for measure in measures):
            pipeline.onsets.clock = clock.blamed()
    place_noted_cursors(tallies, noted, settings)
    for cursor in cursors:
        tallies.place(cursor)
    flags = (*fitted, *of_events, *of_cutting, *repairs, *pipeline.crosstalk.flags)
    onsets = pipeline.onsets
    differences = [difference_of(pair, tallies, recipe, onsets.obstacle()) for pair in pairs]
    return Averaged(
        recording, journal, recipe, rows, tallies, covariance, onsets, flags, cleaned, differences
    )


def _causal(
    recording: Recording,
    recipe: Recipe,
    noted: Journal,
    stamps: list[Stamp],
    quotas: Mapping[str, int] | None,
    progress: Callable[[float], None],
) -> tuple[Pipeline, Iterator[CheckedSweep]]:
    """The verdicts as a live run would have had them, and the pipeline that gives them."""
    pipeline = Pipeline(recipe, noted.display, quotas)
    if noted.timed_by is not None and recipe.settings.timing == noted.settings.timing:
        pipeline.onsets.settle_on(noted.timed_by)
    pipeline.onsets.clock = noted.fit.budget if noted.fit else recording.clock
    refused = _across_steps(noted, pipeline.onsets, recipe) | noted.refused
    return pipeline, _check(recording, pipeline, stamps, refused, noted.late, progress)


def place_noted_cursors(tallies: Tallies, journal: Journal, settings: Settings) -> None:
    """They take the place of all others."""
    for tally in tallies.values():
        tally.cursors = [{} for _ in tally.cursors]
    for cursor in journal.cursors if cursors_still_hold(journal, settings) else ():
        tallies.place(cursor, is_new=False)


def cursors_still_hold(journal: Journal, settings: Settings) -> bool:
    """The operator looked at one waveform. Other settings give another."""
    idle = {"preset", "rig", "subject", "person", "eye", "sweeps", "analyze", "lsl_out", "stop"}
    idle |= {"stimulus", "screen", "device", "markers", "metrics", "versus"}
    then, now = (
        (protocol_of(each).peaks, each.model_dump(exclude=idle))
        for each in (journal.settings, settings)
    )
    return then == now


def _first_pass(
    recording: Recording, journal: Journal, recipe: Recipe, rows: list[Row]
) -> FirstPass:
    steps = [round(step.before) for step in journal.fit.edge.steps] if journal.fit else []
    is_own = is_own_stimulus(journal.stimulus)
    trace, check = partial(_trace, recording, recipe), partial(_check_again, recording, recipe)
    return FirstPass(recording, recipe.info.rate_hz, rows, steps, is_own, trace, check)


def _trace(recording: Recording, recipe: Recipe, start: int, stop: int) -> NDArray[np.float64]:
    weights, size = recipe.measures()[0].weights, _BLOCK_VALUES // len(recipe.info.channels)
    columns = [recipe.columns[channel] for channel in weights]
    pieces = [
        recording.read(at, min(at + size, stop))[:, columns] @ list(weights.values())
        for at in range(start, stop, size)
    ]
    trace = np.concatenate([*pieces, [np.nan, np.nan]])
    for gap in (gap for gap in recording.gaps if start < gap.stop and gap.start < stop):
        trace[max(gap.start - start, 0) : gap.stop - start] = np.nan
    return trace


def _check_again(
    recording: Recording, recipe: Recipe, protocol: Protocol, stamps: list[Stamp]
) -> Iterator[Row]:
    pipeline = Pipeline(replace(recipe, protocol=protocol), DisplayLag())
    pipeline.onsets.settle_on(())
    delay = pipeline.onsets.nominal(0)
    stamps = [replace(stamp, sample=(stamp.sample or 0) - delay) for stamp in stamps]
    return (row for row, _ in _check(recording, pipeline, stamps, {}, {}, lambda done: None))


def _stream(recording: Recording, settings: Settings, journal: Journal | None) -> StreamInfo:
    info = journal.info if journal else recording.info
    if not journal and settings.timing.source == "auto":
        # An input that a file's events came from, or were corrected by, cannot improve on them.
        spent = ("trigger", "photodiode") if recording.timed_by else ("trigger",)
        info = replace(info, kinds=tuple("misc" if k in spent else k for k in info.kinds))
    return replace(info, reference=settings.device.reference or info.reference)


def _from_journal(recording: Recording, journal: Journal, settings: Settings) -> _Selection:
    conditions = Conditions(settings.events, protocol_of(settings).condition_of)
    stamps = [replace(stamp, conditions=conditions.of(stamp.code)) for stamp in journal.stamps]
    if settings.average.events != journal.settings.average.events:
        met = {name for stamp in stamps for name in stamp.conditions}
        if absent := [name for name in conditions.names if name not in met]:
            raise no_such_event(absent[0], recording.path, Counter(stamp.code for stamp in stamps))
    return conditions.names, stamps, conditions.flags()


def _from_events(recording: Recording, settings: Settings) -> _Selection:
    condition_of = protocol_of(settings).condition_of
    codes = {name: match_events(recording, name) for name in settings.average.events}
    if not codes:
        present = list(count_codes(recording.events))
        present = [code for code in present if not _NOT_A_STIMULUS.match(code)]
        if recording.exam:  # In the order of its steps, whatever they are called.
            present = [event.code for event in recording.events]
        # Comments are the operator's, unless there is nothing else: MNE exports events as such.
        stimuli = [code for code in present if not code.lower().startswith("comment/")]
        for code in stimuli or present:
            codes.setdefault(condition_of(code), set()).add(code)
    if not codes:
        raise InputError(
            f"{recording.path.name} has no stimulus events. Give their times with --events FILE, "
            "or their channel with --event-column. If it holds an average or sweeps side by side, "
            "give --layout and the time of its first sample, as in --layout average --start -50."
        )
    if any(map(frame_of, codes)):
        raise InputError(
            f"{recording.path.name} has a dartboard's frames. Give --preset multifocal."
        )
    if len(codes) > MOST_CONDITIONS:
        raise InputError(
            f"{recording.path.name} would give {len(codes)} conditions, and the most is "
            f"{MOST_CONDITIONS}. See its events with 'veplab info', and choose or pool them with "
            f"--event, such as --event '{common_pattern(codes)}'."
        )
    stamps: list[Stamp] = []
    wanted = set().union(*codes.values())
    homes = {code: tuple(name for name, own in codes.items() if code in own) for code in wanted}
    for event, copied in zip(recording.events, copied_samples(recording), strict=True):
        if conditions := homes.get(event.code):
            number = len(stamps) + 1
            stamps.append(Stamp(number, event.code, event.sample, conditions, copied=copied))
    unasked = Conditions((), condition_of)
    for stamp in () if settings.average.events else stamps:
        unasked.of(stamp.code)
    return list(codes), stamps, unasked.flags()


def _other_events(recording: Recording, stamps: list[Stamp]) -> Iterator[Stamp]:
    chosen = {stamp.code for stamp in stamps}
    for event in recording.events:
        if event.code not in chosen and not _NOT_A_STIMULUS.match(event.code):
            yield Stamp(0, event.code, event.sample, ())


def _across_steps(journal: Journal, onsets: Onsets, recipe: Recipe) -> dict[int, str]:
    """Where the samples' times step, some are missing, and a sweep would be out of line."""
    start, stop = onsets.span(recipe.first, recipe.first + len(recipe.times))
    return {
        stamp.number: CLOCK_STEP
        for step in (journal.fit.edge.steps if journal.fit else ())
        for stamp in journal.stamps
        if stamp.sample is not None
        and step.before - stop < onsets.nominal(stamp.sample) < step.after - start
    }


def _check(
    recording: Recording,
    pipeline: Pipeline,
    stamps: list[Stamp],
    refused: dict[int, str],
    late: dict[int, int],
    progress: Callable[[float], None],
) -> Iterator[CheckedSweep]:
    """A check depends on the sweeps before, so a late marker keeps the turn that it had."""

    def mark(stamp: Stamp) -> list[CheckedSweep]:
        return pipeline.mark(stamp, refused.get(stamp.number))

    waiting = deque(stamp for stamp in stamps if stamp.number in late)
    for stamp in stamps:
        yield from () if stamp.number in late else mark(stamp)
    for item in recording.stream(max(1, _BLOCK_VALUES // len(recording.info.channels))):
        while waiting and (at := late[waiting[0].number]) < item.stop:
            if isinstance(item, Block) and at > item.start:
                yield from pipeline.feed(Block(item.start, item.data[: at - item.start]))
                item = Block(at, item.data[at - item.start :])
            yield from mark(waiting.popleft())
        yield from pipeline.feed(item)
        progress(min(item.stop / recording.samples, 1) / 2)
    for stamp in waiting:
        yield from mark(stamp)
    yield from pipeline.finish()
