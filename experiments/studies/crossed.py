"""Subjects crossed with items, where quadrature cannot serve. The paper has no such study."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from experiments.studies.priors import stated_priors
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


class Crossing(NamedTuple):
    """Each of `subjects` gives binary answers to `answers` of `items`, chosen at random."""

    subjects: int = 60
    answers: int = 8
    items: int = 20
    subject_sd: float = 1.0
    item_sd: float = 0.7


def crossed_frame(seed: int, crossing: Crossing | None = None) -> pd.DataFrame:
    """One data set, with logit p = −1 + 0.5x + subject + item."""
    subjects, answers, items, subject_sd, item_sd = crossing or Crossing()
    stream = Stream(seed)
    subject = np.repeat(np.arange(subjects), answers)
    item = np.argsort(stream.uniform(subjects, items), axis=1)[:, :answers].ravel()
    # Rounded, so that the last bit of an inverse normal cannot change a reference's key.
    x = np.round(stream.normal(len(subject)), 6)
    eta = -1 + 0.5 * x + subject_sd * stream.normal(subjects)[subject]
    y = stream.binomial(1, expit(eta + item_sd * stream.normal(items)[item]))
    return pd.DataFrame({"subject": subject + 1, "item": item + 1, "x": x, "y": y})


def _simulate(crossing: Crossing, priors: Mapping[str, str], seed: int) -> Model:
    return Model.from_formula(FORMULA, crossed_frame(seed, crossing), priors=priors)


def _study(name: str, title: str, crossing: Crossing, priors: Mapping[str, str]) -> Study:
    return Study(
        name=name,
        title=title,
        simulate=partial(_simulate, crossing, priors),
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
        | variance_truth("subject", round(crossing.subject_sd**2, 12))
        | variance_truth("item", round(crossing.item_sd**2, 12)),
    )


_STATED = stated_priors(["subject", "item"])

STUDIES = (
    _study("crossed", "Subjects crossed with items", Crossing(), PRIORS),
    _study(
        "crossed-panel",
        "Subjects who differ widely, each with 6 of 30 items",
        Crossing(300, 6, 30, 3.0, 1.0),
        _STATED,
    ),
    _study(
        "crossed-sparse",
        "Subjects crossed with items, with about 5 rows for each of either",
        Crossing(200, 5, 200, 2.5, 2.5),
        _STATED,
    ),
)
