"""The data sets that are timed. Each is a frame and a formula."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit, ndtr

import inla_core
from experiments.studies import STUDIES, crossed, overdispersed, toenail
from experiments.studies.clustered import VAGUE
from experiments.studies.stream import Stream
from experiments.studies.study import Study
from inla_core import Posterior

_ROWS_IN_A_GROUP = 7
"""On average, as in Table 1."""


@dataclass(frozen=True, eq=False)
class Case:
    """One model to be timed.

    Attributes:
        name: Its column in the tables.
        formula: Text that is given unchanged to us and to R.
        frame: The data.
        priors: Ours, as `inla_core.fit` takes them. The R packages have none.
        family: The likelihood.
        options: Any further arguments of `inla_core.fit`, such as `link`.
    """

    name: str
    formula: str
    frame: pd.DataFrame
    priors: Mapping[str, Any] | None = None
    family: str = "binomial"
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def description(self) -> str:
        """The model and its size, in words."""
        link = f" with the {self.options['link']} link" if "link" in self.options else ""
        return f"{self.formula}, {self.family}{link}, on {len(self.frame):,} rows"

    def fit(self, method: str) -> Posterior:
        """All that a user waits for, from the frame to the summary."""
        posterior = inla_core.fit(
            self.formula, self.frame, self.family, method, self.priors, **self.options
        )
        posterior.summary()
        return posterior


def from_study(study: Study) -> pd.DataFrame:
    """A study's first data set: `y`, its `misses` in the trials, the groups and the covariates."""
    model = study.model(0)
    counts = {"y": model.response, "misses": model.trials - model.response}
    groups = {term.group: term.index for term in model.terms}
    covariates = dict(zip(model.fixed_names, model.fixed.T, strict=True))
    return pd.DataFrame(counts | groups).astype(int).assign(**covariates)


def _clustered(name: str, study: str, formula: str) -> Case:
    return Case(name, formula, from_study(STUDIES[study]), dict(STUDIES[study].model(0).priors))


def small_cases() -> list[Case]:
    """Four designs of the studies, each on its first data set."""
    return [
        _clustered("Table 1", "binary", "y ~ t*x + (1|id)"),
        Case("toenail", toenail.FORMULA, toenail.toenail_frame(), toenail.PRIORS),
        _clustered("slope", "slope-large-rho0.5", "cbind(y, misses) ~ t*x + (1 + t|id)"),
        Case("crossed", crossed.FORMULA, crossed.crossed_frame(0), crossed.PRIORS),
    ]


def family_cases() -> list[Case]:
    """Random intercepts with overdispersed counts, and with binary rows under the probit link."""
    stream, group = Stream(0), np.repeat(np.arange(100), 5)
    x = np.round(stream.normal(len(group)), 6)
    y = stream.binomial(1, ndtr(-0.5 + 0.5 * x + stream.normal(100)[group])).astype(int)
    binary, formula = pd.DataFrame({"id": group, "x": x, "y": y}), "y ~ x + (1|id)"
    counts = from_study(overdispersed.STUDIES[0])
    return [
        Case("negative binomial", formula, counts, family="negbinomial"),
        Case("probit", formula, binary, options={"link": "probit"}),
    ]


def structured_cases() -> list[Case]:
    """Tokyo's rainfall and Scotland's lip cancer. data/README.md has their sources."""
    tokyo, scotland, graph = (
        pd.read_csv(str(files("experiments") / "data" / f"{name}.csv"))
        for name in ("tokyo", "scotland", "scotland_graph")
    )
    cancer = "cases ~ outdoor + offset(log(expected)) + bym2(district)"
    return [
        Case("tokyo", "p(rainy, years) ~ 1 + rw2(day, cyclic=TRUE)", tokyo),
        Case("scotland", cancer, scotland, None, "poisson", {"graphs": {"district": graph}}),
    ]


def unbalanced(rows: int) -> Case:
    """Table 1's model, with groups of unequal size and a continuous t, so that rows differ."""
    stream, groups = Stream(rows), rows // _ROWS_IN_A_GROUP
    shares = np.cumsum(np.exp(0.5 * stream.normal(groups)))
    group = np.searchsorted(shares, shares[-1] * stream.uniform(rows))
    t, x = np.round(2 * stream.normal(rows), 6), group % 2
    eta = -2.5 + t - x - 0.5 * t * x + stream.normal(groups)[group]
    frame = pd.DataFrame(
        {"id": group, "t": t, "x": x, "y": stream.binomial(1, expit(eta)).astype(int)}
    )
    return Case(f"{rows:,} rows", "y ~ t*x + (1|id)", frame, VAGUE)


def series(length: int) -> Case:
    """The model of Figure 6, at any length."""
    stream = Stream(length)
    effects = lfilter([1.0], [1.0, -0.5], stream.normal(length))
    y = stream.binomial(1, expit(2 + effects)).astype(int)
    frame = pd.DataFrame({"time": np.arange(length), "y": y})
    return Case(
        f"AR1 of {length:,}", "y ~ 1 + ar1(time)", frame, dict(STUDIES["ar1"].model(0).priors)
    )


def nested(rows: int) -> Case:
    """Binary rows in families of about 2.5, and those in villages of 7 families."""
    stream, families = Stream(rows), int(rows / 2.5)
    family = np.sort((families * stream.uniform(rows)).astype(int))
    village, x = family // 7, np.round(stream.normal(rows), 6)
    eta = -0.5 + 0.5 * x + 1.5 * stream.normal(families)[village] + 3 * stream.normal(rows)[family]
    y = stream.binomial(1, expit(eta)).astype(int)
    frame = pd.DataFrame({"village": village, "family": family, "x": x, "y": y})
    return Case(f"{rows:,} nested rows", "y ~ x + (1|village) + (1|family)", frame)


def lattice(areas: int) -> Case:
    """Counts of about 5 over a smooth pattern with noise, on a lattice that is nearly square."""
    stream, area, width = Stream(areas), np.arange(areas), math.isqrt(areas)
    row, column = np.divmod(area, width)
    east, south = area[:-1][column[:-1] < width - 1], area[:-width]
    pairs = pd.DataFrame({"from": [*east, *south], "to": [*(east + 1), *(south + width)]})
    eta = 1.5 + np.sin(row / 4) * np.cos(column / 5) + 0.3 * stream.normal(areas)
    frame = pd.DataFrame({"area": area, "y": stream.poisson(np.exp(eta)).astype(int)})
    options = {"graphs": {"area": pairs}}
    return Case(f"{areas:,} areas", "y ~ 1 + bym2(area)", frame, None, "poisson", options)


def smooth(length: int) -> Case:
    """A binary series whose log odds make two waves, whatever its length."""
    time = np.arange(length)
    y = Stream(length).binomial(1, expit(1.5 * np.sin(4 * np.pi * time / length))).astype(int)
    return Case(f"rw2 of {length:,}", "y ~ time + rw2(time)", pd.DataFrame({"time": time, "y": y}))
