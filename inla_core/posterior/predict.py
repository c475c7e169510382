"""Summaries of random effects, fitted values and predictions, from a posterior's joint draws.

The methods of Posterior with the same names document the arguments. Draws are taken in batches
where they would not fit in memory together.
"""

import difflib
import re
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from inla_core.errors import FitWarning, InputError
from inla_core.formula import TermColumns
from inla_core.formula.labels import level_name
from inla_core.formula.rows import listed
from inla_core.model import Model
from inla_core.model.hyperprior import tail_indices
from inla_core.model.terms.base import Places, Term
from inla_core.numerics.arrays import Floats
from inla_core.posterior.draws import Draws, Sampler, check_draws

HELD = 20_000_000
"""The most numbers, over all draws, that are kept at once."""
_CHUNK = 1_000_000
"""The most numbers in one array of outputs, which keeps it in the processor's cache."""
_MOST_COMPARED = 5000
"""An unknown group's name is compared letter by letter with at most this many known ones."""
COLUMNS = ["mean", "sd", "q025", "q50", "q975"]
_LEVELS = np.array([0.025, 0.5, 0.975])
_LONG_TAIL = (
    "A variance has no finite posterior mean, so an effect that the data do not bound has no "
    "finite sd. The means and sds here are those of the draws, and can change much with the seed. "
    "The quantiles hold."
)
_EXPONENTIAL_TAIL = (
    "For a new group or time, the expected count grows like exp(σ²/2), which has no finite "
    "posterior mean under the usual priors. Those rows' means and sds are the draws' own, and with "
    "few groups can change much with the seed. Use the quantiles, or scale='link'."
)

_Outputs = Callable[[Draws, Floats, slice], Floats]
"""From draws, and a standard normal for each draw and term, to a (draw, output) array."""
_Link = Callable[[Floats], Floats]


def random_effects(model: Model, sampler: Sampler, draws: int, seed: int) -> pd.DataFrame:
    """Indexed by term, as in `id` or `t|id`, and by level."""
    check_draws(draws, seed)
    terms = model.terms
    labels = [(label, level) for t in terms for label in t.labels for level in t.levels.tolist()]
    index = pd.MultiIndex.from_tuples(labels, names=["term", "level"])

    def outputs(sample: Draws, noise: Floats, span: slice) -> Floats:
        columns, start, stop = [], span.start, span.stop
        for effect in (u[:, :, k] for u in sample.effects for k in range(u.shape[2])):
            columns.append(effect[:, max(start, 0) : max(stop, 0)])
            start, stop = start - effect.shape[1], stop - effect.shape[1]
        return np.hstack(columns)

    warn_of_long_tails(model)
    table = summarise(model, sampler, len(index), outputs, np.positive, draws, seed)
    return pd.DataFrame(table, index, COLUMNS)


def fitted(model: Model, sampler: Sampler, scale: str, draws: int, seed: int) -> pd.DataFrame:
    """One row for each that the fit used, under the frame's own index."""
    check_draws(draws, seed)

    def outputs(sample: Draws, noise: Floats, span: slice) -> Floats:
        eta = sample.fixed @ model.fixed[span].T + model.offset[span]
        for term, effects in zip(model.terms, sample.effects, strict=True):
            eta += np.einsum("srk,rk->sr", effects[:, term.index[span]], term.values[span])
        return eta

    link = _link(model, scale)
    if scale == "link":
        warn_of_long_tails(model)
    table = summarise(model, sampler, len(model.response), outputs, link, draws, seed)
    return pd.DataFrame(table, model.source.index if model.source else None, COLUMNS)


def predict(
    model: Model,
    sampler: Sampler,
    frame: Any,
    scale: str,
    draws: int,
    seed: int,
    with_terms: bool = True,
) -> pd.DataFrame:
    """One row for each of `frame`'s, with NaN where a value that the formula needs is missing."""
    check_draws(draws, seed)
    if model.source is None:
        raise InputError("only a model made from a formula can read new rows")
    link, new = _link(model, scale), model.source.code(frame, with_terms)
    terms = model.terms if with_terms else ()
    places = [term.locate(own) for term, own in zip(terms, new.terms, strict=True)]
    unknown = filter(None, map(_unknown_groups, terms, new.terms, places))
    for warning in (*new.warnings, *dict.fromkeys(unknown)):
        warnings.warn(warning, FitWarning, stacklevel=3)
    unseen = any(own.distance.any() for own in places)
    if scale == "link":
        warn_of_long_tails(model)
    elif unseen and model.likelihood.log_link:
        warnings.warn(_EXPONENTIAL_TAIL, FitWarning, stacklevel=3)

    def outputs(sample: Draws, noise: Floats, span: slice) -> Floats:
        eta = sample.fixed @ new.fixed[span].T + new.offset[span]
        for k, term in enumerate(terms):
            own = Places(places[k].level[span], places[k].distance[span])
            theta = sample.theta[:, model.theta_spans[k]]
            mean, sd = term.predicted(sample.effects[k], theta, own, new.terms[k].values[span])
            # Each row is summarised by itself, so the rows can share their noise.
            eta += mean + sd * noise[:, k, None]
        return eta

    table = np.full((len(new.index), len(COLUMNS)), np.nan)
    table[new.positions] = summarise(model, sampler, len(new.positions), outputs, link, draws, seed)
    return pd.DataFrame(table, new.index, COLUMNS)


def _unknown_groups(term: Term, columns: TermColumns, places: Places) -> str | None:
    """A warning that counts the groups which the fit never saw, with a known one that is near."""
    labels, new = columns.within or columns.groups, np.isinf(places.distance)
    if not new.any():
        return None
    names = labels.names
    unknown = [names[code] for code in np.unique(labels.codes[new])]
    own = getattr(term, "series", ()) if columns.within else term.levels
    known = {_loosely(name): name for name in map(level_name, np.ravel(own).tolist())}
    first = next((name for name in unknown if _loosely(name) in known), unknown[0])
    key = _loosely(first)
    # A number that is one digit away from another is no sign of a slip.
    others = [] if key.isdigit() else list(known)[:_MOST_COMPARED]
    near = [key] if key in known else difflib.get_close_matches(key, others, 1, 0.8)
    return (
        f"In the new data, {term.group.rpartition('|')[2]} has {len(unknown):,} of its "
        f"{len(names):,} groups unknown to the fit ({listed(unknown, 3)}). A new group's effect "
        f"comes from its prior, here in {new.sum():,} of the rows."
    ) + (f" Is {first!r} the fit's {known[near[0]]!r}?" if near else "")


def _loosely(label: str) -> str:
    """A label without what files and spreadsheets change: case, spaces, and zeros that pad."""
    return re.sub(r"\s+|(?<![\d.])0+(?=\d)|\.0+$", "", label.casefold())


def warn_of_long_tails(model: Model) -> None:
    """An effect that the data do not bound has moments only as far as its σ has."""
    if (tail_indices(model) <= 2).any():
        warnings.warn(_LONG_TAIL, FitWarning, stacklevel=4)


def _link(model: Model, scale: str) -> _Link:
    if scale not in ("response", "link"):
        raise InputError(f"scale must be 'response' or 'link', not {scale!r}")
    return model.likelihood.inverse_link if scale == "response" else np.positive


def _batches(
    model: Model, sampler: Sampler, draws: int, seed: int
) -> Iterator[tuple[Draws, Floats]]:
    width = len(model.internal_parameters) + sum(term.size for term in model.terms)
    size, rng = max(2, HELD // width), np.random.default_rng([seed, 1])
    for start in range(0, draws, size):
        count = min(size, draws - start)
        sample = sampler(count, seed if start == 0 else int(rng.integers(2**62)))
        yield sample, rng.standard_normal((count, len(model.terms)))


def _spans(count: int, draws: int) -> list[slice]:
    step = max(1, _CHUNK // draws)
    return [slice(start, start + step) for start in range(0, count, step)]


def _exact(values: Floats) -> Floats:
    quantiles = np.quantile(values, _LEVELS, axis=0)
    return np.column_stack([values.mean(axis=0), values.std(axis=0, ddof=1), *quantiles])


def summarise(
    model: Model,
    sampler: Sampler,
    count: int,
    outputs: _Outputs,
    link: _Link,
    draws: int,
    seed: int,
) -> Floats:
    """Quantiles are the draws' own where the draws or the outputs can be held."""
    table, moments = np.empty((count, len(COLUMNS))), None
    held: list[Floats] = []
    if not count:
        return table
    for sample, noise in _batches(model, sampler, draws, seed):
        spans = _spans(count, len(noise))
        if len(noise) == draws:
            for span in spans:
                table[span] = _exact(link(outputs(sample, noise, span)))
        elif count * draws <= HELD:
            held.append(np.hstack([link(outputs(sample, noise, span)) for span in spans]))
        else:
            moments = moments or _Moments(count, link)
            for span in spans:
                moments.add(outputs(sample, noise, span), span)
            moments.draws += len(noise)
    for span in _spans(count, draws) if held else []:
        table[span] = _exact(np.vstack([batch[:, span] for batch in held]))
    return moments.table() if moments else table


class _Moments:
    """Running sums about the first batch's mean. Quantiles follow from three moments of η."""

    def __init__(self, count: int, link: _Link):
        self.link, self.draws = link, 0
        self.centre, self.sums = np.zeros(count), np.zeros((5, count))

    def add(self, eta: Floats, span: slice) -> None:
        if not self.draws:
            self.centre[span] = eta.mean(axis=0)
        inner, outer = eta - self.centre[span], self.link(eta) - self.link(self.centre[span])
        powers = inner, inner * inner, inner * inner * inner, outer, outer * outer
        self.sums[:, span] += [power.sum(axis=0) for power in powers]

    def table(self) -> Floats:
        first, second, third, mean, square = self.sums / self.draws
        variance = np.maximum(second - first**2, 1e-300)
        lean = (third - 3 * first * second + 2 * first**3) / variance
        z = ndtri(_LEVELS)[:, None]
        # The Cornish-Fisher expansion, to its first term.
        quantiles = self.centre + first + np.sqrt(variance) * z + lean * (z**2 - 1) / 6
        sd = np.sqrt(np.maximum(square - mean**2, 0) * self.draws / (self.draws - 1))
        return np.column_stack([self.link(self.centre) + mean, sd, *self.link(quantiles)])
