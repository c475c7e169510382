"""Makes the results that a plan lacks, saving each batch as it finishes."""

import contextlib
import pickle
import uuid
from collections import Counter
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

from joblib import cpu_count

from experiments.runner.fitting import Setup, code_version, is_compiled, shape_of
from experiments.runner.notices import announce_compilation
from experiments.runner.plan import Plan, Work, work_left
from experiments.runner.pool import Pool, WorkersLost, this_machine, this_process
from experiments.runner.progress import progress
from experiments.runner.schedule import Schedule
from experiments.runner.tasks import Batch, Outcome
from experiments.store.messages import counted, tell
from experiments.store.results import Results
from inla_core import FitError, InputError
from inla_core.methods import method_named

_FRUITLESS_RESTARTS = 3
"""A cluster that loses its workers this often, with no batch done between, will not recover."""


def refuse_unserved(plan: Plan) -> None:
    """Raise InputError, before anything is run or written, for what cannot work at all."""
    if plan.options.scheduler is not None and find_spec("distributed") is None:
        raise InputError("--scheduler needs Dask: install inla-bench with its extra [dask]")
    if plan.options.reference != "quadrature":
        return
    announce_compilation()
    for part in {shape_of(part.example): part for part in plan.parts}.values():
        try:
            method_named("quadrature")(part.example)
        except InputError as error:
            raise InputError(
                f"quadrature cannot be the reference of study {part.info.name}: {error}"
            ) from error
        except FitError:
            pass  # One data set's failure is recorded when its turn comes.


def _announce(plan: Plan, work: Work) -> None:
    if work.stale:
        tell(
            f"note: {counted(work.stale, 'result')} in this folder came from another seed, model, "
            "reference or version of the method's code, and will be computed afresh"
        )
    if work.reused:
        tell(f"Reusing {counted(work.reused, 'fit')}, with {len(work.slots):,} to run.")
    missing = Counter(job.study for job in work.jobs if job.reference is None)
    count = counted(missing.total(), "data set")
    if missing and plan.options.reference == "stored":
        studies = ", ".join(f"{name}: {number:,}" for name, number in missing.items())
        tell(
            f"note: no stored reference for {count} ({studies}). Chains will be run, which takes "
            "seconds to minutes each. Where it can serve, --reference quadrature needs none"
        )
    elif missing and plan.options.reference == "mcmc":
        tell(f"Running fresh chains for {count}.")


def _fill_cache(plan: Plan, work: Work) -> None:
    """Compile the kernels here, once, so that workers only read them from the cache."""
    needed = {(fit.study, fit.method) for job in work.jobs for fit in job.fits}
    examples = {
        (plan.methods[label].built_in, shape_of(part.example)): (plan.methods[label], part.example)
        for part in reversed(plan.parts)
        for label in part.info.methods
        if (part.info.name, label) in needed and is_compiled(plan.methods[label])
    }
    for method, model in examples.values():
        # A worker will meet the same error, and record it.
        with contextlib.suppress(Exception):
            posterior = method.load()(model)
            posterior.summary()
            if plan.options.verdicts:
                posterior.verdict()


def _pool(plan: Plan, work: Work, run: str) -> contextlib.AbstractContextManager[Pool]:
    if plan.options.scheduler is not None:
        from experiments.runner.cluster import cluster

        return cluster(run, plan.options.scheduler)
    jobs = cpu_count() if plan.options.jobs is None else plan.options.jobs
    jobs = min(jobs, len(work.jobs))
    if any(map(is_compiled, plan.methods.values())):
        announce_compilation()
    if jobs > 1:
        _fill_cache(plan, work)
    return this_machine(run, jobs) if jobs else this_process()


def compute(
    plan: Plan,
    results: Results,
    explain: bool = False,
    observe: Callable[[Outcome], None] = lambda outcome: None,
) -> None:
    """Afterwards `results` has a record for every fit of the plan. `observe` sees each batch."""
    work = work_left(plan, results)
    _announce(plan, work)
    if not work.jobs:
        return
    options, run, schedule = plan.options, uuid.uuid4().hex, Schedule(work.jobs)
    setup = Setup(
        studies={part.info.name: part.selected.source for part in plan.parts},
        methods=plan.methods,
        quadrature=options.reference == "quadrature",
        verdicts=options.verdicts,
        time_limit=options.time_limit,
        version=code_version(),
        explain=explain,
        draw_errors=options.draw_errors,
    )
    packed, fruitless = pickle.dumps(setup), 0
    with (
        _pool(plan, work, run) as pool,
        progress("Fits", len(work.slots), schedule.seconds_left) as advance,
    ):
        while schedule.waiting:
            outcomes: Any = pool(Batch(run, packed, jobs) for jobs in schedule.batches())
            try:
                for outcome in outcomes:
                    fits = ((key, work.slots[key], fit) for key, fit in outcome.fits.items())
                    results.add(fits, outcome.references)
                    for note in outcome.notes:
                        tell(f"note: {note}")
                    if outcome.refusal:
                        raise InputError(outcome.refusal)
                    schedule.finish(outcome)
                    advance(len(outcome.fits))
                    observe(outcome)
                    fruitless = 0
            except WorkersLost as lost:
                fruitless += 1
                if fruitless >= _FRUITLESS_RESTARTS:
                    raise FitError(
                        f"{lost}, {fruitless} times in a row. Is memory short?"
                    ) from lost
                tell(f"note: {lost}; the work in flight starts again")
            finally:
                outcomes.close()
