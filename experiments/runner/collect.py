"""Puts a plan's results in order, as tables. Nothing here depends on how they were computed."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from experiments.metrics import NUMBERS, targets
from experiments.runner.plan import DataSet, Part, Plan
from experiments.runner.tasks import Record
from experiments.store.results import Results
from experiments.store.run_data import (
    CURVE_TYPES,
    HISTOGRAM,
    SCORE_TYPES,
    UNSCORED_TYPES,
    factor_names,
)
from experiments.studies.study import settings_text
from reference_mcmc import Reference

_GATHERED = [
    *("study", "settings", "replicate", "method"),
    *("failed", "error", "flagged", "seconds", "used", "trusted"),
    *("parameter", *NUMBERS, "truth", "truth_rank", "reference_rank"),
]
"""The columns of the scores, in the order in which a row is put together."""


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


def _numbers(part: Part, data_set: DataSet, record: Record, name: str) -> tuple[float, ...]:
    """One parameter's NUMBERS, its truth and its two ranks, with NaN for those that it lacks."""
    scores = record["scores"][name] if "scores" in record else ()
    truth = (data_set.truth or {}).get(name, part.info.truth.get(name, math.nan))
    ranks = (*record.get("ranks", {}).get(name, ()), math.nan, math.nan)[:2]
    return (*scores, *[math.nan] * (len(NUMBERS) - len(scores)), truth, *ranks)


def _part_scores(plan: Plan, part: Part, results: Results) -> pd.DataFrame:
    rows, info, cell = [], part.info, settings_text(part.info.settings)
    for _, data_set, method, record in records(replace(plan, parts=[part]), results):
        about = (
            "error" in record,
            record.get("error", ""),
            record.get("flagged", False),
            record.get("seconds", math.nan),
            record.get("used", ""),
            record.get("trusted") if plan.options.verdicts else None,
        )
        place = (info.name, cell, data_set.replicate, method, *about)
        rows += [(*place, n, *_numbers(part, data_set, record, n)) for n in info.parameters]
    return pd.DataFrame(rows, columns=_GATHERED)[list(SCORE_TYPES)].astype(SCORE_TYPES)


def _factor_column(levels: list[Any]) -> pd.Series:
    """A factor's level in each part, or None. One that mixes words with numbers is all text."""
    kinds = {float if type(level) is int else type(level) for level in levels} - {type(None)}
    if len(kinds) > 1:
        levels = [None if level is None else str(level) for level in levels]
    return pd.Series(levels)


def scores(plan: Plan, results: Results) -> pd.DataFrame:
    """The table that `experiments.run` returns. It is made part by part, to keep memory low."""
    frames = [_part_scores(plan, part, results) for part in plan.parts]
    table = pd.concat(frames or [_frame([], SCORE_TYPES)], ignore_index=True)
    for factor in factor_names(part.info for part in plan.parts):
        column = _factor_column([part.info.settings.get(factor) for part in plan.parts])
        table[factor] = column.repeat(list(map(len, frames))).reset_index(drop=True)
    return table


def unscored(plan: Plan, results: Results) -> pd.DataFrame:
    """The reference's means on the data sets where every method failed, which no score holds."""
    rows = []
    for part in plan.parts:
        info, place = part.info, (part.info.name, settings_text(part.info.settings))
        for data_set in part.data_sets:
            failed = all("error" in results.fits[fit.key] for fit in data_set.fits)
            if failed and (line := data_set.reference(results)):
                replicate = data_set.replicate
                model = part.selected.study.model(replicate, plan.options.seed, **info.settings)
                found = targets(Reference.from_json(line), model, info.parameters).items()
                rows += [(*place, replicate, name, target.mean) for name, target in found]
    return _frame(rows, UNSCORED_TYPES)


def curves(plan: Plan, results: Results) -> pd.DataFrame:
    """The densities and histograms of the first data set of each figure's study."""
    rows = []
    for part in plan.parts:
        first = part.data_sets[0]
        if part.info.figure is None or not (line := first.reference(results)):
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
