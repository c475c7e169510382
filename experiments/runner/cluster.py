"""Batches on a Dask cluster, through joblib."""

import contextlib
import logging
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError, Future
from typing import Any

from distributed import Client, KilledWorker
from joblib import parallel_config
from joblib._dask import DaskDistributedBackend

from experiments.runner import supervisor
from experiments.runner.pool import Pool, WorkersLost, spread
from experiments.runner.tasks import Batch, Outcome
from experiments.store.messages import tell
from inla_core import FitError, InputError

_CONNECT_SECONDS = 10
_SENT_AHEAD = 64
"""Enough to occupy workers that join after the run starts."""


class _Backend(DaskDistributedBackend):
    def effective_n_jobs(self, n_jobs: int) -> int:
        # On hearing of one worker, joblib would run everything in the client.
        return max(2, sum(self.client.nthreads().values()))

    def submit(self, func: Any, callback: Any = None) -> Future[Any]:
        # joblib is not told of a task that Dask gave up on, and would wait for it for ever.
        future = super().submit(func, callback)
        future.add_done_callback(lambda done: done.exception() and callback(done.exception()))
        return future


def _connect(address: str) -> Client:
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None


def _await_workers(client: Client) -> int:
    if not client.nthreads():
        tell("note: waiting for the cluster's first worker")
        # An adaptive cluster starts workers only when it has a task.
        client.submit(int, pure=False).result()
    try:
        client.run(exec, f"import {supervisor.__name__}")
    except ImportError as error:
        raise InputError(f"inla-bench must be installed on every Dask worker: {error}") from None
    return sum(client.nthreads().values())


@contextlib.contextmanager
def cluster(run: str, address: str) -> Iterator[Pool]:
    def pool(batches: Iterable[Batch]) -> Iterator[Outcome]:
        try:
            ahead = max(_SENT_AHEAD, 2 * _await_workers(client))
            with parallel_config(_Backend(client=client)):
                yield from spread(batches, -1, ahead)
        except (KilledWorker, CancelledError, OSError) as error:
            if client.status != "running":
                raise FitError(
                    f"the Dask scheduler at {address} is gone. The same command continues the run"
                ) from error
            raise WorkersLost("the cluster gave up on a batch") from error

    # Dask logs a traceback for what is reported here in a sentence.
    logger = logging.getLogger("distributed.client")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with _connect(address) as client:
            try:
                yield pool
            finally:
                with contextlib.suppress(Exception):
                    client.run(supervisor.release, run, on_error="ignore")
    finally:
        logger.setLevel(level)
