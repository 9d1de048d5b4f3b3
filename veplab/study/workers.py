"""Where a batch's recordings are averaged: here, on this machine's cores, or on a Dask cluster."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import TypeVar

import joblib

from daq.errors import BrokeOff, InputError
from veplab import __version__

Done = TypeVar("Done")

#: Workers take seconds to load their libraries, which less work than this does not repay.
_WORTH_WORKERS_S = 6.0
_PATIENCE_S = 20
#: After so long a worker ends, also if the batch itself was killed.
_IDLE_S = 10


def on_this_machine(tasks: Sequence[Callable[[], Done]], jobs: int | None) -> Iterator[Done]:
    """In the order in which they end. Each worker has one task in hand at a time."""
    waiting, workers, began = list(tasks), jobs or joblib.cpu_count(), time.perf_counter()
    while waiting and (min(workers, len(waiting)) == 1 or not jobs):
        done = len(tasks) - len(waiting)
        left_s = len(waiting) * (time.perf_counter() - began) / done if done else 0
        if left_s > _WORTH_WORKERS_S and min(workers, len(waiting)) > 1:
            break
        yield waiting.pop(0)()
    try:
        with joblib.parallel_config("loky", idle_worker_timeout=_IDLE_S):
            yield from _side_by_side(waiting, min(workers, len(waiting))) if waiting else ()
    except BrokenExecutor as error:
        raise BrokeOff(
            "A worker was killed, perhaps for want of memory. Give the same command with fewer "
            "--jobs, and it finishes the work."
        ) from error


def on_a_cluster(
    tasks: Sequence[Callable[[], Done]], address: str, shared: Sequence[Path]
) -> Iterator[Done]:
    """What a worker had in hand when it died is given to another. All must see the `shared`."""
    try:
        import distributed
    except ImportError as error:
        raise InputError("--scheduler needs Dask. Install veplab[cluster].") from error
    try:
        client = distributed.Client(address, timeout=_PATIENCE_S / 4, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Give the address that 'dask "
            "scheduler' has printed, as in tcp://HOST:8786."
        ) from error
    with client, joblib.parallel_config("dask", client=client):
        try:
            client.wait_for_workers(1, _PATIENCE_S)
            found = client.run(_lacks, __version__, shared, on_error="return")
        except TimeoutError as error:
            raise InputError(f"{address} has no worker. Start one with 'dask worker'.") from error
        for worker, problem in found.items():
            if problem:
                raise InputError(
                    f"The worker {worker} cannot take part: {problem}. Each needs this release of "
                    "veplab, and the folders under the same paths."
                )
        try:
            yield from _side_by_side(tasks, -1)
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            raise BrokeOff(
                f"The cluster broke off ({error!r}). The same command finishes the work."
            ) from error


def _side_by_side(tasks: Sequence[Callable[[], Done]], workers: int) -> Iterator[Done]:
    parallel = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
    return parallel(joblib.delayed(task)() for task in tasks)


def _lacks(version: str, shared: Sequence[Path]) -> str | None:
    if version != __version__:
        return f"it has veplab {__version__}"
    return next((f"it does not see {path}" for path in shared if not path.exists()), None)
