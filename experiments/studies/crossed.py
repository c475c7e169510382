"""Subjects crossed with items, where quadrature cannot serve. This study is not in the paper."""

import numpy as np
import pandas as pd
from scipy.special import expit

from experiments.studies.stream import Stream
from experiments.studies.study import Study
from experiments.studies.truth import variance_truth
from inla_core import Model

FORMULA = "y ~ x + (1|subject) + (1|item)"
PRIORS = {
    "fixed": "normal(0, var=100)",
    "prec[subject]": "gamma(1, 1)",
    "prec[item]": "gamma(1, 1)",
}


def crossed_frame(seed: int) -> pd.DataFrame:
    """Each of 60 subjects answers 8 of 20 items."""
    stream = Stream(seed)
    subject = np.repeat(np.arange(60), 8)
    item = np.argsort(stream.uniform(60, 20), axis=1)[:, :8].ravel()
    # Rounded, so that the last bit of an inverse normal cannot change a reference's key.
    x = np.round(stream.normal(len(subject)), 6)
    eta = -1 + 0.5 * x + stream.normal(60)[subject] + 0.7 * stream.normal(20)[item]
    y = stream.binomial(1, expit(eta))
    return pd.DataFrame({"subject": subject + 1, "item": item + 1, "x": x, "y": y})


def _simulate(seed: int) -> Model:
    return Model.from_formula(FORMULA, crossed_frame(seed), priors=PRIORS)


STUDIES = (
    Study(
        name="crossed",
        design="crossed",
        title="Subjects crossed with items",
        simulate=_simulate,
        replicates=50,
        parameters=(
            "sd[subject]",
            "log_prec[subject]",
            "sd[item]",
            "log_prec[item]",
            "Intercept",
            "x",
        ),
        truth={"Intercept": -1.0, "x": 0.5}
        | variance_truth("subject", 1.0)
        | variance_truth("item", 0.49),
    ),
)
