"""The next run as it is set up: its settings, the rig that fits them, and whose visit it is."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from daq.errors import InputError
from veplab.averaging.impedance import Impedance
from veplab.averaging.make_recipe import make_recipe
from veplab.averaging.overlap import check_schedule
from veplab.live.entries import FAST_FLICKER, Entries
from veplab.live.feed import Feed
from veplab.live.preparation import electrode_names, require_meter
from veplab.live.rig import CONFIGURABLE, Rig, check_stimulus, fastest_safe_hz
from veplab.live.run import LiveRun
from veplab.measures.retina import NoEyeChannel
from veplab.protocols import protocol_of
from veplab.results.visit import Visit, VisitFile
from veplab.settings import Person, Settings


class Setup:
    """Whatever is entered is stored before it takes effect.

    `amended` is told of each run that has been added to, and whose result is thus outdated.
    """

    def __init__(
        self, rig: Rig, feed: Feed, settings: Settings, amended: Callable[[Path], None]
    ) -> None:
        self.entries = Entries(settings, Visit().filled_from(settings))
        #: Why no run can start as things stand.
        self.problem = ""
        #: The one that has ended, until the next has a run.
        self.last_visit: Visit | None = None
        #: An exam stores the entries itself, and has one visit.
        self.keep_in_exam: Callable[[Entries], None] | None = None
        #: Where other visits are stored.
        self.file: VisitFile | None = None
        #: The details that the visit's last run has.
        self._recorded: Person | None = None
        self._rig = rig
        self._feed = feed
        self._amended = amended

    def take_up(self) -> list[str]:
        """Go on with the subject's visit if veplab was cut off in it, and say so."""
        if (entries := self._taken_up(self.entries)) == self.entries:
            return []
        self._enter(entries)
        said = f"Going on with today's visit of '{entries.visit.subject}', which was cut off."
        return [said, *entries.visit.overruled(entries.base)]

    def check(self, entries: Entries) -> None:
        """Refuse what this rig cannot record or may not show."""
        recipe = make_recipe(self._feed.info, entries.settings)
        check_stimulus(self._rig.kind, entries.settings, entries.may_flicker)
        if entries.settings.average.overlap and self._rig.kind != "external":
            check_schedule(recipe)
        if entries.settings.device.measure_impedance:
            require_meter(self._rig)

    def prepare(self, entries: Entries) -> None:
        """Take entries that are stored already."""
        self.entries, self.problem = entries, ""
        if entries.visit.runs:
            self.last_visit, self._recorded = None, self._recorded or entries.visit.person
        try:
            self.check(entries)
        except InputError as error:
            self.problem = str(error)

    def change(
        self, changes: Mapping[str, Any], same_person: bool | None, takes_details: bool = False
    ) -> bool:
        """Returns whether another visit has begun. The arguments are those of an `Order`."""
        before = self.entries
        is_another = self._is_another(changes, same_person)
        taken = self.new_details if is_another and takes_details else {}
        earlier = before.for_the_next_person() if is_another else before
        entries = self._at_a_safe_rate(earlier.changed({**taken, **changes}), changes)
        self._fit_rig(entries, changes)
        if taken:
            self._enter(before.with_visit(person=self._recorded))
        if is_another:
            self.end_visit()
            self.last_visit = None if self.entries.visit.is_empty else self.entries.visit
            self.entries, self._recorded = before.for_the_next_person(), None
        if "subject" in changes and not (entries.visit.runs or self.keep_in_exam):
            entries = self._taken_up(entries)
        self._enter(entries)
        is_described_anew = "subject" in changes or entries.visit.person != before.visit.person
        if same_person or (self.keep_in_exam and is_described_anew):
            self._correct_runs()
        return is_another

    @property
    def new_details(self) -> dict[str, Any]:
        """Those that were entered since the visit's last run, and are in none."""
        then, now = self._recorded, self.entries.visit.person
        return {f"person.{n}": v for n, v in now if then and v not in (None, getattr(then, n))}

    def note(self, text: str) -> None:
        self._enter(self.entries.with_visit(notes=(*self.entries.visit.notes, text)))

    def note_impedances(self, readings: Mapping[str, Impedance | None]) -> None:
        """None takes a reading back."""
        merged = {**self.entries.visit.impedances, **readings}
        self._enter(self.entries.with_visit(impedances={n: z for n, z in merged.items() if z}))

    @property
    def impedances(self) -> dict[str, Impedance]:
        """Those of the electrodes that are in use."""
        names = electrode_names(self._feed.info)
        return {name: z for name, z in self.entries.visit.impedances.items() if name in names}

    def hand_over(self, run: LiveRun) -> None:
        """Give a run that has begun what was entered for it."""
        visit = self.entries.visit
        run.note_impedances(self.impedances)
        for text in visit.notes:
            run.note(text)
        self._enter(self.entries.with_visit(notes=(), runs=(*visit.runs, run.folder)))
        self._recorded = visit.person

    def end_visit(self) -> None:
        """Notes for which no further run came go to the person's last."""
        visit = self.entries.visit
        if visit.notes and (runs := visit.readable_runs):
            visit = visit.leave_notes(runs[-1])
            self._amended(runs[-1])
        if self.file:
            if self.keep_in_exam:  # They left before its first run, and the exam is another's now.
                self.file.keep(visit)
            self.file.keep(visit, ended=True)
        self.entries = replace(self.entries, visit=visit)

    def rejoin(self) -> None:
        """It was no other person after all, but the last with their label corrected."""
        if not (last := self.last_visit):
            raise InputError("No visit has just ended.")
        if self.file:
            self.file.reopen()
        self._enter(replace(self.entries, visit=last.joined(self.entries.visit)))
        if self.file and self.keep_in_exam:  # The exam has it again.
            self.file.keep(Visit())
        self.last_visit = None
        self._correct_runs()

    def _is_another(self, changes: Mapping[str, Any], same_person: bool | None) -> bool:
        visit = self.entries.visit
        is_another = (
            self.entries.is_another_person(changes) if same_person is None else not same_person
        )
        if not (is_another and self.keep_in_exam and visit.runs):
            return is_another
        if visit.subject or same_person is False:
            raise InputError(
                f"This exam is of '{visit.subject}'. If that is mistyped, press Correct label. For "
                "the next person, begin another exam."
            )
        return False

    def _correct_runs(self) -> None:
        visit = self.entries.visit
        for run in filter(visit.correct, visit.readable_runs):
            self._amended(run)
        self._recorded = self._recorded and visit.person

    def _at_a_safe_rate(self, entries: Entries, changes: Mapping[str, Any]) -> Entries:
        """A preset's own rate of flicker gives way to the limit, unless that has been lifted."""
        settings, protocol = entries.settings, protocol_of(entries.settings)
        is_free = self._rig.kind == "external" or settings.stimulus.allow_fast_flicker
        if is_free or "preset" not in changes or not protocol.switch or protocol.switch in changes:
            return entries
        return entries.changed({protocol.switch: min(protocol.rate_hz, fastest_safe_hz(settings))})

    def _fit_rig(self, entries: Entries, changes: Mapping[str, Any]) -> None:
        """A rig that cannot record that is left as it was."""
        device = {
            n: entries.settings.value(f"device.{n}")
            for n in CONFIGURABLE
            if f"device.{n}" in changes
        }
        before = {name: value for name, value in self._feed.configured.items() if name in device}
        try:
            self._set_rig(entries, device)
            # What is missing for now can be entered next. Until then it is the `problem`.
            with suppress(NoEyeChannel):
                self.check(replace(entries, changes={**entries.changes, FAST_FLICKER: True}))
        except InputError:
            with suppress(InputError):  # The device may be away, and then has not changed.
                self._set_rig(self.entries, before)
            raise

    def _set_rig(self, entries: Entries, device: Mapping[str, float]) -> None:
        self._feed.wire_eyes(protocol_of(entries.settings).needs_eye_electrodes)
        if device:
            self._feed.configure(device)

    def _taken_up(self, entries: Entries) -> Entries:
        """Joined to the same person's visit, if veplab was cut off in one today."""
        visit = entries.visit
        if not (self.file and visit.subject and (earlier := self.file.take_up(visit.subject))):
            return entries
        # Of the command line's details, only those that are missing count.
        given = entries.base.person.model_dump(exclude=set(visit.taken_back))
        entered = Person(
            **{name: value for name, value in visit.person if value != given.get(name)}
        )
        joined = earlier.joined(visit.replace(person=entered)).filled_from(entries.settings)
        return replace(entries, visit=joined)

    def _enter(self, entries: Entries) -> None:
        if self.keep_in_exam:
            self.keep_in_exam(entries)
        elif self.file and entries.visit != self.entries.visit:
            self.file.keep(entries.visit)
        self.prepare(entries)
