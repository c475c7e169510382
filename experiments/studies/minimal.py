"""Figure 1: one binary observation for each random effect."""

from scipy.special import expit

from experiments.studies.series import template, with_figure
from experiments.studies.stream import Stream
from experiments.studies.study import Study
from experiments.studies.truth import variance_truth
from inla_core import Model


def _simulate(seed: int) -> Model:
    stream = Stream(seed)
    model = template("y ~ 1 + (1|id)", 100, "binomial", ("prec[id]", "gamma(1, 1)"))
    return model.with_response(stream.binomial(1, expit(2 + stream.normal(100))))


STUDIES = with_figure(
    Study(
        name="minimal",
        design="minimal",
        title="One binary row for each effect",
        simulate=_simulate,
        # Under this prior σ² has no posterior mean, and σ no variance.
        parameters=("log_prec[id]", "Intercept"),
        truth={"Intercept": 2.0} | variance_truth("id", 1.0),
    ),
    figure=1,
)
