"""What the operator has entered, each for as long as it holds."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from daq.errors import InputError
from daq.refusals import validated
from veplab.live.orders import SWITCHES
from veplab.presets import load_settings
from veplab.protocols import PROTOCOLS, protocol_of
from veplab.results.visit import Visit
from veplab.settings import Lifetime, Person, Settings, lifetime_of

FAST_FLICKER = "stimulus.allow_fast_flicker"


@dataclass(frozen=True)
class Entries:
    #: From the command line, or an exam's step. What has ended falls back on these.
    base: Settings
    visit: Visit
    #: Settings by their dotted names, other than the visit's own label and details.
    changes: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def settings(self) -> Settings:
        changes = dict(self.changes)
        if preset := changes.get("preset"):
            off = dict.fromkeys(set(SWITCHES) - {PROTOCOLS[preset].switch}, "off")
            # Its usual distance does not move the subject's chair.
            changes = {"screen": self.base.screen.model_dump(), **off, **changes}
        if preset == self.base.preset:  # Or it would undo what was given with it.
            del changes["preset"]
        changes.pop(FAST_FLICKER, None)  # Only the base lifts the limit. See `may_flicker`.
        who = {"subject": self.visit.subject, "person": self.visit.person}
        return load_settings(None, changes, self.base).model_copy(update=who)

    @property
    def may_flicker(self) -> bool:
        """What the base allows is for the first person, and is confirmed for each further one."""
        return self.base.stimulus.allow_fast_flicker and self.changes.get(FAST_FLICKER, True)

    def lasting_for(self, *lifetimes: Lifetime) -> dict[str, Any]:
        return {path: v for path, v in self.changes.items() if lifetime_of(path) in lifetimes}

    def with_visit(self, **changes: object) -> Self:
        return replace(self, visit=self.visit.replace(**changes))

    def is_another_person(self, changes: Mapping[str, Any]) -> bool:
        """A first label only names whoever is there, unless they have been recorded already."""
        visit = self.visit
        is_new = not visit.is_of(changes.get("subject", visit.subject))
        return is_new and bool(visit.subject or visit.runs)

    def for_the_next_person(self) -> Self:
        changes = self.lasting_for("protocol", "rig") | {FAST_FLICKER: False}
        return replace(
            self,
            visit=Visit(taken_back=self.base.person.model_dump(exclude_none=True)),
            changes=changes,
        )

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """Raises InputError if the settings would be invalid."""
        if changes.get(FAST_FLICKER) and not self.base.stimulus.allow_fast_flicker:
            raise InputError("No command lifts that limit. Start veplab with --allow-fast-flicker.")
        own = {p: v for p, v in changes.items() if p.partition(".")[0] not in ("subject", "person")}
        entries = replace(self, visit=self._described(changes), changes={**self.changes, **own})
        is_another_preset = own.get("preset", self.settings.preset) != self.settings.preset
        switch = protocol_of(entries.settings).switch
        if is_another_preset or switch != protocol_of(self.settings).switch:
            preset = {path: value for path, value in self.changes.items() if path == "preset"}
            entries = replace(entries, changes=self.lasting_for("visit", "rig") | preset | own)
        chosen = PROTOCOLS.get(entries.settings.preset)
        if chosen and chosen.switch in own and not switch:
            raise InputError(f"The protocol is {chosen.title}. Choose another to turn that off.")
        return entries

    def _described(self, changes: Mapping[str, Any]) -> Visit:
        visit, label = self.visit, changes.get("subject", self.visit.subject)
        details = {p.removeprefix("person."): v for p, v in changes.items() if "person." in p}
        person = validated(Person, visit.person.model_dump() | details, None)
        cleared = {n: v for n, v in visit.person if v is not None and getattr(person, n) is None}
        return visit.labelled(label).replace(person=person, taken_back=visit.taken_back | cleared)
