"""What a method gives the integration over θ, and what it gets back."""

import math
import zlib
from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from inla_core.errors import FitError
from inla_core.latent.field import failure
from inla_core.latent.node import Conditional, Node
from inla_core.model import Model
from inla_core.model.hyperprior import Hyperprior, tail_indices
from inla_core.numerics.arrays import Floats, Ints
from inla_core.numerics.marginals import Tabulated, smoothed
from inla_core.numerics.weights import normalised

REACH = 60.0
"""How far from its mode θ is followed: a factor of e³⁰ in σ."""
EDGE = 0.75 * REACH
"""An integrand that is still alive this far out is taken to run out of reach."""
NO_END = (
    "the posterior of the hyperparameters does not die away. Give them a more informative prior, "
    "such as sd[…]=exponential(1). It was still alive"
)
_WARNED = 0.05
"""An integration warns if it has to stop at a larger error than this, in sds."""
_BARELY = 0.5
"""A moment of σ this close to the power at which they end has much of its mass beyond REACH."""


class Target:
    """The unnormalised posterior of θ under one method. Call it with θ and a warm start, or None.

    Args:
        model: The model, which has the prior of θ.
        conditional: The method's approximation at one θ.
        guide: A much cheaper approximation, if there is one. With several hyperparameters it takes
            most of the points, and `conditional` only enough to learn how the two differ.

    Attributes:
        tails: For each θ, the power of σ from which posterior moments are infinite.
        powers: For each θ, the highest finite power of σ that a summary needs: 4 for the sd of σ².
            That moment lies further out than the mass, so the integration must follow it there.
        tilts: Its rows times θ are what is added to the log density for the mass, which is nothing,
            and then for each of those moments.
    """

    def __init__(self, model: Model, conditional: Conditional, guide: Conditional | None = None):
        self.model, self.prior, self.conditional = model, Hyperprior(model), conditional
        self.guide, self.tails = guide, tail_indices(model)
        self.powers = np.array(
            [
                max(power for power in (0, 1, 2, 4) if power < tail) * name.startswith("log_prec")
                for name, tail in zip(model.hyperparameters, self.tails, strict=True)
            ]
        )
        self.tilts = np.vstack([np.zeros(len(self.powers)), np.diag(-self.powers / 2)])

    def under(self, conditional: Conditional) -> "Target":
        """The same model's target under another approximation."""
        other = copy(self)
        other.conditional, other.guide = conditional, None
        return other

    def depth(self, log_density: Floats, theta: Floats) -> Floats:
        """How far each point is below the highest in log density, or in a moment if less there."""
        tilted = log_density + self.tilts @ theta.T
        return (tilted.max(axis=1, keepdims=True) - tilted).min(axis=0)

    @cached_property
    def seed(self) -> int:
        """A number that differs between data sets, and not with the order of their rows."""
        model = self.model
        ranks = np.unique(model.response, return_inverse=True)[1]
        sums = [np.sort(np.bincount(term.index, ranks)) for term in model.terms]
        return zlib.crc32(np.concatenate([np.bincount(ranks), *sums]).tobytes())

    def tail_warnings(self, cut_short: Iterable[int]) -> tuple[str, ...]:
        """For the axes `cut_short`, and for those with a moment that only barely exists."""
        barely = np.flatnonzero((self.powers > 0) & (self.tails - self.powers < _BARELY))
        return tuple(
            f"The tail of {self.model.hyperparameters[axis]} is too long to follow to its end, so "
            "the moments of its sd and variance may be too low. Use their quantiles."
            for axis in sorted({*cut_short, *barely.tolist()})
        )

    def tilted(self, design: "Design") -> list[Floats]:
        """For each θ, the points' weights in the highest finite moment of its σ."""
        tilts = design.log_weights()[:, None] - design.theta * self.powers / 2
        return [normalised(column)[0] for column in tilts.T]

    def __call__(self, theta: Floats, start: Floats | None) -> Node:
        try:
            node = self.conditional(theta, start)
        except FitError:
            if start is None:
                raise
            # An extrapolated start can be far worse than none.
            node = self.conditional(theta, None)
        node.log_prior = float(self.prior.log_density(theta.tolist()))
        if not math.isfinite(node.log_density):
            raise failure(self.model, theta.tolist(), "the posterior density is not finite")
        return node


class Cells(NamedTuple):
    """Thousands of points of θ, each of which belongs to the nearest point of a design.

    Attributes:
        theta: The points.
        owner: The design's point to which each belongs.
        share: Its weight, as a share of its owner's.
    """

    theta: Floats
    owner: Ints
    share: Floats

    def weights(self, owners: Floats) -> Floats:
        """The points' normalised weights, if their owners have the weights `owners`."""
        weights = self.share * owners[self.owner]
        return weights / weights.sum()

    def marginal(self, axis: int, owners: Floats) -> Tabulated:
        """The marginal of one θ, under the same."""
        return smoothed(self.theta[:, axis].copy(), self.weights(owners))

    def draw(self, owners: Ints, rng: np.random.Generator) -> Floats:
        """For each of `owners`, one of its points, chosen by their shares."""
        order = np.argsort(self.owner, kind="stable")
        ladder = np.cumsum((self.share / np.bincount(self.owner, self.share)[self.owner])[order])
        places = np.searchsorted(ladder, owners + rng.random(len(owners)))
        return self.theta[order[np.minimum(places, len(order) - 1)]]


@dataclass(frozen=True)
class Design:
    """Points of θ. The posterior mean of a smooth f is Σₖ wₖ f(θₖ), with log w from `log_weights`.

    Attributes:
        theta: The points, one in each row.
        log_volume: The log of the volume that each stands for.
        nodes: The method's answer at each.
        marginal: Gives one axis's marginal, from normalised weights of the points.
        warnings: Where the integration fell short.
        error: Its own estimate of its largest error in a mean or an sd, in sds.
        cells: With several hyperparameters, the finer points from which the marginals come.
    """

    theta: Floats
    log_volume: Floats
    nodes: list[Node]
    marginal: Callable[[int, Floats], Tabulated]
    warnings: tuple[str, ...] = ()
    error: float = 0.0
    cells: Cells | None = None

    @classmethod
    def of_cells(
        cls,
        theta: Floats,
        log_volume: Floats,
        nodes: list[Node],
        cells: Cells,
        warnings: tuple[str, ...],
        error: float,
    ) -> "Design":
        """A design whose marginals come from `cells`. It warns if `error` is large."""
        if error > _WARNED:
            warnings += (
                "The integration over the hyperparameters stopped at an estimated error of "
                f"{error:.2f} sd. Check it with mcmc.",
            )
        return cls(theta, log_volume, nodes, cells.marginal, warnings, error, cells)

    def log_weights(self) -> Floats:
        """Unnormalised: the weights sum to p(y)."""
        return self.log_volume + np.array([node.log_density for node in self.nodes])

    def cloud(self, weights: Floats) -> tuple[Floats, Floats]:
        """The finest points that there are and their weights, for a function of several θ."""
        if self.cells is None:
            return self.theta, weights
        return self.cells.theta, self.cells.weights(weights)
