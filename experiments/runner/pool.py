"""Where batches run: in this process, on this machine's cores, or on a Dask cluster."""

import pickle
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from experiments.runner import supervisor
from experiments.runner.fitting import Fitter
from experiments.runner.r.session import session
from experiments.runner.tasks import Batch, Outcome

Pool = Callable[[Iterable[Batch]], Iterator[Outcome]]
"""Gives each batch's outcome, in the order that they finish."""


class WorkersLost(Exception):
    """Batches were lost with the workers that held them. No method is to blame."""


@contextmanager
def this_process() -> Iterator[Pool]:
    """Fits in the caller's process, for a debugger. No time limit holds, and a crash ends it."""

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

    try:
        with threadpool_limits(1):
            yield pool
    finally:
        session.stop()


@contextmanager
def this_machine(run: str, jobs: int) -> Iterator[Pool]:
    """Fits in `jobs` child processes, each watched by one of joblib's threads.

    joblib's own pool of processes is shared by the whole program, so it is left to the caller.
    """

    def pool(batches: Iterable[Batch]) -> Iterator[Outcome]:
        parallel = Parallel(jobs, "threading", return_as="generator_unordered", batch_size=1)
        outcomes = parallel(delayed(supervisor.supervise)(batch) for batch in batches)
        try:
            for outcome in outcomes:  # noqa: UP028 (`yield from` would close it, with a warning)
                yield outcome
        finally:
            supervisor.release(run)
            with warnings.catch_warnings(action="ignore"):
                outcomes.close()

    yield pool
