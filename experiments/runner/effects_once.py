"""How far a table's averages would stray if its random effects were drawn only once.

Our studies draw new effects for each data set. Had the paper kept one draw u for a whole table,
each of its cells would estimate μ(u), the average given u, and not the mean of μ(u) over draws.
This measures τ, the sd of μ(u), with `auto` standing in for the chains.

Each of D draws of the effects is crossed with the same R streams of uniform numbers, which make
the responses. That is a two-way layout with one data set in each cell. Its analysis of variance
gives τ² = (mean square of the draws − residual mean square) / R, and an F test of τ = 0. The part
of the noise that the streams share drops out, so few fits are needed.
"""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import fdtrc

from experiments.metrics import score
from experiments.runner.progress import progress
from experiments.studies import STUDIES
from experiments.studies.clustered import CLUSTERS, UNDER_CCD, Clustered
from experiments.studies.stream import Stream, data_seed
from inla_core import InputError
from inla_core.methods import method_named
from inla_core.numerics.arrays import Floats

TABLES = dict.fromkeys(range(3, 9), 6) | dict.fromkeys(range(10, 16), 10)
"""Those in which the paper's MCMC means are far from ours, each with its usual R. The slope
models get fewer data sets, since each takes ten times as long."""

_METRICS = ("mean", "bias", "variance_ratio", "coverage")
_COLUMNS = ["table", "metric", "method", "parameter", "mean", "spread", "p", "draws", "replicates"]


def _cells(named: str, draw: int, replicate: int, seed: int) -> dict[tuple[str, str, str], float]:
    """What one data set adds to each cell of a study's table, by metric, method and parameter."""
    study = STUDIES[named]
    assert isinstance(study.simulate, Clustered)
    noise = Stream(data_seed(seed, f"{study.design} effects", draw)).normal(2, CLUSTERS)
    responses = Stream(data_seed(seed, f"{study.design} responses", replicate))
    model = study.simulate.given(noise, responses)
    exact = method_named("auto")(model)
    cells = {("mean", "mcmc", name): exact.marginal(name).mean for name in study.parameters}
    for method, under_ccd in UNDER_CCD.items():
        for row in score(method_named(under_ccd)(model), exact, study.parameters):
            cells |= {(metric, method, row["parameter"]): row[metric] for metric in _METRICS}
    return cells


def between_draws(values: Floats) -> tuple[float, float]:
    """τ, or 0 if its square is estimated below 0, and the p-value of τ = 0.

    Args:
        values: A row for each draw of the effects, and a column for each stream of responses.
    """
    draws, replicates = values.shape
    centred = values - values.mean(axis=0)
    by_draw, freedom = centred.mean(axis=1), (draws - 1) * (replicates - 1)
    between = replicates * float(by_draw @ by_draw) / (draws - 1)
    residual = float(np.sum((centred - by_draw[:, None]) ** 2)) / freedom
    spread = math.sqrt(max(between - residual, 0.0) / replicates)
    return spread, float(fdtrc(draws - 1, freedom, between / residual))


def measure(
    tables: Sequence[int],
    draws: int,
    replicates: int | None,
    seed: int = 0,
    jobs: int | None = None,
) -> pd.DataFrame:
    """A row for each cell of the tables: its `mean` over all data sets, its `spread` τ, and `p`.

    Args:
        tables: The paper's numbers for them, from TABLES. All of those if empty.
        draws: D, the draws of the effects for each table. At least 2.
        replicates: R, the data sets for each draw. At least 2, or None for those of TABLES.
        seed: Of the effects and the responses.
        jobs: Worker processes; one for each core by default.

    Raises:
        FitError: If any fit fails, since leaving it out would change the spread.
    """
    if unknown := sorted(set(tables) - set(TABLES)):
        raise InputError(f"Table {unknown[0]} is not measured. Choose from 3 to 8 and 10 to 15")
    studies = {study.table: study for study in STUDIES.values()}
    sizes = {n: replicates or usual for n, usual in TABLES.items() if n in (tables or TABLES)}
    rows = []
    with (
        Parallel(jobs or -1, return_as="generator") as pool,
        progress("Data sets", draws * sum(sizes.values())) as advance,
    ):
        for table, size in sizes.items():
            study, layout, found = studies[table], product(range(draws), range(size)), []
            for cells in pool(delayed(_cells)(study.name, *place, seed) for place in layout):
                found.append(cells)
                advance()
            for key in found[0]:
                values = np.reshape([cells[key] for cells in found], (draws, size))
                numbers = values.mean(), *between_draws(values)
                rows.append((table, *key, *numbers, draws, size))
    return pd.DataFrame(rows, columns=_COLUMNS)
