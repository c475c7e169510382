"""Runs batches on a Dask cluster, each as one task."""

import contextlib
import logging
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from itertools import islice

from distributed import Client, KilledWorker, as_completed

from experiments.runner import supervisor
from experiments.runner.pool import Pool, WorkersLost
from experiments.runner.tasks import Batch, Outcome
from experiments.store.messages import tell
from inla_core import FitError, InputError

_CONNECT_SECONDS = 10
"""Ample for a scheduler that is up, and a short wait for a mistyped address."""
_SENT_AHEAD = 64
"""The fewest batches in flight: enough to occupy workers that join after the run starts."""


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
    """A pool on the scheduler at `address`. On leaving, the workers end this run's children."""

    def pool(batches: Iterable[Batch]) -> Iterator[Outcome]:
        tasks = (client.submit(supervisor.supervise, batch, pure=False) for batch in batches)
        try:
            ahead = max(_SENT_AHEAD, 2 * _await_workers(client))
            in_flight = as_completed(islice(tasks, ahead), loop=client.loop)
            for task in in_flight:
                yield task.result()
                in_flight.update(islice(tasks, 1))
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
