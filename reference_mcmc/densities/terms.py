"""Each kind of term: its effects as a function of noise, and their density with its Jacobian."""

import math
from collections.abc import Callable
from operator import mul
from typing import Any, NamedTuple, cast

import numpy as np
import pytensor.tensor as pt

from inla_core import AR1, Grouped
from inla_core.model.terms import Term
from inla_core.numerics.arrays import Floats
from reference_mcmc.densities.priors import normal, regressions
from reference_mcmc.densities.private import Tensor, once
from reference_mcmc.eigenbases import Basis, basis_of

Effects = tuple[list[Tensor], Tensor]


class StandIn(NamedTuple):
    """A term's noise and its Gaussian stand-in (see `stand_ins.py`), as vectors over the levels.

    Attributes:
        noise: For each effect, the coordinates in which the chains move.
        information: The lower triangle of the stand-in's precision, row by row.
        pull: For each effect, its linear part.
        directions: For a walk or a `besag`, the orthonormal rows that the data say most about.
    """

    noise: list[Tensor]
    information: list[list[Tensor]]
    pull: list[Tensor]
    directions: Tensor


class Piece(NamedTuple):
    """One kind of term.

    Attributes:
        arrays: From a term to the arrays of its structure. They are data to the compiled model,
            which may depend on their shapes.
        effects: From the term, its part of θ, its stand-in and those arrays, to a vector over the
            levels for each effect, and the log density of the noise.
    """

    arrays: Callable[[Any], dict[str, Floats]]
    effects: Callable[[Any, list[Tensor], StandIn, Tensor], Effects]


def _spread(precision: Tensor) -> Tensor:
    return once(1 / once(pt.sqrt(precision)))


def _grouped(term: Grouped, theta: list[Tensor], stand_in: StandIn, own: Tensor) -> Effects:
    """u = P⁻¹ pull + chol(P)⁻ᵀ noise for each level, with Cholesky's steps written out."""
    width, pull = len(term.effects), list(stand_in.pull)
    slopes, residuals = regressions(theta, width)
    # The prior precision is Σᵢ tightᵢ rᵢrᵢᵀ, where rᵢᵀu is effect i less its regression.
    tight = [once(pt.exp(residual)) for residual in residuals]
    rows = [[*(-slope for slope in each), 1.0] for each in slopes]
    precision = [
        [
            once(sum(tight[i] * rows[i][a] * rows[i][b] for i in range(a, width))) + information
            for b, information in enumerate(stand_in.information[a])
        ]
        for a in range(width)
    ]
    spreads, links = {}, {}
    for last in reversed(range(width)):
        spreads[last] = spread = _spread(precision[last][last])
        links[last] = link = [once(entry * spread) for entry in precision[last][:last]]
        pull[last] = pull[last] * spread
        for a in range(last):
            pull[a] = pull[a] - link[a] * pull[last]
            precision[a] = [entry - link[a] * link[b] for b, entry in enumerate(precision[a])]
    effects: list[Tensor] = []
    density = pt.sum(pt.log(math.prod(spreads.values())))
    for a, noise in enumerate(stand_in.noise):
        effect = once((pull[a] + noise - sum(map(mul, links[a], effects))) * spreads[a])
        density += normal(effect, sum(map(mul, slopes[a], effects)), pt.exp(-residuals[a] / 2))
        effects.append(effect)
    return effects, density


def _series(term: AR1) -> dict[str, Floats]:
    """Which levels follow another, and the lags that span the longest series."""
    follows = np.ones(len(term.levels))
    follows[term.starts[:-1]] = 0.0
    return {"follows": follows, "lags": 2 ** np.arange(np.log2(np.diff(term.starts).max()))}


def _ar1(term: AR1, theta: list[Tensor], stand_in: StandIn, own: Tensor) -> Effects:
    """uₜ is drawn towards ρuₜ₋₁ by the prior and towards its data by their information."""
    cor = pt.tanh(theta[1] / 2) * own["follows"]
    sd = once(pt.exp(-theta[0] / 2) / (1 + own["follows"] * (pt.cosh(theta[1] / 2) - 1)))
    spread = _spread(sd**-2 + stand_in.information[0][0])
    effect = (stand_in.pull[0] * spread + stand_in.noise[0]) * spread
    carry = cor * (spread / sd) ** 2
    # The recursion uₜ += carryₜ uₜ₋₁, in log₂(length) vector steps.
    for lag in map(int, _series(term)["lags"]):
        effect = pt.inc_subtensor(effect[lag:], carry[lag:] * effect[:-lag])
        carry = pt.set_subtensor(carry[lag:], carry[lag:] * carry[:-lag])
    mean = cor * pt.concatenate([pt.zeros(1), effect[:-1]])
    return [effect], normal(effect, mean, sd) + pt.sum(pt.log(spread))


def _eigenbasis(term: Term) -> dict[str, Floats]:
    factors, variances = cast(Basis, basis_of(term))
    return {"sds": np.sqrt(variances), **dict(zip(("down", "across"), factors, strict=False))}


def _from_basis(coefficients: Tensor, own: Tensor) -> Tensor:
    """V c."""
    if "across" in own:
        coefficients = pt.dot(coefficients.reshape((own["down"].shape[0], -1)), own["across"].T)
    return pt.dot(own["down"], coefficients).ravel()


def _intrinsic(term: Term, theta: list[Tensor], stand_in: StandIn, own: Tensor) -> Effects:
    """A random walk or a `besag` field: σ V (sds × standard normal variables).

    Their stand-in has an information for each of its directions, and a last one for all the rest.
    """
    sd, directions = once(pt.exp(-theta[0] / 2)), stand_in.directions
    spreads = _spread(1 + stand_in.information[0][0] * sd**2)
    along, rest = spreads[:-1], spreads[-1]

    def shrunk(values: Tensor) -> Tensor:
        return once(rest * values + pt.dot((along - rest) * pt.dot(directions, values), directions))

    standard = shrunk(once(shrunk(once(sd * stand_in.pull[0])) + stand_in.noise[0]))
    jacobian = pt.sum(pt.log(along / rest)) + len(term.levels) * pt.log(rest)
    effect = _from_basis(once(sd * own["sds"] * standard), own)
    return [effect], normal(standard, 0.0, 1.0) + jacobian


def _bym2(term: Term, theta: list[Tensor], stand_in: StandIn, own: Tensor) -> Effects:
    """The covariance σ²(φ K⁺/g + (1 − φ) I), which is diagonal in K's eigenbasis."""
    variances = pt.sigmoid(theta[1]) * own["sds"] ** 2 + pt.sigmoid(-theta[1])
    sds = once(pt.exp(-theta[0] / 2) * once(pt.sqrt(variances)))
    spread = _spread(1 + stand_in.information[0][0] * sds**2)
    standard = once((stand_in.pull[0] * sds * spread + stand_in.noise[0]) * spread)
    density = normal(standard, 0.0, 1.0) + pt.sum(pt.log(spread))
    return [_from_basis(once(sds * standard), own)], density


TERMS = {
    "grouped": Piece(lambda term: {}, _grouped),
    "ar1": Piece(_series, _ar1),
    "rw1": Piece(_eigenbasis, _intrinsic),
    "rw2": Piece(_eigenbasis, _intrinsic),
    "besag": Piece(_eigenbasis, _intrinsic),
    "bym2": Piece(_eigenbasis, _bym2),
}
