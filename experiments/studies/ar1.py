"""Figure 6: a binary series over a first-order autoregression."""

from scipy.special import expit

from experiments.studies.series import template, with_figure
from experiments.studies.stream import Stream
from experiments.studies.study import Study
from experiments.studies.truth import correlation_truth, variance_truth
from inla_core import Model

_COR = 0.5
_VARIANCE = 1 / (1 - _COR**2)
_PRIORS = (("prec[time]", "gamma(1, 1)"), ("logit_cor[time]", "normal(0, var=1)"))


def _simulate(seed: int) -> Model:
    stream = Stream(seed)
    effects = stream.normal(100)
    effects[0] *= _VARIANCE**0.5
    for time in range(1, 100):
        effects[time] += _COR * effects[time - 1]
    model = template("y ~ 1 + ar1(time)", 100, "binomial", *_PRIORS)
    return model.with_response(stream.binomial(1, expit(2 + effects)))


STUDIES = with_figure(
    Study(
        name="ar1",
        design="ar1",
        title="A binary series over an AR1 process",
        simulate=_simulate,
        parameters=("log_prec[time]", "logit_cor[time]", "Intercept"),
        truth={"Intercept": 2.0}
        | variance_truth("time", _VARIANCE)
        | correlation_truth("time", _COR),
        chosen=("a series of length 100",),
    ),
    figure=6,
)
