"""The mode of the latent field at one θ, by Newton steps with step halving.

The objective is Σⱼ log p(yⱼ | ηⱼ) − ½ (x − m)ᵀQ₀(x − m), which is concave. Each step solves
Q step = gradient, with Q = Q₀ + Aᵀ diag(−d²) A at the current point. This package's
__init__.py defines the symbols.
"""

import math
from typing import NamedTuple

import numpy as np

from inla_core.latent.field import Field, LatentPrior, failure
from inla_core.latent.precision import Precision
from inla_core.numerics.arrays import Floats
from inla_core.numerics.compiled import kernel

MAX_STEPS = 200
"""Under separation η moves about one unit a step, so this is enough for any sane prior."""
_HALVINGS = 60
"""After this many, a step is below the rounding of x."""
_COLD_TOLERANCE = 1e-5
"""The largest last move of η without a warm start. Such modes are few, and feed the draws."""
_WARM_TOLERANCE = 0.04
"""The same with a warm start, times √(effects). A last move of ε leaves an error of about ε² in
log|Q| for each effect, so the log evidence is good to about 0.001 at any size."""


class Mode(NamedTuple):
    """The mode, and the expansion of the likelihood from which the last, small step reached it.

    Attributes:
        x: The mode μ.
        eta: The linear predictor before the last step.
        score: Each row's d¹ there.
        weight: Each row's −d².
        third: Each row's d³.
        precision: Q there, factorised.
        move: The last step, as a change in η.
        rough_evidence: log p̃(y | θ), with the log|Q| from before that step.
    """

    x: Floats
    eta: Floats
    score: Floats
    weight: Floats
    third: Floats
    precision: Precision
    move: Floats
    rough_evidence: float

    def log_evidence(self, variances: Floats) -> float:
        """The Laplace approximation of log p(y | θ), given vⱼ = var(ηⱼ).

        The last step changes log|Q| by −Σⱼ vⱼ d³ⱼ moveⱼ, which saves factorising Q again.
        """
        return self.rough_evidence + _triple_product(variances, self.third, self.move) / 2


def cold_start(field: Field, prior: LatentPrior) -> Floats:
    """One weighted least-squares step from an η that follows each row's own response."""
    eta = field.family.initial(field.data[0], field.data[1])
    _, score, weight, _ = field.family.expand(field.data, eta, prior.family_theta)
    right, _ = field.gradient(prior, np.zeros(field.size), score + weight * (eta - field.offset))
    return Precision(field, prior, weight).solve(right)


def find_mode(
    field: Field, prior: LatentPrior, start: Floats | None, hold_fixed: bool = False
) -> Mode:
    """The mode of x. A FitError names θ if the steps do not converge.

    Args:
        field: The model, laid out for computing.
        prior: Q₀ at this θ.
        start: A guess at the mode, or None.
        hold_fixed: Whether β stays as it is in `start`, so that only the random effects move.
    """
    family, data, own = field.family, field.data, prior.family_theta
    warm = _WARM_TOLERANCE / math.sqrt(max(field.size, 100))
    tolerance = _COLD_TOLERANCE if start is None else warm
    x = cold_start(field, prior) if start is None else start
    eta = field.predictor(x)
    likelihood, score, weight, third = family.expand(data, eta, own)
    gradient, penalty = field.gradient(prior, x, score)
    precision = None
    for _ in range(MAX_STEPS):
        if precision is None or not family.quadratic:
            precision = Precision(field, prior, weight)
        step = precision.solve_effects(gradient) if hold_fixed else precision.solve(gradient)
        move = field.times(step)
        decrement, largest = _progress(step, gradient, move)
        converged = (
            decrement < 1e-6 if family.quadratic else (decrement < 1e-2 and largest < tolerance)
        )
        if converged:
            determinants = 0.5 * (prior.log_det - precision.log_det)
            evidence = field.constant + likelihood - penalty + decrement / 2 + determinants
            return Mode(x + step, eta, score, weight, third, precision, move, evidence)
        # Below this, a fall in the objective is rounding.
        floor = likelihood - penalty - 1e-7 - 1e-12 * (abs(likelihood) + penalty)
        for _ in range(_HALVINGS):
            trial, trial_eta = x + step, eta + move
            likelihood, score, weight, third = family.expand(data, trial_eta, own)
            gradient, penalty = field.gradient(prior, trial, score)
            if likelihood - penalty >= floor or decrement < 1e-4 and largest < 0.1:
                break
            step, move, largest = step / 2, move / 2, largest / 2
        else:
            break
        x, eta = trial, trial_eta
    raise failure(field.model, prior.theta, "Newton's method did not converge")


@kernel
def _triple_product(first: Floats, second: Floats, third: Floats) -> float:
    total = 0.0
    for j in range(len(first)):
        total += first[j] * second[j] * third[j]
    return total


@kernel
def _progress(step: Floats, gradient: Floats, move: Floats) -> tuple[float, float]:
    """Newton's decrement, twice the rise that a step promises; and its largest change in η."""
    decrement, largest = 0.0, 0.0
    for i in range(len(step)):
        decrement += step[i] * gradient[i]
    for j in range(len(move)):
        largest = max(largest, abs(move[j]))
    return decrement, largest
