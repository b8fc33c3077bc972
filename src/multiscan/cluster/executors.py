"""Where independent jobs run."""

import logging
import multiprocessing
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from multiscan.errors import InputError, import_extra
from multiscan.tracking.options import usable_cores

if TYPE_CHECKING:
    from distributed import Client, LocalCluster

CONNECT_SECONDS = 4
WORKER_SECONDS = 30
RESTART_SECONDS = 10


@contextmanager
def executor_for(scheduler: str | None, workers: int | None) -> Iterator[Executor]:
    """Plain processes, a Dask cluster started here ("local"), or the one at an address."""
    try:
        with _executor(scheduler, workers) as executor:
            yield executor
    except Exception as error:
        is_death = isinstance(error, BrokenExecutor | CancelledError)
        if is_death or type(error).__name__ == "KilledWorker":
            raise OSError(
                "the workers keep dying or have gone; they may be out of memory"
            ) from None
        raise


@contextmanager
def _watched(client: "Client") -> Iterator[Executor]:
    """Dask would wait for ever for new workers, so with none left the work is cancelled."""
    stop, executor = threading.Event(), client.get_executor(pure=False)

    def watch() -> None:
        idle = 0
        while idle < WORKER_SECONDS and not stop.wait(1):
            with suppress(Exception):  # the scheduler may have gone too
                idle += 1
                idle *= not client.nthreads()
        if not stop.is_set():
            executor.shutdown(wait=False)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield executor
    finally:
        stop.set()


@contextmanager
def _local_cluster(workers: int) -> Iterator["LocalCluster"]:
    with import_extra("distributed", "cluster").LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
        silence_logs=logging.CRITICAL,
    ) as cluster:
        try:
            yield cluster
        finally:
            # Dask fails to close a worker that it is restarting, and that would hide the outcome.
            with suppress(TimeoutError):
                cluster.wait_for_workers(workers, timeout=RESTART_SECONDS)


@contextmanager
def _executor(scheduler: str | None, workers: int | None) -> Iterator[Executor]:
    workers = workers or usable_cores()
    if scheduler is None:
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)
        return
    distributed = import_extra("distributed", "cluster")
    if scheduler == "local":
        with (
            _local_cluster(workers) as cluster,
            distributed.Client(cluster, set_as_default=False) as client,
            _watched(client) as executor,
        ):
            yield executor
        return
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        cause = "nothing answered" if isinstance(error, OSError) else error
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {cause}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise InputError(f"the Dask scheduler at {scheduler} has no workers") from None
        with _watched(client) as executor:
            yield executor
