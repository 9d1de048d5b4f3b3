"""After Ctrl-C or a full disk, the same batch or export finishes the work."""

import errno
import os

import numpy as np
import pytest
from made_up_sweeps import by_columns, continuous
from virtual_runs import QUIET, virtual_run

import veplab
from daq import system
from daq.errors import BrokeOff
from veplab.results.writer import write_result

FULL = OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def cut_off(job, after, error):
    """The job, with `error` once so many files are in place. False if it had no more to write."""
    written, replace = [], system.replace

    def failing(*paths):
        if len(written) == after:
            raise error
        written.append(replace(*paths))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(system, "replace", failing)
        try:
            job()
        except (BrokeOff, KeyboardInterrupt) as raised:
            assert error is not FULL or "No space left on device" in str(raised)
            return True
    return False


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock")
    return {path.relative_to(folder): path.read_bytes() for path in files}


def recording(path, peak_ms):
    uv, samples = continuous((peak_ms,), 12)
    marks = 1 * np.isin(np.arange(len(uv)), samples)
    by_columns(path, time=np.arange(len(uv)) / 250, Oz=uv, marker=marks)


@pytest.mark.parametrize("error", [FULL, KeyboardInterrupt()], ids=["full", "ctrl-c"])
def test_an_export_ends_as_if_it_had_never_been_cut_off(tmp_path, error):
    for eye in ("left", "right"):
        run = virtual_run(tmp_path / eye, {"noise": QUIET}, sweeps=4, subject="P01", eye=eye)
        write_result(run.record().averaged(), tmp_path / eye)

    def export(top):
        folders = {kind: tmp_path / top / kind for kind in ("bids", "csv", "edf")}
        return lambda: veplab.export_runs([tmp_path / "left", tmp_path / "right"], **folders)

    export("whole")()
    for after in range(1 if error is FULL else 5, 44, 7):
        assert cut_off(export(f"cut{after}"), after, error)
        export(f"cut{after}")()
        assert contents(tmp_path / f"cut{after}") == contents(tmp_path / "whole"), after
    with pytest.raises(veplab.InputError, match="already in"):
        export("whole")()


@pytest.mark.parametrize("error", [FULL, KeyboardInterrupt()], ids=["full", "ctrl-c"])
def test_a_batch_goes_on_where_it_was_and_with_files_as_they_are_now(tmp_path, monkeypatch, error):
    monkeypatch.chdir(tmp_path)
    for name in ("a", "b", "c"):
        (tmp_path / "study" / name).mkdir(parents=True)
        recording(tmp_path / "study" / name / "x.csv", 100)
    assert cut_off(lambda: veplab.batch("study", store=True), 16, error)
    done = sorted(tmp_path.glob("study-measures/*/result.json"))
    assert len(done) == 2
    with pytest.raises(veplab.InputError, match="already holds"):
        veplab.batch("study", out="study-measures", invert=True)
    written = done[0].stat().st_mtime_ns
    recording(tmp_path / "study/b/x.csv", 130)
    rows = veplab.batch("study", store=True)["rows"]
    times = [row["time_ms"] for row in rows if row["peak"] == "P100"]
    assert times == pytest.approx([100, 130, 100], abs=2)
    assert done[0].stat().st_mtime_ns == written
    assert [path.parent.name for path in tmp_path.glob("*/measures.csv")] == ["study-measures"]
