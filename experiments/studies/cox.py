"""Log-Gaussian Cox processes, which the paper leaves to future work, as counts on a lattice."""

import math
from functools import cache, partial

import numpy as np
import pandas as pd

from experiments.studies.priors import stated_priors
from experiments.studies.stream import Stream
from experiments.studies.study import Study
from experiments.studies.truth import variance_truth
from inla_core import Model
from reference_mcmc.eigenbases import field_of, lattice_pairs

SIDE, SD = 30, 1.5


@cache
def _template() -> Model:
    cell = np.arange(SIDE**2)
    frame = pd.DataFrame({"cell": cell, "y": cell % 2})
    graphs = {"cell": pd.DataFrame(lattice_pairs(SIDE, SIDE), columns=["from", "to"])}
    priors = stated_priors(["cell"])
    return Model.from_formula("y ~ 1 + besag(cell)", frame, "poisson", priors, graphs=graphs)


def _intercept(points: int) -> float:
    """The one at which about this many points are expected: a cell's mean is exp(β + σ²/2)."""
    return math.log(points / SIDE**2) - SD**2 / 2


def _simulate(points: int, seed: int) -> Model:
    stream, model = Stream(seed), _template()
    field = SD * field_of(model.terms[0], stream.normal(SIDE**2))
    return model.with_response(stream.poisson(np.exp(_intercept(points) + field)))


STUDIES = tuple(
    Study(
        name=f"cox-{points}",
        title=f"A Cox process of about {points} points on a 30 × 30 lattice",
        simulate=partial(_simulate, points),
        replicates=30,
        parameters=("sd[cell]", "log_prec[cell]", "Intercept"),
        truth={"Intercept": _intercept(points)} | variance_truth("cell", SD**2),
    )
    for points in (50, 300)
)
