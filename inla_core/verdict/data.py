"""Warnings for where the prior, and not the data, is doing the work."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from inla_core.formula import INTERCEPT
from inla_core.formula.build import FAR_ZERO
from inla_core.formula.rows import listed
from inla_core.model import Model
from inla_core.model.hyperprior import Hyperprior
from inla_core.model.priors import Normal
from inla_core.model.scales import derived_names, split_name
from inla_core.model.terms import Term
from inla_core.numerics.arrays import Floats
from inla_core.numerics.marginals import Marginals
from inla_core.verdict import causes, conflict

FEW_GROUPS = 5
"""Fewer groups than this cannot settle a variance."""
PRIOR_SHARE = 0.7
"""A posterior sd above this share of the prior's has half its precision from the prior."""
CONFLICT = 3.0
"""A posterior mean this many prior sds from the prior's mean is at odds with it."""
_SEPARATION_SHARE = 0.15
"""Along a separating direction the posterior keeps about a fifth of the prior's sd, or more."""
_FAR_ZERO_OF_MANY = 3.0
"""With three or more effects, a zero this many sds away gives correlations that LKJ resists."""
_VERY_UNCERTAIN = 1e3
"""A coefficient whose sd moves η by this many link units has nearly collinear columns."""

_Mask = NDArray[np.bool_]


def data_warnings(model: Model, marginals: Marginals) -> list[str]:
    """A warning for each finding in `model` and its posterior `marginals`. Most data give none."""
    below, above = model.likelihood.bounded(model.response, model.trials)
    if not below.any() or not above.any():
        what = "a success" if below.any() else "zero"
        return [f"Every response is {what}, so every estimate comes from its prior."]
    found = list(_fixed_warnings(model, marginals, below, above))
    found += filter(None, [causes.raw_offset(model), _lost_digits(model, marginals)])
    found += _uncentred_slopes(model)
    explained: set[str] = set()
    for term in model.terms:
        if cause := _unidentified(model, term, below, above):
            found.append(cause)
            explained.update(term.reported_hyperparameters)
    for first, second in itertools.combinations(model.terms, 2):
        if _same_effects(first, second):
            found.append(
                f"{first.group} and {second.group} group the rows alike, so only the priors "
                "split the variance between them. Keep one of the two terms."
            )
            explained.update(first.reported_hyperparameters + second.reported_hyperparameters)
    prior = Hyperprior(model)
    found += _hyperparameter_warnings(model, marginals, prior, explained)
    held = conflict.overruled_hyperparameters(model, marginals, prior)
    found += [warning for name, warning in held if name not in explained]
    return list(dict.fromkeys(found))


def _lost_digits(model: Model, marginals: Marginals) -> str | None:
    """The check takes a factorisation, so only a fit with a huge sd is given it."""
    unit = model.likelihood.link_scale(model.response, model.trials, model.offset)[1]
    sds = np.array([marginals[name].sd for name in model.fixed_names])
    reach = sds * np.sqrt(np.einsum("ri,ri->i", model.fixed, model.fixed))
    return causes.lost_digits(model) if (reach > _VERY_UNCERTAIN * unit).any() else None


def _uncentred_slopes(model: Model) -> Iterator[str]:
    """Random slopes beside an intercept, on a column whose zero is far from its values."""
    level = {term.group for term in model.terms if INTERCEPT in term.effects}
    for term in (term for term in model.terms if term.group in level):
        far = FAR_ZERO if len(term.effects) < 3 else _FAR_ZERO_OF_MANY
        for effect, column in zip(term.effects, term.values.T, strict=True):
            if effect != INTERCEPT and abs(column.mean()) > far * column.std():
                yield (
                    f"{effect} is far from zero, at about {column.mean():.4g}, so its random slope "
                    f"for {term.group} can hardly be told from the intercept at zero, and the "
                    f"priors decide sd[{effect}|{term.group}]. Centre {effect}."
                )


def _fixed_warnings(
    model: Model, marginals: Marginals, below: _Mask, above: _Mask
) -> Iterator[str]:
    shares, pulled = {}, []
    for name in model.fixed_names:
        prior, marginal = model.priors[name], marginals[name]
        assert isinstance(prior, Normal)
        shares[name] = marginal.sd / math.sqrt(prior.var)
        distance = abs(marginal.mean - prior.mean) / math.sqrt(prior.var)
        # To first order, the prior has moved the mean by distance × share posterior sds.
        if distance > CONFLICT and distance * shares[name] > 0.5:
            pulled.append(name)
    separated: list[str] = []
    # No direction's share exceeds the root sum of squares, so a narrow fit is spared the search.
    if math.hypot(*shares.values()) > _SEPARATION_SHARE and (below != above).any():
        direction = _separating_direction(model.fixed, below, above)
        if direction is not None:
            sizes = np.abs(direction) * np.linalg.norm(model.fixed, axis=0)
            separated = [model.fixed_names[k] for k in np.flatnonzero(sizes > 1e-3 * sizes.max())]
            yield (
                f"Separation: {listed(separated)} can predict some responses perfectly, as where a "
                "level has only zeros. The prior alone keeps these estimates finite, so choose "
                "it with care, or merge levels."
            )
    if wide := [name for name in shares if shares[name] > PRIOR_SHARE and name not in separated]:
        yield (
            f"The posterior of {listed(wide)} is nearly as wide as the prior, so it rests more on "
            "the prior than on the data. Look for nearly collinear columns, or a tight prior."
        )
    if pulled := [name for name in pulled if name not in separated + wide]:
        yield (
            f"The data put {listed(pulled)} over {CONFLICT:g} prior sds from the prior's mean, and "
            "the prior holds the estimate back. Widen it, unless you mean it."
        )
    overruled = {} if separated else conflict.overruled_effects(model, marginals)
    if names := [name for name in overruled if name not in pulled]:
        shown = next((name for name in names if name != INTERCEPT), INTERCEPT)
        mean, sd = overruled[shown]
        yield (
            f"The priors overrule the data on {listed(names)}. Under weak ones, {shown} would be "
            f"about {mean:.3g} ± {sd:.2g}, and not {marginals[shown].mean:.3g}. Widen them or "
            "centre the covariates, unless you mean it."
        )


def _separating_direction(design: Floats, below: _Mask, above: _Mask) -> Floats | None:
    """Coefficients along which the likelihood never falls, if there are any.

    There are none if and only if some residuals, each with the sign of its one-sided row, are
    orthogonal to the design (Stiemke's lemma). A Newton step of a logistic regression gives
    orthogonal residuals, and they have those signs once the step is small. Under separation the
    steps never become small, and settle on the direction.
    """
    lengths = np.linalg.norm(design, axis=0)
    lengths[lengths == 0] = 1.0
    basis, sizes, turn = np.linalg.svd(design / lengths, full_matrices=False)
    real = sizes > 1e-12 * sizes[0]
    basis, sizes, turn = basis[:, real], sizes[real], turn[real]
    side = below.astype(float) - above
    eta, step = np.zeros(len(design)), np.zeros(len(sizes))
    for _ in range(25):
        p, q = expit(eta), expit(-eta)
        residual = ((1 + side) * q - (1 - side) * p) / 2
        try:
            step = np.linalg.solve((basis.T * (p * q)) @ basis, residual @ basis)
        except np.linalg.LinAlgError:
            break
        change = basis @ step
        outward = side * change
        if (outward * np.where(side > 0, p, q)).max() < 0.5:
            return None
        if np.where(side == 0, np.abs(change), -outward).max() < 1e-6 * outward.max():
            break
        eta += change
    return (step / sizes) @ turn / lengths


def _unidentified(model: Model, term: Term, below: _Mask, above: _Mask) -> str | None:
    """Why the layout of the data leaves this term's variance to its prior, if it does."""
    group, count = term.group, len(term.levels)
    if not term.independent:
        return term.unidentified()
    sd = f"sd[{term.labels[0]}]"
    if count == 1:
        return (
            f"{group} has a single group, whose effect cannot be told from a fixed one. "
            f"{sd} comes from its prior: remove the term."
        )
    if count < FEW_GROUPS:
        return (
            f"{group} has only {count} groups, so {sd} depends much on its prior. "
            f"Choose that with care, or make {group} a fixed effect."
        )
    if count == len(term.index) and model.likelihood.quadratic:
        return (
            f"Each group of {group} has one row, so only the priors split the variance between "
            f"{sd} and sd[residual]. Remove the term."
        )
    bound = np.zeros((2, count), dtype=bool)
    bound[0, term.index[below]] = bound[1, term.index[above]] = True
    if not (bound[0] & bound[1]).any():
        cause = "has one binary row" if count == model.trials.sum() else "has responses all alike"
        return (
            f"Each group of {group} {cause}, so the data put no upper bound on {sd}. "
            "It comes from its prior, and the size of the fixed effects follows it."
        )
    return None


def _same_effects(first: Term, second: Term) -> bool:
    if len(first.levels) != len(second.levels) or not (first.independent and second.independent):
        return False
    if not set(first.effects) & set(second.effects):
        return False
    partner = np.empty(len(first.levels), dtype=np.int64)
    partner[first.index] = second.index
    return bool((partner[first.index] == second.index).all())


def _hyperparameter_warnings(
    model: Model, marginals: Marginals, prior: Hyperprior, explained: set[str]
) -> Iterator[str]:
    # A joint prior, the Wishart, keeps an sd away from zero whatever the data say.
    alone = {names[0] for names in map(model.covered_by, model.priors) if len(names) == 1}
    names = model.reported_hyperparameters
    for name, mode, spread in zip(names, prior.modes, prior.spreads, strict=True):
        marginal = marginals[name]
        if name in explained or marginal.sd <= PRIOR_SHARE * spread:
            continue
        kind, label = split_name(name)
        if kind == "log_prec" and name in alone and marginal.mean > mode + spread:
            high = float(marginals[f"sd[{label}]"].quantile(0.975))
            yield (
                f"sd[{label}] may be zero. The data only bound it, below about {high:.2g}; "
                "how near zero it lies comes from its prior."
            )
        else:
            shown = next(iter(derived_names(name)))
            yield (
                f"The data say little about {shown}: the posterior of {name} is nearly as wide "
                "as its prior. Try another prior, to see how much it matters."
            )
