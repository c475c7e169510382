"""Puts a plan's results in order, as tables. Nothing here depends on how they were computed."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from experiments.metrics import NUMBERS
from experiments.runner.plan import DataSet, Part, Plan
from experiments.runner.tasks import Record
from experiments.store.results import Results
from experiments.store.run_data import CURVE_TYPES, HISTOGRAM, SCORE_TYPES
from reference_mcmc import Reference

_MISSING = [math.nan] * len(NUMBERS)


def records(plan: Plan, results: Results) -> Iterator[tuple[Part, DataSet, str, Record]]:
    """Every fit of the plan, with its method's label. None is left out for having failed."""
    for part in plan.parts:
        for data_set in part.data_sets:
            if data_set.error:
                for method in part.info.methods:
                    yield part, data_set, method, {"error": data_set.error}
            for fit in data_set.fits:
                yield part, data_set, fit.method, results.fits[fit.key]


def _frame(rows: list[Any], types: dict[str, str]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def scores(plan: Plan, results: Results) -> pd.DataFrame:
    """The table that `experiments.run` returns."""
    rows = []
    for part, data_set, method, record in records(plan, results):
        failed = "error" in record
        about = (
            failed,
            record.get("error", ""),
            record.get("flagged", False),
            record.get("seconds", math.nan),
            record.get("used", ""),
            record.get("trusted") if plan.options.verdicts else None,
        )
        for name in part.info.parameters:
            numbers = _MISSING if failed else record["scores"][name]
            rows.append((part.info.name, data_set.replicate, method, name, *numbers, *about))
    return _frame(rows, SCORE_TYPES)


def curves(plan: Plan, results: Results) -> pd.DataFrame:
    """The densities and histograms of the first data set of each figure's study."""
    rows = []
    for part in plan.parts:
        first = part.data_sets[0]
        if part.info.figure is None or (line := first.reference(results)) is None:
            continue
        bins = Reference.from_json(line).histograms.items()
        drawn: dict[str, dict[str, Any]] = {
            HISTOGRAM: {name: (edges[:-1] + np.diff(edges) / 2, y) for name, (edges, y) in bins}
        }
        drawn |= {fit.method: results.fits[fit.key].get("curves", {}) for fit in first.fits}
        for method, densities in drawn.items():
            for name, (x, density) in densities.items():
                rows += [(part.info.name, method, name, *at) for at in zip(x, density, strict=True)]
    return _frame(rows, CURVE_TYPES)
