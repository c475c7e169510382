"""Correlated intercepts and slopes for subjects and for items. This study is not in the paper."""

import math

import numpy as np
import pandas as pd
from scipy.special import expit

from experiments.studies.priors import stated_priors
from experiments.studies.stream import Stream
from experiments.studies.study import Study
from experiments.studies.truth import correlation_truth, variance_truth
from inla_core import Model

FORMULA = "y ~ a + (1 + a|subject) + (1 + a|item)"
PRIORS = stated_priors(
    ["subject", "a|subject", "item", "a|item"], ["logit_cor[subject]", "logit_cor[item]"]
)
SDS = {"subject": (1.2, 0.8), "item": (0.8, 0.5)}
"""Of each factor's intercepts and slopes."""
COR = 0.4


def maximal_frame(seed: int) -> pd.DataFrame:
    """Each of 40 subjects answers all 24 items, half of them under each of a = ±½."""
    stream = Stream(seed)
    subject, item = np.indices((40, 24)).reshape(2, -1)
    a = (subject + item) % 2 - 0.5
    eta = 0.5 + a
    for level, (intercept_sd, slope_sd) in zip((subject, item), SDS.values(), strict=True):
        first, second = stream.normal(2, level.max() + 1)[:, level]
        eta += intercept_sd * first + slope_sd * a * (COR * first + math.sqrt(1 - COR**2) * second)
    y = stream.binomial(1, expit(eta))
    return pd.DataFrame({"subject": subject + 1, "item": item + 1, "a": a, "y": y})


def _simulate(seed: int) -> Model:
    return Model.from_formula(FORMULA, maximal_frame(seed), priors=PRIORS)


def _truth(group: str) -> dict[str, float]:
    intercept_sd, slope_sd = SDS[group]
    variances = variance_truth(group, intercept_sd**2) | variance_truth(f"a|{group}", slope_sd**2)
    return variances | correlation_truth(group, COR)


STUDIES = (
    Study(
        name="maximal",
        title="Intercepts and slopes for subjects crossed with items",
        simulate=_simulate,
        replicates=50,
        parameters=(
            *(f"log_prec[{label}]" for label in ("subject", "a|subject", "item", "a|item")),
            "logit_cor[subject]",
            "logit_cor[item]",
            "Intercept",
            "a",
        ),
        truth={"Intercept": 0.5, "a": 1.0} | _truth("subject") | _truth("item"),
    ),
)
