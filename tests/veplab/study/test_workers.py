"""A batch on several cores and on a cluster gives the tables of one on a single core."""

import json
import os
import socket
from concurrent.futures import ThreadPoolExecutor

import distributed
import psutil
import pytest
from made_up_people import saved
from waiting import wait_for

import veplab
from veplab.study import workers

OPTIONS = {"metrics": {"P1": ("mean", 88, 112)}}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workers")
    saved(folder / "files", {f"p{number:02}": {"a": 5 + number} for number in range(14)})
    (folder / "files" / "p05b.edf").write_text("cut off")
    veplab.batch(folder / "files", out=folder / "alone", jobs=1, **OPTIONS)
    return folder


def tables(folder):
    return [(folder / name).read_text("utf-8") for name in ("measures.csv", "metrics.csv")]


def test_side_by_side(study, veplab_cli):
    arguments = ["--metric", "P1", "mean", 88, 112, "--jobs", 2, "--out", "both", "--json"]
    done = veplab_cli("batch", "files", *arguments, cwd=study, status=1)
    assert list(json.loads(done.stdout)["failed"]) == ["p05b.edf"]
    assert tables(study / "both") == tables(study / "alone")


def test_quick_work_starts_no_worker_and_long_work_does(monkeypatch):
    assert set(workers.on_this_machine([os.getpid] * 4, None)) == {os.getpid()}
    monkeypatch.setattr(workers, "_WORTH_WORKERS_S", 0)
    monkeypatch.setattr(workers.joblib, "cpu_count", lambda: 2)
    first, *others = workers.on_this_machine([os.getpid] * 4, None)
    assert (first, len(others), os.getpid() in others) == (os.getpid(), 3, False)


def test_a_cluster_finishes_the_work_of_a_worker_that_is_killed(study):
    place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **place) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        ThreadPoolExecutor(1) as thread,
    ):
        pids, out = client.run(os.getpid), study / "cluster"
        options = {"out": out, "scheduler": cluster.scheduler_address, **OPTIONS}
        batch = thread.submit(veplab.batch, study / "files", **options)

        def busy():
            working = [worker for worker, tasks in client.processing().items() if tasks]
            return batch.done() or (any(out.glob("*/result.json")) and working)

        psutil.Process(pids[wait_for(busy)[0]]).kill()
        assert len(list(out.glob("*/result.json"))) < 14
        assert list(batch.result(200)["failed"]) == ["p05b.edf"]
    assert tables(out) == tables(study / "alone")
    assert veplab.group(out).evokeds["a"].nave == 14


def test_an_address_with_no_scheduler_is_refused(study, monkeypatch):
    monkeypatch.setattr(workers, "_PATIENCE_S", 1)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(veplab.InputError, match="No Dask scheduler answers"):
            veplab.batch(study / "files", scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")
