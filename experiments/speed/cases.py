"""The data sets that are timed. Each is a frame and a formula that lme4 reads as we do."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

import inla_core
from experiments.studies import STUDIES, crossed, toenail
from experiments.studies.clustered import VAGUE
from experiments.studies.stream import Stream
from inla_core import Model, Posterior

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
    """

    name: str
    formula: str
    frame: pd.DataFrame
    priors: Mapping[str, Any]

    def model(self) -> Model:
        """The Model that `fit` fits."""
        return Model.from_formula(self.formula, self.frame, priors=self.priors)

    def fit(self, method: str) -> Posterior:
        """All that a user waits for, from the frame to the summary."""
        posterior = inla_core.fit(self.formula, self.frame, method=method, priors=self.priors)
        posterior.summary()
        return posterior


def _clustered(name: str, study: str, formula: str) -> Case:
    """The first published data set of a study of the clustered design."""
    model = STUDIES[study].model(0)
    columns = dict(zip(model.fixed_names, model.fixed.T, strict=True))
    counts = {"y": model.response, "misses": model.trials - model.response}
    frame = pd.DataFrame(
        {"id": model.terms[0].index, "t": columns["t"], "x": columns["x"], **counts}
    )
    return Case(name, formula, frame.astype(int), model.priors)


def small_cases() -> list[Case]:
    """Four designs of the studies, each on its first data set."""
    return [
        _clustered("Table 1", "binary", "y ~ t*x + (1|id)"),
        Case("toenail", toenail.FORMULA, toenail.toenail_frame(), toenail.PRIORS),
        _clustered("slope", "slope-large-rho0.5", "cbind(y, misses) ~ t*x + (1 + t|id)"),
        Case("crossed", crossed.FORMULA, crossed.crossed_frame(0), crossed.PRIORS),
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
    return Case(f"AR1 of {length:,}", "y ~ 1 + ar1(time)", frame, STUDIES["ar1"].model(0).priors)
