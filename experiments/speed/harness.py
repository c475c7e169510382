"""What the harness costs: its scaling over workers, its overhead, and its workers' memory."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from experiments.runner import supervisor
from experiments.runner.api import plan_run
from experiments.runner.collect import scores
from experiments.runner.compute import compute
from experiments.runner.options import Options
from experiments.runner.tasks import Outcome
from experiments.speed import measurement
from experiments.speed.measurement import Measurement, Settings
from experiments.speed.processes import megabytes
from experiments.store.results import Results
from experiments.studies.intercepts import TABLE1
from inla_core import FitError

_MOST_ROUNDS = 3
"""One round takes minutes, over which a shared machine's speed can drift."""

_START_UP = 4
"""The first data sets of a run wait for the workers to load, so the steady rate omits them."""


class _Run(NamedTuple):
    """What one run of the harness took."""

    seconds: float
    """From the first data set simulated to the last score collected, starting workers included."""
    steady_rate: float
    """Data sets a second, once every worker has compiled and loaded what it needs."""
    fit_seconds: float
    memory: list[tuple[int, float]]
    """With one worker: the data sets done after each batch, and the worker's megabytes then."""


def _run(methods: tuple[str, ...], options: Options) -> _Run:
    """Table 1's study into a fresh folder."""
    finished: list[tuple[int, float]] = []
    memory: list[tuple[int, float]] = []

    def observe(outcome: Outcome) -> None:
        done = len(outcome.jobs) + (finished[-1][0] if finished else 0)
        finished.append((done, time.perf_counter()))
        sizes = [megabytes(child.process.pid) for child in list(supervisor.children.values())]
        memory.extend((done, size) for size in sizes if size)

    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        plan = plan_run([TABLE1], methods, options)
        compute(plan, results := Results(Path(folder)), observe=observe)
        rows = scores(plan, results)
        seconds = time.perf_counter() - started
        results.close()
    if rows["failed"].any():
        raise FitError(f"a fit of the benchmark failed: {rows['error'][rows['failed']].iloc[0]}")
    first = next((point for point in finished[:-1] if point[0] >= _START_UP), (0, started))
    rate = (finished[-1][0] - first[0]) / (finished[-1][1] - first[1])
    fits = rows.drop_duplicates(["replicate", "method"])
    return _Run(seconds, rate, float(fits["seconds"].sum()), memory)


def _growth(memory: list[tuple[int, float]]) -> float:
    """The median size over the last tenth of a run, over that in its second tenth."""

    def near(share: float) -> float:
        closest = sorted(memory, key=lambda point: abs(point[0] - share * memory[-1][0]))
        sizes = sorted(size for _, size in closest[: max(1, len(memory) // 10)])
        return sizes[len(sizes) // 2]

    return near(0.95) / near(0.15)


def _pair(methods: tuple[str, ...], options: Options, order: tuple[int, int]) -> dict[str, float]:
    """One run on each number of workers, in the given order, and what they show together."""
    runs = {jobs: _run(methods, replace(options, jobs=jobs)) for jobs in order}
    one, two = runs[1], runs[2]
    ratios = {
        "speedup": one.seconds / two.seconds,
        "steady speedup": two.steady_rate / one.steady_rate,
        "memory growth": _growth(one.memory),
        "memory megabytes": one.memory[-1][1],
    }
    if options.reference == "stored":
        ratios["overhead"] = one.seconds / one.fit_seconds - 1
    return ratios


def _chains(count: int) -> tuple[tuple[str, ...], Options]:
    """The methods and options of a run whose time goes to `count` fresh references."""
    return ("laplace",), Options(replicates=count, reference="mcmc")


def _fits(count: int) -> tuple[tuple[str, ...], Options]:
    """Table 1's own methods, and as many more thresholds of `copula` as make up the count."""
    methods = max(len(TABLE1.methods), -(-count // TABLE1.replicates))
    more = (f"copula(xi={xi})" for xi in range(1, methods - len(TABLE1.methods) + 1))
    return (*TABLE1.methods, *more), Options(replicates=-(-count // methods), reference="stored")


def measure(settings: Settings) -> measurement.Results:
    """Run Table 1's study on one worker and on two, with fresh and with stored references."""
    chains, fits = (8, 40) if settings.quick else (200, 10_000)
    chains *= settings.chains
    rounds = min(settings.repeats, _MOST_ROUNDS)
    note = (
        f"Table 1's study with {chains:,} fresh references, and with {fits:,} fits against stored "
        "ones. Each round runs it on one worker and on two, which take turns to go first. A "
        "speedup is two workers' throughput over one's, and a steady one leaves out their start. "
        "Memory growth is a worker's size late in a run over its size early on. Overhead is one "
        "worker's whole time over the fits' own, less 1."
    )
    results = measurement.Results(notes=[note])
    cases = {"chains": _chains(chains)} if chains else {}
    for case, (methods, options) in (cases | {"fits": _fits(fits)}).items():
        pairs = [_pair(methods, options, (2, 1) if turn % 2 else (1, 2)) for turn in range(rounds)]
        results.measurements += [
            Measurement.median("harness", case, what, [pair[what] for pair in pairs])
            for what in pairs[0]
        ]
    return results
