"""A small frame with a column of each kind, and models built on it."""

import numpy as np
import pandas as pd

from inla_core import Model

ROWS = 90


def sample():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "y": rng.integers(0, 2, ROWS),
            "m": rng.integers(1, 5, ROWS),
            "x": 1 + rng.random(ROWS),
            "z": rng.normal(size=ROWS),
            "k": rng.integers(1, 4, ROWS),
            "a": rng.choice(list("pqr"), ROWS),
            "b": rng.choice(list("uv"), ROWS),
            "flag": rng.random(ROWS) < 0.5,
            "id": np.arange(ROWS) % 9,
            "time": np.arange(ROWS),
            "body mass": rng.random(ROWS),
        }
    )


FRAME = sample()


def build(formula, family="binomial", priors=None, **columns):
    return Model.from_formula(formula, FRAME.assign(**columns), family, priors)
