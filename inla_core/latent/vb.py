"""R-INLA's variational correction of the mean, at one θ (van Niekerk and Rue, arXiv 2111.12945).

Laplace's covariance Σ = Q⁻¹ is kept, and its mean moves from the mode μ to μ* = μ + Σ[:, I] λ.
I holds the fixed effects and a few of each term's effects, and λ minimises

    Σⱼ E[−log p(yⱼ | ηⱼ)] + ½ (μ* − μ₀)ᵀ Q₀ (μ* − μ₀),    ηⱼ ~ N((Aμ*)ⱼ + offsetⱼ, vⱼ),

with μ₀ the prior mean and vⱼ = var(ηⱼ) under Σ. The evidence stays Laplace's.

With B = AΣ[:, I], and W the rows' weights in Q = Q₀ + AᵀWA, the prior's term has the gradient
Bᵀd¹ at λ = 0, since μ is the mode, and the curvature Σ[I, I] − BᵀWB. So Q₀ is never needed.

The settings are those of R-INLA's source at commit 3973ce5.
"""

import numpy as np

from inla_core.latent.field import Field
from inla_core.latent.laplace import Laplace
from inla_core.latent.newton import Mode, find_mode
from inla_core.latent.node import Node
from inla_core.model import Model
from inla_core.numerics.arrays import Floats, Ints

MOST_EFFECTS = 30
"""How many of a term's effects are in I."""

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
"""The Gauss–Hermite rule for an expectation over a standard normal."""

_TOLERANCE, _MOST_STEPS = 0.01, 25
"""Newton's method stops when no mean moves by this many sds, or after this many steps."""

_SAFE_MOVE = 1.0
"""A step that changes no η by more than this cannot overshoot. A longer one is checked."""

_RIDGE = 1e-10
"""Relative to the diagonal. Σ[I, I] is singular where I holds all of a constrained term."""


def chosen_effects(size: int) -> Ints:
    """Which of a term's `size` effects are in I: all of a few, and else evenly spaced ones."""
    if size <= MOST_EFFECTS:
        return np.arange(size)
    gap = size // MOST_EFFECTS
    return (np.arange(MOST_EFFECTS) * gap + max(1, gap // 2)) % size


def index_set(field: Field) -> Ints:
    """I, as places in the latent field. As in R-INLA, a term's intercepts precede its slopes."""
    places = [np.arange(field.count)]
    for term, position in zip(field.model.terms, field.positions, strict=True):
        by_effect = position.reshape(-1, len(term.effects)).T.ravel()
        places.append(field.count + by_effect[chosen_effects(len(by_effect))])
    return np.concatenate(places)


class Variational(Laplace):
    """The Laplace approximation at one θ, with the corrected mean and Gaussian marginals.

    Args:
        model: The model to fit.
    """

    def __init__(self, model: Model):
        super().__init__(model)
        self.members = index_set(self.field)

    def _expected(self, eta: Floats, sd: Floats, own: list[float]) -> tuple[float, Floats, Floats]:
        """The log-likelihood, and each row's d¹ and −d², in expectation over N(eta, sd²)."""
        family, data = self.field.family, self.field.data
        total, score, weight = 0.0, np.zeros(len(eta)), np.zeros(len(eta))
        for node, share in zip(_NODES.tolist(), _WEIGHTS.tolist(), strict=True):
            value, first, second, _ = family.expand(data, eta + node * sd, own)
            total += share * value
            score += share * first
            weight += share * second
        return total, score, weight

    def corrected_mean(self, mode: Mode, variances: Floats, own: list[float]) -> Floats:
        """μ*, by Newton's method in λ.

        Args:
            mode: The mode of the latent field at this θ.
            variances: vⱼ, for every row.
            own: The family's own hyperparameters.
        """
        field, members = self.field, self.members
        columns = np.zeros((len(members), field.size))
        columns[np.arange(len(members)), members] = 1.0
        for column in columns:
            column[:] = mode.precision.solve(column)
        with_rows, within = np.array([field.times(c) for c in columns]), columns[:, members]
        eta, sd = field.predictor(mode.x), np.sqrt(variances)
        prior_slope = with_rows @ field.family.expand(field.data, eta, own)[1]
        prior_bend = within - with_rows * mode.weight @ with_rows.T

        def objective(lam: Floats) -> tuple[float, Floats, Floats]:
            value, score, weight = self._expected(eta + lam @ with_rows, sd, own)
            return float(lam @ (prior_slope + prior_bend @ lam / 2)) - value, score, weight

        lam = np.zeros(len(members))
        value, score, weight = objective(lam)
        for _ in range(_MOST_STEPS):
            curvature = prior_bend + with_rows * weight @ with_rows.T
            curvature += _RIDGE * np.diag(curvature.diagonal())
            step = np.linalg.solve(curvature, with_rows @ score - prior_slope - prior_bend @ lam)
            # By Cauchy and Schwarz, no mean moves by more than √(stepᵀ Σ[I, I] step) of its sd.
            if not step @ within @ step > _TOLERANCE**2:
                return mode.x + (lam + step) @ columns
            before, (value, score, weight) = value, objective(lam + step)
            while not value <= before and np.abs(step @ with_rows).max() > _SAFE_MOVE:
                step /= 2
                value, score, weight = objective(lam + step)
            lam += step
        return mode.x + lam @ columns

    def __call__(self, theta: Floats, start: Floats | None) -> Node:
        """The answer at `theta`, with Newton's method started from `start`."""
        prior, count = self.field.prior(theta), self.field.count
        mode = find_mode(self.field, prior, start)
        variances, _, covariance = mode.precision.covariances()
        mean = self.corrected_mean(mode, variances, prior.family_theta)[:count]
        sd = np.sqrt(covariance.diagonal())
        return Node(mode.log_evidence(variances), mode.x, mean.copy(), sd, np.zeros(count))

    def draw(self, theta: Floats, noise: Floats) -> Floats:
        """Draws from N(μ*, Σ) at `theta`, one for each row of standard normal `noise`."""
        prior = self.field.prior(theta)
        mode = find_mode(self.field, prior, None)
        mean = self.corrected_mean(mode, mode.precision.covariances()[0], prior.family_theta)
        return mean + mode.precision.sample(noise)
