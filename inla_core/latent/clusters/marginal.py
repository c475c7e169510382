"""p(y, β | θ), with every cluster's effects u integrated out by quadrature:

p(y, β | θ) = p(β) ∏_clusters ∫ N(u; 0, Σ(θ)) ∏_rows p(yⱼ | xⱼᵀβ + zⱼᵀu + offsetⱼ) du
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from inla_core.latent.clusters import kernels, rule
from inla_core.latent.clusters.distinct import distinct_clusters
from inla_core.latent.field import Field, failure
from inla_core.latent.newton import cold_start, find_mode
from inla_core.latent.node import Node
from inla_core.model import Model
from inla_core.numerics.arrays import Floats, Ints
from inla_core.numerics.dense import inverse_root

_CLOSE = 0.1
"""A Newton step on β whose squared length in sds is below this needs no check."""
_CELLS = 120_000
"""About the most numbers in one array, so that work stays in the processor's cache."""


class Frame(NamedTuple):
    """The clusters' Gaussian approximations at one θ and β, on which the nodes are laid.

    Attributes:
        fixed: That β. At another, the nodes move as the modes do, to first order.
        precision: The prior precision of one cluster's effects.
        modes: The effects' modes, shaped (cluster, effect).
        follow: Shaped (cluster, effect, fixed effect): the modes move by −follow · δβ.
        axes: What `rule.principal_axes` returns.
        family_theta: The family's own part of θ.
    """

    fixed: Floats
    precision: Floats
    modes: Floats
    follow: Floats
    axes: tuple[Floats, Floats, Floats]
    family_theta: list[float]


class _Run(NamedTuple):
    """Consecutive clusters, and their rows."""

    clusters: slice
    starts: Ints
    counts: Floats
    offset: Floats
    data: Floats
    fixed: Floats
    values: Floats


class _Part(NamedTuple):
    """A run in one frame, with its nodes."""

    run: _Run
    modes: Floats
    follow: Floats
    eta: Floats
    left: Floats
    offsets: Floats
    log_weights: Floats
    nodes: Floats


class Clusters:
    """A model with its effects integrated out. Called with θ, it approximates β's posterior.

    Args:
        model: A model that `refusal` accepts.

    Attributes:
        distinct: The model, reduced to its distinct clusters.
        field: The latent field of that reduced model.
        dimensions: The effects of each cluster: 1 or 2.
        order: The nodes on each axis that a call uses. It is one of `rule.ORDERS`, and may be set.
    """

    def __init__(self, model: Model):
        self.distinct = distinct_clusters(model)
        self.field = Field(self.distinct.model)
        self.dimensions = len(self.field.values)
        self.order = rule.ORDERS[0]
        self._plans: dict[int, list[_Run]] = {}
        normal = np.log(self.field.fixed_precision / (2 * math.pi)).sum() / 2
        self._constant = self.distinct.constant + float(normal)

    def frame(self, theta: Floats, x: Floats | None) -> tuple[Frame, Floats]:
        """The frame at the β in x, and x with the effects at their modes."""
        field, size, prior = self.field, self.dimensions, self.field.prior(theta)
        mode = find_mode(field, prior, cold_start(field, prior) if x is None else x, x is not None)
        slots = prior.slots
        precision = slots[[[0, 1], [1, 2]]] if len(slots) == 3 else np.diag(slots)
        root = np.ascontiguousarray(inverse_root(precision)[0].T)
        axes = rule.principal_axes(root, self.distinct.starts, field.values, mode.weight)
        modes = mode.x[field.count :].reshape(-1, size)
        follow = mode.precision.follow.T.copy().reshape(len(modes), size, field.count)
        return Frame(
            mode.x[: field.count], precision, modes, follow, axes, prior.family_theta
        ), mode.x

    def _runs(self, nodes: int) -> list[_Run]:
        """The clusters, in runs small enough for this many nodes."""
        if nodes not in self._plans:
            starts, first, self._plans[nodes] = self.distinct.starts, 0, []
            while first < len(starts) - 1:
                room = starts[first] + _CELLS // nodes
                last = max(first + 1, int(np.searchsorted(starts, room, "right")) - 1)
                rows = slice(starts[first], starts[last])
                arrays = (self.field.data, self.field.design[0], self.field.values)
                self._plans[nodes].append(
                    _Run(
                        slice(first, last),
                        starts[first : last + 1] - starts[first],
                        self.distinct.counts[first:last],
                        self.field.offset[rows],
                        *(np.ascontiguousarray(array[:, rows]) for array in arrays),
                    )
                )
                first = last
        return self._plans[nodes]

    def _parts(self, frame: Frame, order: int) -> Iterator[_Part]:
        table = rule.node_table(order, self.dimensions)
        for run in self._runs(table.shape[1]):
            modes, follow = frame.modes[run.clusters], frame.follow[run.clusters]
            axes, sds, widths = frame.axes
            axes, sds, widths = axes[run.clusters], sds[run.clusters], widths[run.clusters]
            offsets, log_weights = rule.place_nodes(axes, sds, widths, order, table)
            eta, left, nodes = kernels.rows_at_nodes(
                run.starts, run.fixed, run.values, run.offset, frame.fixed, modes, follow, offsets
            )
            yield _Part(run, modes, follow, eta, left, offsets, log_weights, nodes)

    def _terms(self, frame: Frame, part: _Part, moves: Floats) -> tuple[Floats, Floats]:
        """The log of each node's term at β = frame.fixed + moves, and the nodes' centres."""
        centres = kernels.centres(part.modes, part.follow, moves)
        terms = kernels.prior_terms(centres, frame.precision, part.offsets, part.log_weights)
        shifts = part.eta + moves @ part.left
        run, family = part.run, self.field.family
        family.cluster_sums(run.data, run.starts, shifts, part.nodes, terms, frame.family_theta)
        return terms, centres

    def _outside(self, fixed: Floats) -> Floats:
        """What is outside the clusters' integrals: β's prior, and the terms linear in β."""
        mean, precision = self.field.fixed_mean, self.field.fixed_precision
        return self._constant + fixed @ self.distinct.slope - (fixed - mean) ** 2 @ precision / 2

    def log_joint(self, frame: Frame, fixed: Floats, order: int) -> Floats:
        """log p(y, β | θ) at each row of `fixed`."""
        out, moves = self._outside(fixed), fixed - frame.fixed
        for part in self._parts(frame, order):
            size = max(8, _CELLS // max(part.log_weights.size, len(part.eta)))
            for first in range(0, len(fixed), size):
                terms, _ = self._terms(frame, part, moves[first : first + size])
                out[first : first + size] += kernels.sum_nodes(terms, part.run.counts)
        return out

    def expand(self, frame: Frame) -> tuple[float, Floats, Floats]:
        """log p(y, β | θ) at the frame's β, its gradient, and minus its Hessian."""
        field = self.field
        value = float(self._outside(frame.fixed))
        gradient = self.distinct.slope - field.fixed_precision * (frame.fixed - field.fixed_mean)
        curvature = np.diag(field.fixed_precision)
        for part in self._parts(frame, self.order):
            counts = part.run.counts
            terms, _ = self._terms(frame, part, np.zeros((1, field.count)))
            value += kernels.sum_nodes(terms, counts)[0]
            data = part.run.data.repeat(part.nodes.shape[1], axis=1)
            _, score, weight, _ = field.family.expand(
                data, (part.eta[:, None] + part.nodes).ravel(), frame.family_theta
            )
            kernels.add_derivatives(
                kernels.node_probabilities(terms.reshape(len(terms), -1)),
                score.reshape(part.nodes.shape),
                weight.reshape(part.nodes.shape),
                part.run.starts,
                part.left,
                part.offsets,
                part.modes,
                part.follow,
                frame.precision,
                counts,
                gradient,
                curvature,
            )
        return value, gradient, curvature

    def __call__(self, theta: Floats, start: Floats | None) -> Node:
        """Newton steps on β, and a Laplace approximation over it. `detail` is (frame, root)."""
        frame, x = self.frame(theta, start)
        value, gradient, curvature = self.expand(frame)
        for _ in range(200):
            root, log_det = _positive_root(curvature, self.field.fixed_precision)
            step = root.T @ (root @ gradient)
            gain = float(step @ gradient)
            if not math.isfinite(gain):
                break
            move = np.concatenate([step, -(frame.follow @ step).ravel()])
            for halvings in range(12 if gain > _CLOSE else 0):
                trial, trial_x = self.frame(theta, x + 0.5**halvings * move)
                expansion = self.expand(trial)
                if expansion[0] > value:
                    frame, x, (value, gradient, curvature) = trial, trial_x, expansion
                    break
            else:
                if gain > _CLOSE:
                    gain, step, move = 0.0, 0 * step, 0 * move
                evidence = value + (gain - log_det + len(step) * math.log(2 * math.pi)) / 2
                sd = np.sqrt((root**2).sum(axis=0))
                return Node(evidence, x + move, frame.fixed + step, sd, 0 * sd, 0.0, (frame, root))
        raise failure(self.field.model, theta.tolist(), "Newton's method on β did not converge")

    def draw_effects(
        self, frame: Frame, fixed: Floats, order: int, rng: np.random.Generator
    ) -> Floats:
        """For each row of `fixed`, a draw of every level's effects: (draw, level, effect)."""
        kind = self.distinct.kind
        root = inverse_root(frame.precision)[0]
        out = rng.standard_normal((len(fixed), len(kind), self.dimensions)) @ root
        for part in self._parts(frame, order):
            levels = np.flatnonzero(
                (kind >= part.run.clusters.start) & (kind < part.run.clusters.stop)
            )
            own, size = (
                kind[levels] - part.run.clusters.start,
                max(1, _CELLS // part.log_weights.size),
            )
            for first in range(0, len(fixed), size):
                terms, centres = self._terms(frame, part, fixed[first : first + size] - frame.fixed)
                chances = kernels.node_probabilities(terms.reshape(-1, terms.shape[2]))
                uniform = rng.random((terms.shape[1], len(levels)))
                noise = out[first : first + size, levels] @ np.linalg.inv(root)
                picked = kernels.pick(
                    chances.reshape(terms.shape), centres, part.offsets, own, uniform, noise
                )
                out[first : first + size, levels] = picked
        return out


def _positive_root(curvature: Floats, prior: Floats) -> tuple[Floats, float]:
    """The true curvature is at least the prior's. A coarse rule's may not be, and is raised."""
    root, log_det = inverse_root(curvature)
    if math.isnan(log_det) and np.isfinite(curvature).all():
        unit = np.sqrt(np.outer(prior, prior))
        values, vectors = np.linalg.eigh(curvature / unit)
        return inverse_root(unit * (vectors * np.maximum(np.abs(values), 1) @ vectors.T))
    return root, log_det
