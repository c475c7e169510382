"""How the time and memory of `copula` grow with the data. Each size has a fresh process."""

import json
import sys
import tracemalloc
from functools import partial
from itertools import pairwise

from experiments.speed.cases import series, unbalanced
from experiments.speed.measurement import SECONDS, Measurement, Results, Settings
from experiments.speed.processes import megabytes, output_of
from experiments.speed.timing import interleaved, on_cpu
from experiments.store.messages import tell

PEAK, ALLOCATED = "peak megabytes of the process", "peak megabytes allocated by the fit"
TENFOLD = "growth from ten times fewer rows"

_DESIGNS = {"random intercepts": (unbalanced, 10_000), "AR1 series": (series, 1_000)}
"""For each design, what makes a case of a given size, and the smallest size."""

_WARM_UP_ROWS = 350
"""A fit of this size loads all the compiled code, and costs nothing to speak of."""

_NOTE = (
    "The whole call of copula, warm and on one thread, with the sizes taking turns. The random "
    "intercepts have unbalanced groups and a continuous covariate. Memory is measured in a fresh "
    "process for each size, whose peak includes Python, its libraries and the data. The fit's own "
    "is what tracemalloc sees in one further call."
)


def _memory_here(design: str, rows: int) -> dict[str, list[float]]:
    """The memory of one fit. `measure` calls this in a process of its own."""
    make, _ = _DESIGNS[design]
    make(_WARM_UP_ROWS).fit("copula")
    fit = partial(make(rows).fit, "copula")
    fit()
    peak = megabytes(peak=True)
    tracemalloc.start()
    fit()
    return {PEAK: [peak], ALLOCATED: [tracemalloc.get_traced_memory()[1] / 1e6]}


def measure(settings: Settings) -> Results:
    """Time each design at sizes that grow tenfold, and measure the memory of each size."""
    results = Results(notes=[_NOTE])
    for design, (make, smallest) in _DESIGNS.items():
        # Compiled here, so that the compiler's memory is in no child's peak.
        make(_WARM_UP_ROWS).fit("copula")
        sizes = (100, 1_000) if settings.quick else (smallest, 10 * smallest, 100 * smallest)
        tell(f"growth: {design}, up to {sizes[-1]:,} rows")
        fits = {str(rows): on_cpu(partial(make(rows).fit, "copula")) for rows in sizes}
        # Twice the rounds, since the largest size sits most of them out.
        seconds, found = interleaved(fits, 2 * settings.repeats), []
        for rows in sizes:
            command = [sys.executable, "-m", __name__, design, str(rows)]
            memory = json.loads(output_of(command, f"the fit of {rows:,} rows of {design}"))
            answer = {SECONDS: seconds[str(rows)], **memory}
            found.append([Measurement.median(q, str(rows), design, x) for q, x in answer.items()])
        results.measurements += [measurement for size in found for measurement in size]
        results.measurements += [
            Measurement(TENFOLD, after.case, f"{design}: {word}", after.value / before.value)
            for small, large in pairwise(found)
            for word, before, after in zip(
                ("time", "process", "allocated"), small, large, strict=True
            )
        ]
    return results


if __name__ == "__main__":
    print(json.dumps(_memory_here(sys.argv[1], int(sys.argv[2]))))
