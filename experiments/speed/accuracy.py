"""What accuracy each method, and NUTS at several lengths, buys with its CPU time."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from experiments.metrics import score
from experiments.speed.measurement import SECONDS, Measurement, Results, Settings
from experiments.speed.timing import interleaved, on_cpu
from experiments.store.messages import tell
from experiments.studies.intercepts import TABLE1
from inla_core import Model, Posterior
from inla_core.methods import METHODS, method_named
from reference_mcmc.method import short_chains

ERROR = "absolute bias, in posterior sd"
NUTS = "NUTS, 4 × "

_JUDGE = "quadrature(tolerance=0.001)"
"""Far more accurate than any contender, and free of the noise that chains would add."""

_MOST_ROUNDS = 3
"""The times vary more between data sets than between repeats, so few repeats are enough."""

Method = Callable[[Model], Posterior]


def _methods(settings: Settings, seed: int) -> dict[str, Method]:
    lengths = (25, 100) if settings.quick else (25, 100, 400, 1_600, 6_400)
    return {name: method_named(name) for name in METHODS if name != "mcmc"} | {
        f"{NUTS}{draws:,}": partial(short_chains, draws=draws, seed=seed)
        for draws in (lengths if settings.chains else ())
    }


def _compare(
    model: Model, methods: Mapping[str, Method], rounds: int
) -> dict[str, tuple[float, float]]:
    """Each method's median time on one data set, and its mean `abs_bias` there."""
    posteriors: dict[str, Posterior] = {}

    def fit(name: str) -> None:
        posteriors[name] = methods[name](model)
        posteriors[name].summary()

    times = interleaved({name: on_cpu(partial(fit, name)) for name in methods}, rounds)
    exact = method_named(_JUDGE)(model)
    scores = {name: score(posteriors[name], exact, TABLE1.parameters) for name in methods}
    return {
        name: (float(np.median(times[name])), float(np.mean([row["abs_bias"] for row in rows])))
        for name, rows in scores.items()
    }


def measure(settings: Settings) -> Results:
    """Time and score every method on the first few data sets of Table 1."""
    count = 2 if settings.quick else 6
    for name, method in _methods(settings, 0).items():
        method(TABLE1.model(count)).summary()
        if name.startswith(NUTS):
            break
    found = defaultdict(list)
    for replicate in range(count):
        tell(f"accuracy: data set {replicate + 1} of {count}")
        methods, rounds = _methods(settings, replicate), min(settings.repeats, _MOST_ROUNDS)
        for name, pair in _compare(TABLE1.model(replicate), methods, rounds).items():
            found[name].append(pair)
    note = (
        f"On the first {count} data sets of Table 1, from the Model to the summary, warm and on "
        "one thread. The time is the median over data sets, and the bias the mean over them and "
        "over Table 1's parameters. In brackets are the quartiles of the time, and the least and "
        f"greatest bias of a data set. The judge is {_JUDGE}, so quadrature and auto are judged "
        "by a finer version of themselves."
    )
    results = Results(notes=[note])
    if settings.chains:
        results.notes.append(
            "NUTS runs 4 chains of the stated draws, with no retry. Its time includes a pilot "
            "chain and tuning, but not compilation."
        )
    for name, pairs in found.items():
        seconds, errors = zip(*pairs, strict=True)
        spread = min(errors), max(errors), count
        results.measurements += [
            Measurement.median(SECONDS, "Table 1", name, seconds),
            Measurement(ERROR, "Table 1", name, float(np.mean(errors)), *spread),
        ]
    return results
