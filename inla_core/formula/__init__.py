"""From an lme4 formula and a data frame to a Model."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from inla_core.errors import InputError
from inla_core.model import Model
from inla_core.terms import AR1, INTERCEPT, Grouped, Term

__all__ = ["Source", "build_model"]


@dataclass(frozen=True, eq=False)
class Source:
    rows: Any
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def build_model(formula: str, frame: pd.DataFrame, family: str, priors: Mapping[str, Any]) -> Model:
    """Numeric columns, products, random intercepts and slopes, and ar1."""

    def column(name: str) -> Any:
        if name not in frame:
            raise InputError(f"cannot read {name!r} in the formula")
        return np.ones(len(frame)) * frame[name].to_numpy(float)

    def design(products: list[tuple[str, ...]]) -> Any:
        return np.column_stack(
            [np.prod([np.ones(len(frame)), *map(column, names)], axis=0) for names in products]
        )

    left, right = formula.replace(" ", "").split("~")
    counts = re.fullmatch(r"p\((\w+),(\w+)\)", left)
    products: list[tuple[str, ...]] = [()]
    terms: list[Term] = []
    for part in re.split(r"\+(?![^(]*\))", right):
        if grouped := re.fullmatch(r"\(1(?:\+(\w+))?\|(\w+)\)", part):
            slope, group = grouped.groups()
            values = design([(), (slope,)] if slope else [()])
            effects = (INTERCEPT, slope) if slope else (INTERCEPT,)
            terms.append(Grouped.from_labels(group, frame[group].to_numpy(), values, effects))
        elif series := re.fullmatch(r"ar1\((\w+)\)", part):
            terms.append(AR1.from_times(series[1], column(series[1])))
        elif part != "1":
            names = part.split("*")
            for size in range(1, len(names) + 1):
                products += itertools.combinations(names, size)
    return Model(
        column(counts[1] if counts else left),
        family,
        design(products),
        tuple(":".join(names) or INTERCEPT for names in products),
        tuple(terms),
        priors,
        column(counts[2]) if counts else np.ones(len(frame)),
        np.zeros(len(frame)),
        formula,
        Source(np.arange(len(frame))),
    )
