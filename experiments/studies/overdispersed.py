"""Negative binomial counts in groups. This study is not in the paper."""

import math

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from experiments.studies.priors import stated_priors
from experiments.studies.stream import Stream
from experiments.studies.study import Study
from experiments.studies.truth import variance_truth
from inla_core import Model

GROUPS, ROWS, SIZE = 60, 5, 1.5
PRIORS = stated_priors(["id"], ["log_size[residual]"])


def _simulate(seed: int) -> Model:
    """A negative binomial count is a Poisson one whose mean is multiplied by gamma noise."""
    stream, group = Stream(seed), np.repeat(np.arange(GROUPS), ROWS)
    x = np.round(stream.normal(len(group)), 6)
    mean = np.exp(-0.5 + 0.5 * x + stream.normal(GROUPS)[group])
    y = stream.poisson(mean * gammaincinv(SIZE, stream.uniform(len(group))) / SIZE)
    frame = pd.DataFrame({"id": group + 1, "x": x, "y": y})
    return Model.from_formula("y ~ x + (1|id)", frame, "negbinomial", PRIORS)


STUDIES = (
    Study(
        name="overdispersed",
        title="Negative binomial counts in 60 groups of 5",
        simulate=_simulate,
        replicates=50,
        parameters=("sd[id]", "log_prec[id]", "log_size[residual]", "Intercept", "x"),
        truth={"Intercept": -0.5, "x": 0.5, "log_size[residual]": math.log(SIZE)}
        | variance_truth("id", 1.0),
    ),
)
