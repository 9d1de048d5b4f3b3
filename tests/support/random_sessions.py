"""Sessions of random commands, people, protocols and kills, against a model of what is stored.

An operator is a generator. It yields an order, and is sent the refusal and the status; or a
condition, and is sent the status that meets it; or KILL.
"""

import json
import random
import shutil
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from live_service import served
from waiting import wait_for

from veplab.live.rig import RigChoice, open_rig
from veplab.live.session import Session
from veplab.presets import load_settings
from veplab.results.run import open_run
from veplab.results.visit import VisitFile
from veplab.serve.service import RunFolders, record_runs

KILL = "kill"
LABELS = ("Ann", "B 2", "<c>", "Δ4")
DETAILS = {"age_years": (7, 34.5, 51), "sex": ("female", "male"), "acuity_left": ("6/9", "CF")}
#: Each with the values to choose from, and its dotted name.
OF_THE_PROTOCOL = {
    "sweeps": ((1, 2, 3), "sweeps"),
    "field": (("left", "upper"), "stimulus.field"),
    "weighted": ((True,), "average.weighted"),
}
OF_THE_RIG = {"gain": ((10000, 20000), "device.gain"), "invert": ((True, False), "average.invert")}
USUAL = {"sweeps": 2, "field": "full", "weighted": False, "channel": None}
PRESETS = ("reversal", "onset", "flash", "perg", "steady")
REFUSED = ({"age_years": 300}, {"sweeps": "many"}, {"gain": 7}, {"channel": "Xy"}, {"sex": "?"})
SCENARIO = "[noise]\nbackground_uv = 2\nblinks_per_minute = 0\n[board]\nusb_batch_ms = 50\n"


@dataclass(eq=False)
class Person:
    label: str = ""
    details: dict = field(default_factory=dict)
    notes: list = field(default_factory=list)
    kohm: dict = field(default_factory=dict)
    #: By folder's name, what each run is to hold.
    runs: dict = field(default_factory=dict)
    #: Something other than the label was entered.
    is_known: bool = False
    #: The command line's details are for a session's first person alone.
    is_first: bool = False


class Model:
    def __init__(self, seed):
        self.random, self.people, self.cut_off = random.Random(seed), [], []
        #: With a subject, the command line allows fast flicker too.
        self.given = self.random.choice([{}, {"subject": "Ann", "age_years": 51}])
        self.kills = self.random.choice([0, 1, 1, 2])
        self.lives = self.kills + 1
        #: The runs whose results a kill may have left outdated.
        self.at_kills = set()

    def operate(self):
        """One life of the service."""
        self.protocol, self.rig = {"preset": "reversal", **USUAL}, {}
        self.person = None
        self.arrive(self.given.get("subject", ""), {"age_years": self.given.get("age_years")})
        self.may_flicker = bool(self.given)
        steps = [self.relabel, self.describe, self.note, self.measure, self.choose, self.mistype]
        steps += [self.rejoin, self.correct, self.next_person, self.next_run, *[self.record] * 3]
        for _ in range(self.random.randint(3, 14)):
            yield from self.random.choice(steps)()
            self.compare((yield lambda status: "set" in status["commands"]))
        if not self.kills:
            yield {"command": "quit"}
            return
        self.kills -= 1
        if self.random.random() < 0.5:
            yield from self.record(is_cut_off=True)
        if self.person.label and self.person.is_known:
            self.cut_off.append(self.person)
        self.at_kills |= {name for person in self.people for name in person.runs}
        yield KILL

    def arrive(self, label, details=None):
        is_known = self.person and (self.person.is_known or self.person.details)
        self.last = self.person if is_known else None
        given = {name: value for name, value in (details or {}).items() if value}
        self.person = Person(label, given, is_first=not self.person)
        self.eye, self.may_flicker = None, False
        self.people.append(self.person)
        self.take_up()

    def take_up(self):
        new = self.person
        for earlier in [each for each in self.cut_off if each.label == new.label][:1]:
            self.cut_off.remove(earlier)
            self.people.remove(new)
            if not (new.is_first and self.given):
                earlier.details |= new.details
            elif earlier.is_first:
                earlier.details = new.details | earlier.details
            earlier.notes += new.notes
            earlier.kohm |= new.kohm
            self.person = earlier

    def order(self, command, **more):
        refusal, status = yield {"command": command, **more}
        assert refusal is None, (command, more, refusal)
        return status

    def relabel(self):
        label = self.random.choice(LABELS)
        yield from self.order("set", changes={"subject": label})
        if label == self.person.label:
            return
        if self.person.label or self.person.runs:
            self.arrive(label)
        else:
            self.person.label = label
            self.take_up()

    def next_person(self):
        yield from self.order("set", same_person=False)
        self.arrive("")

    def rejoin(self):
        new, last = self.person, self.last
        refusal, _ = yield {"command": "rejoin"}
        assert (refusal is None) == bool(last and not new.runs), refusal
        if not refusal:
            self.people.remove(new)
            last.label, last.is_known = new.label or last.label, True
            last.details |= new.details
            last.notes += new.notes
            last.kohm |= new.kohm
            self.person, self.last = last, None
            for run in last.runs.values():
                run |= {"subject": last.label, "details": dict(last.details)}

    def describe(self):
        name = self.random.choice(list(DETAILS))
        value, self.eye = self.random.choice(DETAILS[name]), self.random.choice(["left", "right"])
        yield from self.order("set", changes={name: value, "eye": self.eye})
        self.person.details[name], self.person.is_known = value, True

    def correct(self):
        person, label = self.person, f"Right-{self.random.getrandbits(32)}"
        changes = {"subject": label, "age_years": (age := self.random.randint(1, 50))}
        yield from self.order("set", changes=changes, same_person=True)
        person.label, person.details["age_years"], person.is_known = label, age, True
        for run in person.runs.values():
            run |= {"subject": label, "details": dict(person.details)}

    def note(self):
        yield from self.order("note", text=(text := f"note-{self.random.getrandbits(64)}"))
        self.person.notes.append(text)
        self.person.is_known = True

    def measure(self):
        kohm = {self.random.choice(["Oz", "O1", "ground"]): self.random.randint(1, 9999) / 100}
        yield from self.order("impedance", kohm=kohm)
        self.person.kohm |= kohm
        self.person.is_known = True

    def choose(self):
        name = self.random.choice(["preset", "preset", "channel", *OF_THE_PROTOCOL, *OF_THE_RIG])
        at_eyes = self.protocol["preset"] == "perg"
        values = {"preset": [PRESETS], "channel": [["PERG_L"] if at_eyes else ["O1", "Oz"]]}
        value = self.random.choice((values | OF_THE_PROTOCOL | OF_THE_RIG)[name][0])
        yield from self.order("set", changes={name: value})
        if name == "preset" and value != self.protocol["preset"]:
            self.protocol = dict(USUAL)
        (self.rig if name in OF_THE_RIG else self.protocol)[name] = value

    def mistype(self):
        changes = {"subject": "Nobody", "preset": "onset", **self.random.choice(REFUSED)}
        refusal, _ = yield {"command": "set", "changes": changes}
        assert refusal, changes

    def next_run(self):
        yield {"command": "next"}

    def record(self, is_cut_off=False):
        if self.protocol["preset"] == "steady" and self.given and not self.may_flicker:
            refusal, _ = yield {"command": "start"}
            assert "photosensitivity" in refusal
            yield from self.order("set", changes={"allow_fast_flicker": True})
            self.may_flicker = True
        before = (yield from self.order("start"))["folder"]
        status = yield lambda status: status["folder"] not in (None, before)
        person, self.person.is_known = self.person, True
        person.runs[Path(status["folder"]).name] = run = {
            "subject": person.label,
            "details": dict(person.details),
            "kohm": dict(person.kohm),
            "eye": self.eye,
            **self.protocol,
            **self.rig,
        }
        if self.random.random() < 0.4:
            yield from self.note()
        if self.random.random() < 0.3 and (yield {"command": "pause"})[0] is None:
            run["pauses"] = 1
            yield {"command": self.random.choice(["resume", "stop"])}
        if not is_cut_off:
            yield lambda status: status["state"] == "finished"

    def compare(self, status):
        """What a page that was loaded now would show."""
        person, shown = self.person, status["next"]
        expected = dict.fromkeys(DETAILS) | person.details | self.protocol | self.rig
        expected |= {"subject": person.label, "eye": self.eye}
        assert {name: shown[name] for name in expected} == expected
        assert shown["allow_fast_flicker"] == self.may_flicker
        assert {n: z["kohm"] for n, z in status["impedance"]["readings"].items()} == person.kohm
        assert {note["text"] for note in status["notes"]} <= set(person.notes)

    def check(self, folder):
        """Every value is stored, and under nobody else."""
        expected = {name for person in self.people for name in person.runs}
        assert {path.parent.name for path in folder.glob("*/raw.vhdr")} == expected
        visits = {path: json.loads(path.read_bytes()) for path in folder.glob("*/visit.json")}
        for person in self.people:
            notes = []
            for name, run in person.runs.items():
                stored = open_run(folder / name)
                journal = stored.journal(stored.raw())
                found = _described(journal)
                assert {name: found[name] for name in run} == run
                notes += [note["text"] for note in journal.notes]
                if stored.has_result and name not in self.at_kills:
                    assert stored.summary.settings == journal.settings
                    assert stored.summary.notes == journal.notes
            if person.is_known:
                own = next((p for p, each in visits.items() if _is_of(person, each, notes)), None)
                assert own, (person, visits)
                del visits[own]
        assert not [each for each in visits.values() if each["notes"] or each["runs"]]


def _known(values):
    return {name: value for name, value in values.items() if value is not None}


def _described(journal):
    settings = journal.settings
    paths = {name: path for name, (_, path) in (OF_THE_PROTOCOL | OF_THE_RIG).items()}
    paths |= {"channel": "peaks.channel", "preset": "preset", "eye": "eye", "subject": "subject"}
    return {name: settings.value(path) for name, path in paths.items()} | {
        "details": _known(settings.person.model_dump()),
        "kohm": {name: each.kohm for name, each in journal.impedances.items()},
        "gain": journal.info.device["gain"],
        "pauses": len(journal.pauses),
    }


def _is_of(person, visit, notes_in_runs):
    return (
        (visit["subject"], visit["runs"]) == (person.label, list(person.runs))
        and _known(visit["person"]) == person.details
        and {name: each["kohm"] for name, each in visit["impedances"].items()} == person.kohm
        and sorted(visit["notes"] + notes_in_runs) == sorted(person.notes)
    )


def random_session(seed, folder, live_once):
    """Returns the model. `live_once` is `in_process` or `as_a_command`."""
    model, lab = Model(seed), folder / "lab"
    (folder / "scenario.toml").write_text(SCENARIO)
    for life in range(model.lives):
        live_once(model.operate(), lab / f"life{life}", model.given)
    model.check(lab)
    return model


class _Killed(BaseException):
    pass


def in_process(operator, out, given):
    """A kill puts back the files as they were at its moment, so that no clean-up counts."""
    values = {
        "sweeps": 2,
        "subject": given.get("subject"),
        "person.age_years": given.get("age_years"),
    }
    values["stimulus.allow_fast_flicker"] = bool(given)
    settings, lab = load_settings(None, values), out.parent
    choice = RigChoice(f"sim:{lab.parent / 'scenario.toml'}", "headless", virtual_clock=True)
    folders, at_kill = RunFolders(out), lab.with_name("at-kill")
    with open_rig(choice, settings) as rig, closing(Session(rig, settings)) as session:
        session.setup.file = VisitFile(out, settings.rig, simulated=True)

        def kill():
            shutil.copytree(lab, at_kill)
            raise _Killed

        follow(operator, session, kill)
        try:
            record_runs(session, folders, wait=True, stay=True)
        except _Killed:
            shutil.rmtree(lab)
            at_kill.rename(lab)


def follow(operator, session, kill=None):
    """Let an operator act whenever the session has news."""
    wish, future, since = next(operator), None, 0

    def act(_):
        nonlocal wish, future, since
        since += 1
        assert since < 20_000, (wish, session.status)
        if wish is None:
            return
        if wish == KILL:
            wish = None
            kill()
        if isinstance(wish, dict):
            if not (future := future or session.submit(wish)).done():
                return
            answer = future.exception() and str(future.exception()), session.status
        elif wish(session.status):
            answer = session.status
        else:
            return
        future, since = None, 0
        try:
            wish = operator.send(answer)
        except StopIteration:
            wish = None

    session.watchers.append(act)


def as_a_command(operator, out, given):
    """`veplab run --wait` over HTTP, with its result writer, and ended by kill -9."""
    options = ["--source", "sim:scenario.toml", "--stimulus", "headless", "--virtual-clock"]
    options += ["--wait", "--no-analysis", "--sweeps", 2, "--out", out]
    options += ["--subject", given["subject"], "--age", given["age_years"]] if given else []
    options += ["--allow-fast-flicker"] if given else []
    with served(out.parents[1], "run", *options) as service:
        wish = next(operator)
        while wish not in (KILL, {"command": "quit"}):
            if isinstance(wish, dict):
                code, text = service.request(
                    "api/command", json.dumps(wish).encode(), Content_Type="application/json"
                )
                answer = (None, json.loads(text)) if code == 200 else (text, service.get())
            else:
                answer = wait_for(lambda wish=wish: wish(state := service.get()) and state)
            wish = operator.send(answer)
        if wish != KILL:
            service.order("quit")
            assert service.process.wait(200) == 0, service.log.read_text()
