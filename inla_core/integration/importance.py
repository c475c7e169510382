"""Importance sampling over β at the points of a design over θ.

Each θ has a Gaussian approximation of β, whose integrals are known. It serves as a control: the
points have to estimate only how the exact posterior differs from it, which is usually little.
"""

import math
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from inla_core.integration import Design
from inla_core.latent.clusters.marginal import Clusters
from inla_core.numerics import skew_normal
from inla_core.numerics.arrays import Floats, Ints
from inla_core.numerics.marginals import Tabulated, kernel_density, stretched_grid
from inla_core.numerics.sobol import student_log_density, student_points
from inla_core.numerics.weights import normalised

REPLICATES = 8
"""Independent scramblings, whose spread gives the sampling error."""
USUAL_SIZE = 256
"""The points from each scrambling that a fit usually starts with, and that draws need."""
_LEAN = 0.7
"""A θ gets points in proportion to its weight to this power, so that the tails get some too."""


class Proposal(NamedTuple):
    """A multivariate t for β, in the units of each θ's own Gaussian approximation.

    Attributes:
        centre: Its location.
        root: A lower triangular root of its scale matrix.
        df: Its degrees of freedom.
    """

    centre: Floats
    root: Floats
    df: float


class Sample:
    """Points (θ, β), with the exact density at each.

    Args:
        clusters: The model's clusters.
        design: The points in θ, each with the Gaussian approximation of β that `clusters` gave.
        order: The nodes on each axis of a cluster's integral.
        size: The points from each scrambling.
        t: The proposal.
        seed: The data set's own, so that the points' errors do not add up over a study.

    Attributes:
        prior: The weight of each θ under the Gaussian approximations.
        node: For each point, its θ's index in the design, in rising order.
        fixed: Each point's β.
        standard: The same in the units of its θ's Gaussian approximation.
        ratio: The exact density over the proposal's, in units of the θ's approximate evidence.
        control: The control's density over the proposal's.
    """

    def __init__(
        self, clusters: Clusters, design: Design, order: int, size: int, t: Proposal, seed: int
    ):
        self.theta, self._size = design.theta, size
        self._again = partial(Sample, clusters, design, order, t=t, seed=seed)
        self.prior, self.log_approximation = normalised(design.log_weights())
        sets = [student_points(len(t.centre), size, t.df, k, seed) for k in range(REPLICATES)]
        points, spare = (np.concatenate(arrays) for arrays in zip(*sets, strict=True))
        ranked = np.lexsort(design.theta.T[::-1])
        shares = np.cumsum(self.prior[ranked] ** _LEAN)
        node = ranked[np.searchsorted(shares, spare * shares[-1])]
        by_node = np.argsort(node, kind="stable")
        self.node, self.replicate, points = node[by_node], by_node // size, points[by_node]
        self.standard = t.centre + points @ t.root.T

        roots = np.array([at.detail[1] for at in design.nodes])
        modes = np.array([at.mean for at in design.nodes])
        self.means, self.sds = modes + t.centre @ roots, np.linalg.norm(t.root.T @ roots, axis=1)
        self.fixed, log_joint = np.empty_like(points), np.empty(len(points))
        for index, rows in groups(self.node):
            frame, evidence = design.nodes[index].detail[0], design.nodes[index].log_evidence
            self.fixed[rows] = modes[index] + self.standard[rows] @ roots[index]
            log_joint[rows] = clusters.log_joint(frame, self.fixed[rows], order) - evidence
        log_volume = np.log(np.diagonal(roots, axis1=1, axis2=2) * np.diag(t.root)).sum(axis=1)
        log_t = student_log_density(points, t.df)
        self.ratio = np.exp(np.minimum(log_joint + log_volume[self.node] - log_t, 300))
        self.control = np.exp(-(points**2 + math.log(2 * math.pi)).sum(axis=1) / 2 - log_t)

    @cached_property
    def for_draws(self) -> "Sample":
        """Itself, or a larger sample if it has too few points for draws to be picked from."""
        return self if self._size >= USUAL_SIZE else self._again(USUAL_SIZE)

    def weights(self, kept: np.ndarray | bool = True) -> "Weights":
        """The weights that the points give, or those of them that the mask `kept` keeps."""
        counts = np.bincount(self.node, np.ones(len(self.node)) * kept, len(self.prior))
        share = (self.prior / np.maximum(counts, 1))[self.node] * kept
        plain = share * self.ratio
        level = plain.sum() / (share @ self.control)
        difference = plain / level - share * self.control
        thetas = self.prior + np.bincount(self.node, difference, len(self.prior))
        # A θ with a point or two can come out negative, where it has next to no weight.
        thetas = np.maximum(thetas, 0.01 * self.prior)
        log_evidence = self.log_approximation + math.log(level)
        return Weights(thetas / thetas.sum(), difference, plain / plain.sum(), log_evidence)

    def error(self) -> float:
        """The largest jackknife standard error of any mean or sd, in sds."""
        centre, count = self.prior @ self.means, self.fixed.shape[1]
        means, fixed = self.means - centre, self.fixed - centre
        theta = self.theta - self.prior @ self.theta
        known = self.prior @ np.hstack([means, means**2 + self.sds**2])
        powers, table = np.hstack([fixed, fixed**2]), []
        for replicate in range(REPLICATES):
            weights = self.weights(self.replicate != replicate)
            own = known + weights.difference @ powers
            first = np.concatenate([own[:count], weights.thetas @ theta])
            second = np.concatenate([own[count:], weights.thetas @ theta**2])
            table.append([first, np.sqrt(np.maximum(second - first**2, 1e-300))])
        estimates = np.array(table)
        spread = estimates.std(axis=0) * math.sqrt(REPLICATES - 1)
        return float(np.max(spread / estimates[:, 1].mean(axis=0)))

    def marginal(self, column: int, weights: "Weights") -> Tabulated:
        """The marginal of the fixed effect in `column`, under `weights`."""
        means, sds, values = (a[:, column].copy() for a in (self.means, self.sds, self.fixed))
        points = np.concatenate([means - sds, means + sds, values])
        shares = np.concatenate([self.prior / 2, self.prior / 2, weights.difference])
        return Tabulated(points, shares, partial(_table, self.prior, means, sds, values, weights))


class Weights(NamedTuple):
    """What importance sampling makes of a Sample.

    Attributes:
        thetas: The posterior weight of each θ.
        difference: Each point's exact weight less its weight under the control. They sum to zero.
        points: Each point's weight without the control.
        log_evidence: log p(y).
    """

    thetas: Floats
    difference: Floats
    points: Floats
    log_evidence: float


def groups(ordered: Ints) -> list[tuple[int, slice]]:
    """Each distinct value of a sorted array, with its stretch."""
    values, firsts = np.unique(ordered, return_index=True)
    bounds = [*firsts.tolist(), len(ordered)]
    return [(value, slice(*bounds[k : k + 2])) for k, value in enumerate(values.tolist())]


def _table(
    prior: Floats, means: Floats, sds: Floats, values: Floats, weights: Weights
) -> tuple[Floats, Floats]:
    """The control's density, plus a kernel estimate of the difference."""
    heaviest, seen = np.argmax(prior), values[weights.points > 1e-9]
    centre, sd = means[heaviest], sds[heaviest]
    x = stretched_grid(centre, 2 * sd, seen.min() - 2 * sd, seen.max() + 2 * sd, 320)
    control = skew_normal.density(x, prior, means, sds, 0 * sds)
    bandwidth = 0.9 * sd * float(weights.points @ weights.points) ** 0.2
    return x, np.maximum(control + kernel_density(x, values, weights.difference, bandwidth), 0)
