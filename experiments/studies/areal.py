"""A rare disease on the map of Scotland. This study is not in the paper."""

import math
from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd

from experiments.studies.priors import stated_priors
from experiments.studies.stream import Stream
from experiments.studies.study import Study
from experiments.studies.truth import variance_truth
from inla_core import Model
from reference_mcmc.eigenbases import field_of

SD, MIX = 0.7, 0.7
PRIORS = stated_priors(["district"], ["logit_mix[district]"])


def scotland() -> tuple[pd.DataFrame, pd.DataFrame]:
    """The districts and their pairs of neighbours; experiments/data/README.md has the source."""
    folder = files("experiments") / "data"
    with (folder / "scotland.csv").open("rb") as a, (folder / "scotland_graph.csv").open("rb") as b:
        return pd.read_csv(a), pd.read_csv(b)


@cache
def _template() -> Model:
    frame, pairs = scotland()
    # Rounded, so that the last bit of a logarithm cannot change a reference's key.
    frame["log_expected"] = np.round(np.log(frame["expected"] / 10), 6)
    formula = "cases ~ 1 + offset(log_expected) + bym2(district)"
    return Model.from_formula(formula, frame, "poisson", PRIORS, graphs={"district": pairs})


def _simulate(seed: int) -> Model:
    stream, model = Stream(seed), _template()
    term = model.terms[0]
    spatial, independent = stream.normal(2, len(term.levels))
    effects = SD * (math.sqrt(MIX) * field_of(term, spatial) + math.sqrt(1 - MIX) * independent)
    return model.with_response(stream.poisson(np.exp(model.offset + effects[term.index])))


STUDIES = (
    Study(
        name="areal",
        title="Scotland's districts, with a tenth of their expected counts",
        simulate=_simulate,
        replicates=50,
        parameters=("sd[district]", "log_prec[district]", "logit_mix[district]", "Intercept"),
        truth={"Intercept": 0.0, "logit_mix[district]": math.log(MIX / (1 - MIX))}
        | variance_truth("district", 0.49),
    ),
)
