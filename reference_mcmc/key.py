"""The canonical key of a posterior: a hash of the data and the model, and the ESS asked for.

Version 1 reads exactly the fields named here, so a new field of Model leaves old keys alone. A
field that changes the posterior must be added to the hash only where it is not at its default.
"""

import hashlib
import json
from typing import Any

import numpy as np
import pandas as pd

from inla_core import (
    LKJ,
    PC,
    Exponential,
    Gamma,
    Grouped,
    HalfNormal,
    HalfT,
    Model,
    Normal,
    Wishart,
)

KEY_VERSION = 1

_PRIOR_FIELDS = {
    Normal: ("normal", "mean", "var"),
    Gamma: ("gamma", "shape", "rate"),
    Exponential: ("exponential", "rate"),
    Wishart: ("wishart", "df", "inverse_scale"),
    LKJ: ("lkj", "eta"),
    HalfNormal: ("halfnormal", "sd"),
    HalfT: ("halft", "df", "scale"),
    PC: ("pc", "upper", "probability"),
}


def reference_key(model: Model, ess: int) -> str:
    """The name under which a model's reference is stored, as in `v1-c57b…bc56-ess1000`.

    It is equal for models that differ only in their formula's spelling or their groups' labels.

    Args:
        model: The data, the design and the priors.
        ess: The effective sample size that the reference must reach.
    """
    priors = {}
    for quantity, prior in model.priors.items():
        name, *fields = _PRIOR_FIELDS[type(prior)]
        priors[quantity] = [name, *(getattr(prior, field) for field in fields)]
    terms = [[term.kind, *term.labels] for term in model.terms]
    family = f"{model.family} {model.link}" if model.link else model.family
    description = [family, len(model.response), model.fixed_names, terms, priors]
    digest = hashlib.sha256(json.dumps(description, sort_keys=True).encode())
    arrays: list[Any] = [model.response, model.trials, model.offset, model.fixed]
    for term in model.terms:
        by_appearance = isinstance(term, Grouped)
        arrays += [pd.factorize(term.index)[0] if by_appearance else term.index, term.values]
        # A graph, the starts of several series, or whether a walk is cyclic.
        for _, values in sorted(term.description().items()):
            arrays += [np.array([len(term.levels), np.size(values)]), np.ravel(values)]
    for array in arrays:
        # Adding zero turns −0.0 into 0.0.
        digest.update(np.ascontiguousarray(array + 0.0, dtype="<f8").data)
    return f"v{KEY_VERSION}-{digest.hexdigest()[:32]}-ess{int(ess)}"
