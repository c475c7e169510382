"""Binary rows in families in villages. These studies are not in the paper."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from experiments.studies.priors import stated_priors
from experiments.studies.stream import Stream
from experiments.studies.study import Study
from experiments.studies.truth import variance_truth
from inla_core import Model

FORMULA = "y ~ x + z + (1|village) + (1|family)"
FAMILIES_BY_VILLAGE = np.round(np.linspace(2.51, 11.49, 80)).astype(int)
"""From 3 to 11, about equally often. The total is fixed, so that chains compile only once."""


def nested_frame(seed: int, village_sd: float, family_sd: float) -> pd.DataFrame:
    """Each family has 1 to 4 rows, and z is a coin tossed once for each village."""
    stream = Stream(seed)
    families = int(FAMILIES_BY_VILLAGE.sum())
    family = np.repeat(np.arange(families), 1 + (4 * stream.uniform(families)).astype(int))
    village = np.repeat(np.arange(80), FAMILIES_BY_VILLAGE)[family]
    x, z = np.round(stream.normal(len(family)), 6), (stream.uniform(80) < 0.5)[village] + 0.0
    effects = village_sd * stream.normal(80)[village] + family_sd * stream.normal(families)[family]
    y = stream.binomial(1, expit(-0.5 + 0.5 * x + z + effects))
    return pd.DataFrame({"village": village + 1, "family": family + 1, "x": x, "z": z, "y": y})


def _simulate(village_sd: float, family_sd: float, seed: int) -> Model:
    frame = nested_frame(seed, village_sd, family_sd)
    return Model.from_formula(FORMULA, frame, priors=stated_priors(["village", "family"]))


STUDIES = tuple(
    Study(
        name=f"nested-sd{family_sd}",
        title=f"Families (σ = {family_sd}) in villages (σ = {village_sd})",
        simulate=partial(_simulate, village_sd, family_sd),
        replicates=50,
        parameters=(
            "sd[village]",
            "log_prec[village]",
            "sd[family]",
            "log_prec[family]",
            "Intercept",
            "x",
            "z",
        ),
        truth={"Intercept": -0.5, "x": 0.5, "z": 1.0}
        | variance_truth("village", village_sd**2)
        | variance_truth("family", family_sd**2),
    )
    for village_sd, family_sd in [(1, 1), (1.5, 3), (4, 6)]
)
