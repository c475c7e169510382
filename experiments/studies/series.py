"""What the designs of Figures 1, 5 and 6 share: an effect for each row, and a table beside."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from experiments.studies.study import Study
from inla_core import Model


@cache
def template(formula: str, rows: int, family: str, *priors: tuple[str, str]) -> Model:
    """The model of `formula`, with β ~ N(0, 1), before its responses are drawn.

    Args:
        formula: It may use `id` and `time`, which both number the rows.
        rows: The number of rows.
        family: The family's name.
        *priors: Pairs of a quantity and its prior.
    """
    row = np.arange(1, rows + 1)
    frame = pd.DataFrame({"id": row, "time": row, "y": row % 2})
    return Model.from_formula(formula, frame, family, {"fixed": "normal(0, var=1)", **dict(priors)})


def with_figure(study: Study, figure: int) -> tuple[Study, Study]:
    """The study as a table of 100 data sets, and its first data set as the paper's figure."""
    return (
        replace(study, replicates=100, chosen=(*study.chosen, "100 data sets")),
        replace(study, name=f"{study.name}-figure", replicates=1, figure=figure),
    )
