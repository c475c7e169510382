"""A study of your own: `inla-bench run examples/small_clusters.py --reference quadrature`."""

import numpy as np
import pandas as pd
from scipy.special import expit

from experiments import Study
from inla_core import Model


def simulate(seed: int) -> Model:
    rng = np.random.default_rng(seed)
    family, x = np.repeat(np.arange(40), 4), rng.normal(size=160)
    y = rng.binomial(1, expit(-0.5 + x + rng.normal(0, 1.5, size=40)[family]))
    frame = pd.DataFrame({"y": y, "x": x, "family": family})
    priors = {"fixed": "normal(0, sd=3)", "sd[family]": "exponential(1)"}
    return Model.from_formula("y ~ x + (1|family)", frame, priors=priors)


study = Study(
    name="small-clusters",
    title="Forty families of four",
    simulate=simulate,
    replicates=50,
    parameters=("sd[family]", "Intercept", "x"),
    truth={"sd[family]": 1.5, "Intercept": -0.5, "x": 1.0},
)
