"""Binary rows in time, over a smooth curve. This study is not in the paper."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

from experiments.studies.priors import stated_priors
from experiments.studies.stream import Stream
from experiments.studies.study import Study
from experiments.studies.truth import variance_truth
from inla_core import Model
from reference_mcmc.eigenbases import field_of

LENGTH, SD = 200, 1.5


@cache
def _template() -> Model:
    """Time runs from −99 to 100, so that the intercept belongs to the middle of the series."""
    time = np.arange(LENGTH) - (LENGTH - 1) // 2
    frame = pd.DataFrame({"time": time, "y": time % 2})
    return Model.from_formula("y ~ time + rw2(time)", frame, priors=stated_priors(["time"]))


def _simulate(seed: int) -> Model:
    stream, model = Stream(seed), _template()
    curve = SD * field_of(model.terms[0], stream.normal(LENGTH))
    return model.with_response(stream.binomial(1, expit(curve)))


STUDIES = (
    Study(
        name="smooth",
        title="200 binary rows over a second-order random walk",
        simulate=_simulate,
        replicates=50,
        parameters=("sd[time]", "log_prec[time]", "Intercept", "time"),
        truth={"Intercept": 0.0, "time": 0.0} | variance_truth("time", SD**2),
    ),
)
