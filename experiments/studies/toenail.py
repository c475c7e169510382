"""Figure 3, the toenail trial, and Figure 4, its covariates with a growing σ."""

from functools import cache, partial
from importlib.resources import files

import pandas as pd
from scipy.special import expit

from experiments.studies.stream import Stream
from experiments.studies.study import Study
from experiments.studies.truth import variance_truth
from inla_core import Model

FORMULA = "y ~ time*terbinafine + (1|patient)"
PRIORS = {"fixed": "normal(0, var=10000)", "prec[patient]": "gamma(0.5, 0.0164)"}
_BETA = {"Intercept": -1.650, "time": -0.396, "terbinafine": -0.167, "time:terbinafine": -0.139}
_COLUMNS = ("var[patient]", "sd[patient]", "log_prec[patient]", *_BETA)
_PRIOR_CHOSEN = "the Gamma(0.5, 0.0164) prior"


def toenail_frame() -> pd.DataFrame:
    """The trial's data; experiments/data/README.md credits their source."""
    with (files("experiments") / "data" / "toenail.csv").open("rb") as file:
        frame = pd.read_csv(file, dtype={"time": str})
    # Python's own parser rounds correctly in every version, which the references' keys need.
    return frame.assign(time=[float(text) for text in frame["time"]])


@cache
def _model() -> Model:
    return Model.from_formula(FORMULA, toenail_frame(), priors=PRIORS)


def _observed(seed: int) -> Model:
    return _model()


def _simulate(sd: float, seed: int) -> Model:
    stream, model = Stream(seed), _model()
    patients = model.terms[0]
    effects = sd * stream.normal(len(patients.levels))
    eta = model.fixed @ [_BETA[name] for name in model.fixed_names] + effects[patients.index]
    return model.with_response(stream.binomial(1, expit(eta)))


STUDIES = (
    Study(
        name="toenail",
        design="toenail",
        title="The toenail trial",
        simulate=_observed,
        replicates=1,
        methods=("laplace", "copula", "copula-skew", "vb", "ep", "auto"),
        parameters=_COLUMNS,
        figure=3,
        chosen=(_PRIOR_CHOSEN,),
    ),
    *(
        Study(
            name=f"toenail-sd{sd}",
            design=f"toenail-sd{sd}",
            title=f"Toenail's covariates, σ = {sd}",
            simulate=partial(_simulate, sd),
            replicates=1,
            parameters=_COLUMNS,
            truth=_BETA | variance_truth("patient", float(sd**2)),
            figure=4,
            chosen=(_PRIOR_CHOSEN,) if sd in (1, 4, 16) else (_PRIOR_CHOSEN, "the value of σ"),
        )
        for sd in (1, 2, 3, 4, 6, 8, 12, 16)
    ),
)
