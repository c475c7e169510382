"""The clustered design of Fong, Rue and Wakefield (2010), which most of the paper's tables use."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit

from experiments.studies.stream import Stream
from experiments.studies.study import METHODS
from experiments.studies.truth import correlation_truth, variance_truth
from inla_core import Model
from inla_core.numerics.arrays import Floats

CLUSTERS = 100
BETA = {"Intercept": -2.5, "t": 1.0, "x": -1.0, "t:x": -0.5}
INTERCEPT_COLUMNS = ("var[id]", "sd[id]", "log_prec[id]", *BETA)
VAGUE = {"fixed": "normal(0, var=1000)", "prec[id]": "gamma(0.5, 0.0164)"}

UNDER_CCD = {method: f"{method}(integration=ccd)" for method in ("laplace", "copula")}
"""The paper's two methods, with the design on θ that was R-INLA's default at the time."""

TABLE_METHODS = (*METHODS, *UNDER_CCD.values())

INTERCEPT_METHODS = (*TABLE_METHODS, *(f"{m}(integration=ccd-old)" for m in UNDER_CCD))
"""With one hyperparameter R-INLA's source departs from that design, so its own runs too."""

COVARIANCES = {
    f"{size}-rho{cor:g}": (*variances, cor)
    for size, variances in (("small", (0.5, 0.25)), ("large", (3.0, 0.5)))
    for cor in (0.0, 0.5, 0.9)
}
"""The intercept's variance, the slope's and their correlation, in the order of the tables."""


@dataclass(frozen=True)
class Clustered:
    """Simulates from a random intercept and slope, and fits `formula`. Call it with a seed.

    There are 100 clusters, with x = 0 in the first half and 1 in the rest, and
    logit p = β₀ + β₁t + β₂x + β₃tx + the cluster's intercept + its slope × t.

    Attributes:
        formula: The model that is fitted, which may leave the slope out.
        priors: Its priors.
        trials: The binomial trials in each row: the paper's m.
        covariance: The intercept's variance, the slope's, and their correlation.
        times: The values of t in each cluster.
    """

    formula: str
    priors: dict[str, str]
    trials: int = 1
    covariance: tuple[float, float, float] = (1.0, 0.0, 0.0)
    times: tuple[int, ...] = (-3, -2, -1, 0, 1, 2, 3)

    @cached_property
    def _template(self) -> Model:
        cluster = np.repeat(np.arange(1, CLUSTERS + 1), len(self.times))
        frame = pd.DataFrame(
            {
                "id": cluster,
                "t": np.tile(self.times, CLUSTERS),
                "x": (cluster > CLUSTERS / 2).astype(int),
                "m": self.trials,
                "y": cluster % 2,
            }
        )
        return Model.from_formula(self.formula, frame, priors=self.priors)

    def __call__(self, seed: int) -> Model:
        stream = Stream(seed)
        return self.given(stream.normal(2, CLUSTERS), stream)

    def given(self, noise: Floats, stream: Stream) -> Model:
        """A data set with given random effects.

        Args:
            noise: Two rows of standard normals, from which the intercepts and slopes are made.
            stream: Gives the responses.
        """
        template, (first, second, cor) = self._template, self.covariance
        intercept = math.sqrt(first) * noise[0]
        slope = math.sqrt(second) * (cor * noise[0] + math.sqrt(1 - cor**2) * noise[1])
        effects = intercept[:, None] + slope[:, None] * np.array(self.times)
        eta = template.fixed @ [BETA[name] for name in template.fixed_names] + effects.ravel()
        return template.with_response(stream.binomial(self.trials, expit(eta)))

    @property
    def truth(self) -> dict[str, float]:
        """The simulating values, by parameter."""
        first, second, cor = self.covariance
        values = BETA | variance_truth("id", first)
        if second:
            values |= variance_truth("t|id", second) | correlation_truth("id", cor)
        return values

    @property
    def setting(self) -> str:
        """The covariance in words, for a title."""
        return "variances {:g} and {:g}, ρ = {:g}".format(*self.covariance)
