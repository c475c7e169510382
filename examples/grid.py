"""A study with factors: `inla-bench run examples/grid.py --reference quadrature`."""

import numpy as np
import pandas as pd
from scipy.special import expit

from experiments import Study
from inla_core import Model

PRIORS = {"fixed": "normal(0, sd=3)", "sd[id]": "exponential(1)"}


def simulate(seed, rows, sigma):
    rng = np.random.default_rng(seed)
    group = np.repeat(np.arange(40), rows)
    x = rng.normal(size=len(group))
    y = rng.binomial(1, expit(-0.5 + x + rng.normal(0, sigma, 40)[group]))
    frame = pd.DataFrame({"y": y, "x": x, "id": group})
    return Model.from_formula("y ~ x + (1|id)", frame, priors=PRIORS)


study = Study(
    name="grid",
    title="Forty groups, by their size and their spread",
    simulate=simulate,
    factors={"rows": [2, 4, 8], "sigma": [0.5, 2]},
    truth=lambda rows, sigma: {"x": 1.0, "sd[id]": sigma},
    parameters=("x", "sd[id]"),
    methods=("laplace", "copula"),
    replicates=100,
)
