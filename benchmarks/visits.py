"""Random sessions, against the model in tests/support/random_sessions.py of what they must store.

Each has up to three lives of `veplab run --wait`, with random people, protocols and commands, and a
kill between them. 500 go through the session itself, and 30 more through HTTP with kill -9.
Before them, an exam is resumed from its folder as it stood after each of its writes.
"""

import contextlib
import io
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

import killed_exams
import random_sessions

SESSIONS = {"in_process": range(500), "as_a_command": range(500, 530)}


def checked(way: str, seed: int) -> Counter[str]:
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
        try:
            model = random_sessions.random_session(seed, Path(folder), vars(random_sessions)[way])
        except AssertionError as error:
            print(f"{way}, seed {seed}: {error!r}")
            return Counter(failed=1)
    people = model.people
    return Counter(
        passed=1,
        people=len(people),
        runs=sum(len(each.runs) for each in people),
        notes=sum(len(each.notes) for each in people),
        kills=model.lives - 1,
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.redirect_stderr(io.StringIO()):
        print("An exam ended alike after a kill at each of its writes:", end=" ")
        print(killed_exams.resume_after_each_write(Path(scratch)), flush=True)
    failed = 0
    with ProcessPoolExecutor() as pool:
        for way, seeds in SESSIONS.items():
            total = sum(pool.map(checked, [way] * len(seeds), seeds), Counter[str]())
            print(way, dict(total))
            failed += total["failed"]
    sys.exit(bool(failed))
