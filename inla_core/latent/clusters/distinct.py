"""Clusters with equal design rows and equal sufficient statistics have one integral between them.

With a canonical link, the responses meet a cluster's effects only through Σⱼ yⱼzⱼ. What else
differs between two such clusters is linear in β, and is added back once for the whole model.
With any other link, two clusters are alike only if their responses are too.
"""

from typing import NamedTuple

import numpy as np

from inla_core.model import Model
from inla_core.model.terms import Grouped
from inla_core.numerics.arrays import Floats, Ints


class Distinct(NamedTuple):
    """A model reduced to its distinct clusters.

    The whole log-likelihood is Σ counts × (a cluster's log kernels) + slope·β + constant.

    Attributes:
        model: One cluster of each kind, with its rows together.
        starts: The first row of each cluster in `model`, and then the number of rows.
        counts: How many clusters each stands for.
        kind: For each level of the whole model, the cluster that stands for it, or −1.
        slope: The coefficients of β in the log-likelihood of the clusters that were left out.
        constant: What depends on no parameter.
    """

    model: Model
    starts: Ints
    counts: Floats
    kind: Ints
    slope: Floats
    constant: float


def distinct_clusters(model: Model) -> Distinct:
    """Reduce `model`, whose terms share one grouping factor, to one cluster of each kind."""
    index, levels = model.terms[0].index, len(model.terms[0].levels)
    values = np.hstack([term.values for term in model.terms])
    design = np.column_stack([model.fixed, values, model.trials, model.offset]) + 0.0
    # Sorting within clusters makes their order, and so the result, free of the order of the rows.
    order = np.lexsort((model.response, *design.T, index))
    sizes = np.bincount(index, minlength=levels)
    bounds = np.concatenate([[0], np.cumsum(sizes)]).tolist()
    statistics = np.array([np.bincount(index, model.response * z, levels) for z in values.T]).T
    family = model.likelihood
    if not family.canonical:
        design = np.column_stack([design, model.response])
    design, present = design[order], np.flatnonzero(sizes)
    keys = [design[bounds[c] : bounds[c + 1]].tobytes() + statistics[c].tobytes() for c in present]
    first = dict(zip(reversed(keys), reversed(present.tolist()), strict=True))
    number = {key: place for place, key in enumerate(first)}
    kind = np.full(levels, -1)
    kind[present] = [number[key] for key in keys]

    chosen = list(first.values())
    rows = order[np.concatenate([np.arange(bounds[c], bounds[c + 1]) for c in chosen])]
    cluster = np.repeat(np.arange(len(chosen)), sizes[chosen])
    terms = [
        Grouped(term.group, cluster, np.arange(len(chosen)), term.values[rows], term.effects)
        for term in model.terms
    ]
    counts = np.bincount(kind[present]).astype(float)
    missing = np.ones(len(index))
    missing[rows] -= counts[cluster]
    constant, slope = family.constant(model.response, model.trials), np.zeros(len(model.fixed.T))
    if family.canonical:
        data = family.data(model.response, model.trials)
        at_zero = family.log_kernel(data, np.zeros((1, len(index))), ())[0]
        constant += missing @ (at_zero + model.response * model.offset)
        slope = (missing * model.response) @ model.fixed
    return Distinct(
        model.restricted(rows, terms),
        np.concatenate([[0], np.cumsum(sizes[chosen])]),
        counts,
        kind,
        slope,
        float(constant),
    )
