"""The marginal of an sd, a variance or a correlation, from that of its internal parameter."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from inla_core.model import Model
from inla_core.model.hyperprior import derived_tails
from inla_core.model.scales import Scale
from inla_core.numerics.arrays import Floats
from inla_core.numerics.marginals import Marginal, Tabulated
from inla_core.numerics.weights import moments


class Rescaled(Marginal):
    """A hyperparameter on another scale, such as an sd from a log precision.

    Args:
        internal: Its marginal on the internal scale.
        scale: The map to the other scale.
        tail: The power of σ from which moments are infinite.
    """

    def __init__(self, internal: Tabulated, scale: Scale, tail: float):
        self._internal, self._scale = internal, scale
        # A very wide log precision has a variance beyond the range of floats.
        with np.errstate(over="ignore", invalid="ignore"):
            mean, sd = moments(scale.forward(internal.points), internal.weights)
        self.mean, self.sd = scale.existing(mean, np.inf if np.isinf(mean) else sd, tail)

    def _quantile(self, p: Floats) -> Floats:
        return self._scale.forward(self._internal._quantile(p if self._scale.increasing else 1 - p))

    def cdf(self, x: ArrayLike) -> Floats:
        share = self._internal.cdf(self._scale.to_internal(np.asarray(x, dtype=float)))
        return share if self._scale.increasing else 1 - share

    def density(self, x: ArrayLike) -> Floats:
        theta = self._scale.to_internal(np.asarray(x, dtype=float))
        density = self._internal.density(theta)
        return density / np.abs(self._scale.slope(np.where(density > 0, theta, 0.0)))


def with_other_scales(model: Model, internal: Mapping[str, Tabulated]) -> dict[str, Marginal]:
    """The marginals of all of a model's parameters, from those of the internal ones."""
    marginals: dict[str, Marginal] = dict(internal)
    for name, (theta, scale, tail) in derived_tails(model).items():
        marginals[name] = Rescaled(internal[theta], scale, tail)
    return marginals
