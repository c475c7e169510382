"""One term's effects as a table by level: the areas of a map, or the curve of a smooth."""

import numpy as np
import pandas as pd

from inla_core.errors import InputError
from inla_core.model import Model
from inla_core.model.terms import Term
from inla_core.numerics.arrays import Floats
from inla_core.posterior.draws import Draws, Sampler, check_draws
from inla_core.posterior.predict import COLUMNS, summarise, warn_of_long_tails

_SCALES = {"link": np.positive, "exp": np.exp}


def term_effects(
    model: Model, sampler: Sampler, name: str, scale: str, draws: int, seed: int
) -> pd.DataFrame:
    """The table of `Posterior.effects`, which describes the arguments."""
    check_draws(draws, seed)
    if scale not in _SCALES:
        raise InputError(f"scale must be 'link' or 'exp', not {scale!r}")
    number, effect = find_effect(model, name)
    term = model.terms[number]
    lines, positive = _lines(model, term), np.zeros(len(term.levels))

    def outputs(sample: Draws, noise: Floats, span: slice) -> Floats:
        values = sample.effects[number][:, span, effect]
        for column, line in lines.items():
            values = values + sample.fixed[:, column, None] * line[span]
        positive[span] += np.count_nonzero(values > 0, axis=0)
        return values

    warn_of_long_tails(model)
    table = summarise(model, sampler, len(term.levels), outputs, _SCALES[scale], draws, seed)
    rows = np.bincount(term.index, minlength=len(term.levels))
    levels = model.source.dated(number, term.level_index()) if model.source else term.level_index()
    frame = pd.DataFrame(table, levels, COLUMNS)
    return frame.assign(p_positive=positive / draws, rows=rows)


def find_effect(model: Model, name: str) -> tuple[int, int]:
    """The term and the effect that a label such as `t|id`, or a name such as `rw2(t)`, means."""
    for number, term in enumerate(model.terms):
        for effect, names in enumerate(zip(term.labels, term.written, strict=True)):
            if name in names:
                return number, effect
    labels = ", ".join(label for term in model.terms for label in term.labels) or "none"
    raise InputError(f"the model has no random effect {name!r}. It has: {labels}")


def _lines(model: Model, term: Term) -> dict[int, Floats]:
    """If a smooth's variable is a fixed effect too: its column, and its centred value by level."""
    if not term.smooth or term.group not in model.fixed_names:
        return {}
    column = model.fixed_names.index(term.group)
    line = term.levels - term.levels.mean()
    if term.levels.dtype.kind == "i":
        # A step need not be the fixed effect's unit, as where monthly dates count in days.
        line = line * np.polyfit(term.index, model.fixed[:, column], 1)[0]
    return {column: line}
