"""How the time and the memory of a fit grow with the data."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from experiments.speed import cases
from experiments.speed.measurement import SECONDS, Measurement, Results, Settings
from experiments.speed.memory import memory_of
from experiments.speed.timing import interleaved, on_cpu
from experiments.store.messages import tell

TENFOLD = "growth from ten times fewer rows"


class Ladder(NamedTuple):
    """One model at sizes that grow tenfold.

    Attributes:
        name: What the model is.
        method: Ours, that fits it.
        make: From a number of rows to the case.
        sizes: Those numbers.
    """

    name: str
    method: str
    make: Callable[[int], cases.Case]
    sizes: tuple[int, ...]


ROWS = (
    Ladder("random intercepts", "copula", cases.unbalanced, (10_000, 100_000, 1_000_000)),
    Ladder("AR1 series", "copula", cases.series, (1_000, 10_000, 100_000)),
)
TERMS = (
    Ladder("nested factors", "ep-corrected", cases.nested, (2_000, 20_000)),
    Ladder("bym2 on a lattice", "auto", cases.lattice, (1_000, 10_000)),
    Ladder("rw2", "auto", cases.smooth, (1_000, 10_000)),
)

_WARM_UP_ROWS = 350
"""A fit of this size loads the compiled code, and costs nothing to speak of."""

_NOTE = (
    "The whole call, warm and on one thread, with the sizes taking turns. Memory is measured in a "
    "fresh process for each size, whose peak includes Python, its libraries and the data. The "
    "fit's own is what tracemalloc sees."
)


def _climb(ladder: Ladder, settings: Settings, results: Results) -> None:
    subject, warm_up = f"{ladder.method}: {ladder.name}", ladder.make(_WARM_UP_ROWS)
    sizes = (100, 1_000) if settings.quick else ladder.sizes
    tell(f"{subject}, up to {sizes[-1]:,} rows")
    made = {str(rows): ladder.make(rows) for rows in sizes}
    for case in (warm_up, made[str(sizes[0])]):
        case.fit(ladder.method)
    fits = {rows: on_cpu(partial(case.fit, ladder.method)) for rows, case in made.items()}
    # Twice the rounds, since the largest size sits most of them out.
    seconds, found = interleaved(fits, 2 * settings.repeats), []
    for rows, case in made.items():
        memory = memory_of(case, ladder.method, warm_up).items()
        time = Measurement.median(SECONDS, rows, subject, seconds[rows])
        found.append([time, *(Measurement(what, rows, subject, x) for what, x in memory)])
    results.measurements += [measurement for size in found for measurement in size]
    results.measurements += [
        Measurement(TENFOLD, after.case, f"{subject}, {word}", after.value / before.value)
        for small, large in pairwise(found)
        for word, before, after in zip(("time", "process", "allocated"), small, large, strict=True)
    ]
    results.notes.append(f"{ladder.name}: {case.description} at the most.")


def measure(settings: Settings, ladders: Sequence[Ladder] = ROWS) -> Results:
    """Time each model at each of its sizes, and measure the memory of each."""
    results = Results(notes=[_NOTE])
    for ladder in ladders:
        _climb(ladder, settings, results)
    return results
