"""Figure 5: Poisson counts that grow sparser as the intercept falls."""

from functools import partial

import numpy as np

from experiments.studies.series import template, with_figure
from experiments.studies.stream import Stream
from experiments.studies.study import Study
from experiments.studies.truth import variance_truth
from inla_core import Model


def _simulate(intercept: float, seed: int) -> Model:
    stream = Stream(seed)
    model = template("y ~ 1 + (1|id)", 300, "poisson", ("prec[id]", "gamma(1, 1)"))
    return model.with_response(stream.poisson(np.exp(intercept + stream.normal(300))))


STUDIES = tuple(
    study
    for intercept in (0, -1, -2, -3)
    for study in with_figure(
        Study(
            name=f"poisson-beta{intercept}",
            design=f"poisson-beta{intercept}",
            title=f"Poisson counts, β = {intercept}".replace("-", "−"),
            simulate=partial(_simulate, intercept),
            parameters=("var[id]", "sd[id]", "log_prec[id]", "Intercept"),
            truth={"Intercept": float(intercept)} | variance_truth("id", 1.0),
            chosen=("the value of β",),
        ),
        figure=5,
    )
)
