"""Simulation-based calibration: `inla-bench run examples/calibration.py --reference none`."""

import numpy as np
import pandas as pd

from experiments import Study, from_prior
from inla_core import Model

# The design and the priors. Its responses are placeholders.
rows = np.arange(60)
frame = pd.DataFrame({"y": rows % 2, "x": rows % 3 - 1, "id": rows // 3})
priors = {"fixed": "normal(0, sd=1)", "sd[id]": "exponential(1)"}
model = Model.from_formula("y ~ x + (1|id)", frame, priors=priors)

study = Study(
    name="calibration",
    simulate=lambda seed: from_prior(model, seed),
    parameters=("Intercept", "x", "sd[id]"),
    methods=("laplace", "quadrature"),
    replicates=1000,
)
