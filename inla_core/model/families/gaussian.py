"""The Gaussian family, with the identity link and an unknown noise precision."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from inla_core.model.families.base import Family, require
from inla_core.numerics.arrays import Floats


class Gaussian(Family):
    """y ~ N(η, 1/τ), with θ = log τ."""

    name, link, quadratic = "gaussian", "identity", True
    hyperparameters = ("log_prec[residual]",)

    def check(self, y: Floats, trials: Floats) -> None:
        require(trials == 1, trials, "only the binomial family takes a number of trials")

    def inverse_link(self, eta: Floats) -> Floats:
        return eta

    def link_scale(self, y: Floats, trials: Floats, offset: Floats) -> tuple[float, float]:
        return float(np.mean(y - offset)), float(np.std(y - offset)) or 1.0

    def initial(self, y: Floats, trials: Floats) -> Floats:
        return y.copy()

    def bounded(self, y: Floats, trials: Floats) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        return np.ones(len(y), dtype=bool), np.ones(len(y), dtype=bool)

    def constant(self, y: Floats, trials: Floats) -> float:
        return -0.5 * len(y) * math.log(2 * math.pi)

    def log_kernel(self, data: Floats, eta: Floats, theta: Sequence[float]) -> Floats:
        return 0.5 * (theta[0] - math.exp(theta[0]) * (data[0] - eta) ** 2)

    def expand(
        self, data: Floats, eta: Floats, theta: Sequence[float]
    ) -> tuple[float, Floats, Floats, Floats]:
        precision, residual = math.exp(theta[0]), data[0] - eta
        total = 0.5 * (len(eta) * theta[0] - precision * float(residual @ residual))
        return total, precision * residual, np.full(len(eta), precision), np.zeros(len(eta))

    def draw(
        self, eta: Floats, trials: Floats, theta: Sequence[float], rng: np.random.Generator
    ) -> Floats:
        return rng.normal(eta, math.exp(-theta[0] / 2))
