"""What the harness costs: its scaling over workers, its overhead, and its workers' memory."""

import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from experiments.runner import supervisor
from experiments.runner.api import plan_run
from experiments.runner.collect import scores
from experiments.runner.compute import compute
from experiments.runner.options import Options
from experiments.runner.tasks import Outcome
from experiments.store.results import Results
from experiments.studies.intercepts import TABLE1
from inla_core import FitError


class _Run(NamedTuple):
    seconds: float
    """From the first data set simulated to the last score collected, starting workers included."""
    steady_rate: float
    """Data sets a second, once every worker has compiled and loaded what it needs."""
    fit_seconds: float
    memory: list[tuple[int, float]]
    """With one worker: the data sets done after each batch, and the worker's megabytes then."""


def _megabytes(process: int) -> float:
    status = Path(f"/proc/{process}/status")
    if status.exists():
        return int(status.read_text().partition("VmRSS:")[2].split()[0]) / 1024
    listing = subprocess.run(["ps", "-o", "rss=", "-p", str(process)], capture_output=True)
    return int(listing.stdout) / 1024


def _run(methods: tuple[str, ...], options: Options, settled: int) -> _Run:
    """Table 1's study into a fresh folder. The first `settled` data sets are start-up."""
    finished: list[tuple[int, float]] = []
    memory: list[tuple[int, float]] = []

    def observe(outcome: Outcome) -> None:
        done = len(outcome.jobs) + (finished[-1][0] if finished else 0)
        finished.append((done, time.perf_counter()))
        memory.extend((done, _megabytes(c.process.pid)) for c in supervisor.children.values())

    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        plan = plan_run([TABLE1], methods, options)
        compute(plan, results := Results(Path(folder)), observe=observe)
        rows = scores(plan, results)
        seconds = time.perf_counter() - started
        results.close()
    if rows["failed"].any():
        raise FitError(f"a fit of the benchmark failed: {rows['error'][rows['failed']].iloc[0]}")
    first = next((point for point in finished[:-1] if point[0] >= settled), (0, started))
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


def harness_ratios(chains: int = 200, fits: int = 10_000) -> dict[str, float]:
    """Run Table 1's study on one worker and on two. A size of 0 leaves that part out.

    `chains` is a number of fresh references, and `fits` a number of fits by Table 1's own methods
    (and by `copula` with other thresholds, beyond 4,000), against the shipped references.

    A `speedup` is two workers' throughput over one's, from start to end; a `steady_speedup` leaves
    out the workers' start. `overhead` is one worker's whole time over the fits' own, less 1.
    """
    ratios: dict[str, float] = {}
    methods: tuple[str, ...]
    for name, size in {"chains": chains, "fits": fits}.items():
        if not size:
            continue
        if name == "chains":
            methods, replicates, reference = ("laplace",), size, "mcmc"
        else:
            count = max(len(TABLE1.methods), -(-size // TABLE1.replicates))
            more = (f"copula(xi={xi})" for xi in range(1, count - len(TABLE1.methods) + 1))
            methods, replicates, reference = (*TABLE1.methods, *more), -(-size // count), "stored"
        one, two = (
            _run(methods, Options(replicates=replicates, reference=reference, jobs=jobs), 4)
            for jobs in (1, 2)
        )
        ratios |= {
            f"{name}_speedup": one.seconds / two.seconds,
            f"{name}_steady_speedup": two.steady_rate / one.steady_rate,
            f"{name}_memory_growth": _growth(one.memory),
            f"{name}_memory_megabytes": one.memory[-1][1],
        }
        if name == "fits":
            ratios["fits_overhead"] = one.seconds / one.fit_seconds - 1
    return ratios
