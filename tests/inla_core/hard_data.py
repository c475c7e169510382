"""The kinds of data that break mixed-model packages, and what each must get from us."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from inla_core import Model

GROUPS = 60
BINARY = "y ~ x + arm + (1|id)"
COUNTS = "p(y, m) ~ x + arm + (1|id)"


def trial(rows=8, sd=1.0, trials=1, groups=GROUPS, seed=0):
    """Ordinary data. `rows` is each group's number of rows, or a list to repeat."""
    rng = np.random.default_rng(seed)
    group = np.repeat(np.arange(groups), np.resize(rows, groups))
    x, arm = rng.normal(size=len(group)), rng.permutation(np.resize(list("abc"), len(group)))
    eta = -0.3 + 0.8 * x + 0.5 * (arm == "b") + sd * rng.normal(size=groups)[group]
    y = rng.binomial(trials, expit(eta))
    return pd.DataFrame({"id": group, "x": x, "arm": arm, "m": trials, "eta": eta, "y": y})


def changed(frame=trial, **columns):
    return lambda: frame().assign(**columns)


def with_gaps():
    frame = trial()
    frame["id"] = frame["id"].astype(float)
    frame["y"] = frame["y"].astype(float)
    frame.loc[[3, 50, 51], "y"] = np.nan
    frame.loc[[3, 70], "x"] = np.nan
    frame.loc[[90], "arm"] = None
    frame.loc[[100, 200], "id"] = np.nan
    return frame


def series():
    rng, effects = np.random.default_rng(3), np.zeros(200)
    for time in range(1, 200):
        effects[time] = 0.8 * effects[time - 1] + 0.4 * rng.normal()
    frame = pd.DataFrame({"time": 1801 + np.arange(200), "y": rng.poisson(np.exp(2 + effects))})
    frame["y"] = frame["y"].mask(frame["time"].between(1850, 1859))
    return frame[~frame["time"].between(1900, 1919)]


def poisson(level):
    return lambda frame: np.random.default_rng(1).poisson(level * np.exp(frame["eta"]))


def mixed_labels(frame):
    return [k if k % 3 == 0 else f"ward {k}" if k % 3 == 1 else (k, "b") for k in frame["id"]]


@dataclass(frozen=True)
class Kind:
    frame: Callable[[], pd.DataFrame]
    warning: str | None = None
    """What a warning must say. With None, there must be no warning."""
    note: str | None = None
    formula: str = BINARY
    family: str = "binomial"

    def model(self):
        return Model.from_formula(self.formula, self.frame(), self.family)


KINDS = {
    "ordinary": Kind(trial),
    "complete separation": Kind(changed(y=lambda f: 1 * (f.x > 0.3)), "Separation: .*x"),
    "an all-zero level": Kind(
        changed(y=lambda f: f.y * (f.arm != "c")), r"Separation: arm\[c\] can"
    ),
    "an all-zero reference level": Kind(
        changed(y=lambda f: f.y * (f.arm != "a")), r"Separation: Intercept, arm\[b\], arm\[c\] can"
    ),
    "an all-zero level of counts": Kind(
        changed(y=lambda f: poisson(2)(f) * (f.arm != "c")),
        r"Separation: arm\[c\] can",
        family="poisson",
    ),
    "every response zero": Kind(changed(y=0), "Every response is zero"),
    "years": Kind(changed(x=lambda f: np.round(2005 + 5 * f.x))),
    "incomes in millions": Kind(changed(x=lambda f: 3e7 + 4e6 * f.x)),
    "tiny units": Kind(changed(x=lambda f: 1e-9 * f.x)),
    "seconds since 1970": Kind(changed(x=lambda f: 1.7e9 + 3600 * f.x)),
    "one row in each group": Kind(lambda: trial(1), "one binary row"),
    "two rows in each group": Kind(lambda: trial(2, sd=2.0)),
    "three rows in each group": Kind(lambda: trial(3, sd=2.0)),
    "four rows in each group": Kind(lambda: trial(4, sd=2.0)),
    "one to four rows in each group": Kind(lambda: trial([1, 2, 3, 4], sd=2.0)),
    "groups that are all alike inside": Kind(changed(y=lambda f: f.id % 2), "responses all alike"),
    "a single group": Kind(lambda: trial(200, groups=1), "single group"),
    "three groups": Kind(lambda: trial(70, groups=3), "only 3 groups"),
    "a variance of zero": Kind(lambda: trial(sd=0.0), r"sd\[id\] may be zero"),
    "one measurement in each group": Kind(
        changed(lambda: trial(1), y=lambda f: f.eta), "split the variance", family="gaussian"
    ),
    "one grouping under two names": Kind(
        changed(twin=lambda f: -f.id), "group the rows alike", formula=f"{BINARY} + (1|twin)"
    ),
    "missing values": Kind(with_gaps, note="Dropped 3 rows where y is missing"),
    "a gap in time": Kind(series, note="10 rows", formula="y ~ ar1(time)", family="poisson"),
    "times in steps of seven": Kind(
        changed(series, time=lambda f: 7 * f.time),
        "multiples of 7",
        formula="y ~ ar1(time)",
        family="poisson",
    ),
    "a collinear column": Kind(
        changed(z=lambda f: 32 + 1.8 * f.x),
        note="z is collinear with Intercept, x",
        formula=f"{BINARY} + z",
    ),
    "a nearly collinear column": Kind(changed(z=lambda f: f.x.round(4)), formula=f"{BINARY} + z"),
    "a constant column": Kind(changed(z=7.0), note="z is constant", formula=f"{BINARY} + z"),
    "counts in the millions": Kind(changed(y=poisson(3e6)), family="poisson"),
    "trials in the millions": Kind(lambda: trial(trials=5_000_000), formula=COUNTS),
    "zero trials": Kind(
        changed(
            lambda: trial(trials=4), m=lambda f: 4 * (f.index % 9 > 0), y=lambda f: f.y * f.m / 4
        ),
        note="Dropped 54 rows where there are no trials",
        formula=COUNTS,
    ),
    "shuffled rows": Kind(lambda: trial().sample(frac=1, random_state=1)),
    "labels of mixed types": Kind(changed(id=mixed_labels)),
    "dates as labels": Kind(changed(id=lambda f: pd.to_datetime(f.id, unit="D"))),
}
