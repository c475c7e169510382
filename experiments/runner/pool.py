"""Where batches run: in this process, on this machine's cores, or on a Dask cluster."""

import os
import pickle
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from joblib import Parallel, delayed, parallel_config
from joblib.externals.loky import BrokenProcessPool, get_reusable_executor
from threadpoolctl import threadpool_limits

from experiments.runner import supervisor
from experiments.runner.fitting import Fitter
from experiments.runner.tasks import Batch, Outcome

Pool = Callable[[Iterable[Batch]], Iterator[Outcome]]
"""Gives each batch's outcome, in the order that they finish."""


class WorkersLost(Exception):
    """Batches were lost with the workers that held them. No method is to blame."""


def spread(batches: Iterable[Batch], jobs: int, ahead: int) -> Iterator[Outcome]:
    """Run on joblib's current backend, with `ahead` batches sent at any time."""
    parallel = Parallel(
        jobs, return_as="generator_unordered", batch_size=1, pre_dispatch=ahead, max_nbytes=None
    )
    outcomes = parallel(delayed(supervisor.supervise)(batch) for batch in batches)
    try:
        for outcome in outcomes:  # noqa: UP028 (`yield from` would close it, with a warning)
            yield outcome
    finally:
        with warnings.catch_warnings(action="ignore"):
            outcomes.close()


@contextmanager
def this_process() -> Iterator[Pool]:
    """Within reach of a debugger, and so with no time limit and no shelter from a crash."""

    def pool(batches: Iterable[Batch]) -> Iterator[Outcome]:
        fitter, outcome = None, Outcome([])
        for batch in batches:
            outcome, began = Outcome([job.data_key for job in batch.jobs]), time.perf_counter()
            fitter = fitter or Fitter(
                pickle.loads(batch.setup),
                lambda kind, value: outcome.take(kind, value),  # noqa: B023 (the current one)
            )
            fitter.run(batch.jobs)
            outcome.seconds = time.perf_counter() - began
            yield outcome

    with threadpool_limits(1):
        yield pool


@contextmanager
def this_machine(run: str, jobs: int) -> Iterator[Pool]:
    def pool(batches: Iterable[Batch]) -> Iterator[Outcome]:
        start = {"initializer": supervisor.start_local_worker, "initargs": (os.getpid(),)}
        try:
            with parallel_config("loky", inner_max_num_threads=1, **start):
                yield from spread(batches, jobs, 2 * jobs)
        except BrokenProcessPool as error:
            raise WorkersLost("a worker was killed") from error

    try:
        yield pool
    finally:
        supervisor.release(run)
        if jobs > 1:
            get_reusable_executor(reuse=True).shutdown(kill_workers=True)
