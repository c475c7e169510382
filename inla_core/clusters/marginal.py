"""p(y, β | θ), with every cluster's effects integrated out."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from inla_core.arrays import Floats, Ints
from inla_core.clusters import rule
from inla_core.clusters.distinct import distinct_clusters
from inla_core.compiled import kernel
from inla_core.field import Field, failure
from inla_core.integration import Node
from inla_core.linalg.rows import inverse_root
from inla_core.model import Model
from inla_core.newton import cold_start, find_mode

_CELLS = 400_000
"""About the most numbers in one array, so that work stays in the processor's cache."""


class Frame(NamedTuple):
    """The clusters' Gaussian approximations at one θ and β. Nodes move with β as their modes do."""

    fixed: Floats
    precision: Floats
    """Of one cluster's effects."""
    modes: Floats
    follow: Floats
    """(fixed effect, cluster, effect): the modes move by −δβ · follow."""
    axes: tuple[Floats, Floats, Floats]


class _Part(NamedTuple):
    """A run of clusters, with their nodes."""

    clusters: slice
    starts: Ints
    data: Floats
    eta: Floats
    left: Floats
    offsets: Floats
    log_weights: Floats
    nodes: Floats


class Clusters:
    """Called with θ, it gives β's mode and curvature under the rule of `order` nodes."""

    def __init__(self, model: Model):
        self.distinct = distinct_clusters(model)
        self.field = Field(self.distinct.model)
        self.dimensions = len(self.field.values)
        self.order = rule.ORDERS[0]
        self._cluster = self.distinct.model.terms[0].index

    def frame(self, theta: Floats, x: Floats | None) -> tuple[Frame, Floats]:
        """The frame at the β in x, and x with the effects at their modes."""
        field, size, prior = self.field, self.dimensions, self.field.prior(theta)
        mode = find_mode(field, prior, cold_start(field, prior) if x is None else x, x is not None)
        slots = prior.slots
        precision = slots[[[0, 1], [1, 2]]] if len(slots) == 3 else np.diag(slots)
        root = np.ascontiguousarray(inverse_root(precision)[0].T)
        axes = rule.principal_axes(root, self.distinct.starts, field.values, mode.weight)
        modes = mode.x[field.count :].reshape(-1, size)
        follow = mode.precision.follow.reshape(field.count, len(modes), size)
        return Frame(mode.x[: field.count], precision, modes, follow, axes), mode.x

    def _parts(self, frame: Frame, order: int) -> Iterator[_Part]:
        field, starts = self.field, self.distinct.starts
        table = rule.node_table(order, self.dimensions)
        eta = field.predictor(np.concatenate([frame.fixed, frame.modes.ravel()]))
        left = _left(field.design[0], field.values, self._cluster, frame.follow)
        first = 0
        while first < len(starts) - 1:
            room = starts[first] + _CELLS // table.shape[1]
            last = max(first + 1, int(np.searchsorted(starts, room, "right")) - 1)
            clusters, rows = slice(first, last), slice(starts[first], starts[last])
            own = starts[first : last + 1] - starts[first]
            data, values, own_left = (
                np.ascontiguousarray(array[:, rows]) for array in (field.data, field.values, left)
            )
            axes, sds, widths = (array[clusters] for array in frame.axes)
            offsets, log_weights = rule.place_nodes(axes, sds, widths, order, table)
            nodes = rule.row_offsets(own, values, offsets)
            yield _Part(clusters, own, data, eta[rows], own_left, offsets, log_weights, nodes)
            first = last

    def _terms(self, frame: Frame, part: _Part, moves: Floats) -> tuple[Floats, Floats]:
        """The log of each node's term at β = frame.fixed + moves, and the nodes' centres."""
        centres = _centres(frame.modes, frame.follow, part.clusters.start, len(part.offsets), moves)
        terms = rule.prior_terms(centres, frame.precision, part.offsets, part.log_weights)
        shifts = part.eta + moves @ part.left
        self.field.family.cluster_sums(part.data, part.starts, shifts, part.nodes, terms)
        return terms, centres

    def _outside(self, fixed: Floats) -> Floats:
        """What is outside the clusters' integrals: β's prior, and the terms linear in β."""
        mean, precision = self.field.fixed_mean, self.field.fixed_precision
        constant = self.distinct.constant + np.log(precision / (2 * math.pi)).sum() / 2
        return constant + fixed @ self.distinct.slope - (fixed - mean) ** 2 @ precision / 2

    def log_joint(self, frame: Frame, fixed: Floats, order: int) -> Floats:
        """log p(y, β | θ) at each row of `fixed`."""
        out, moves = self._outside(fixed), fixed - frame.fixed
        for part in self._parts(frame, order):
            size = max(8, _CELLS // max(part.log_weights.size, len(part.eta)))
            for first in range(0, len(fixed), size):
                terms, _ = self._terms(frame, part, moves[first : first + size])
                out[first : first + size] += rule.sum_nodes(
                    terms, self.distinct.counts[part.clusters]
                )
        return out

    def _expand(self, frame: Frame) -> tuple[float, Floats, Floats]:
        """log p(y, β | θ) at the frame's β, its gradient, and minus its Hessian."""
        field = self.field
        value = float(self._outside(frame.fixed))
        gradient = self.distinct.slope - field.fixed_precision * (frame.fixed - field.fixed_mean)
        curvature = np.diag(field.fixed_precision)
        for part in self._parts(frame, self.order):
            counts = self.distinct.counts[part.clusters]
            terms, _ = self._terms(frame, part, np.zeros((1, field.count)))
            value += rule.sum_nodes(terms, counts)[0]
            data = np.repeat(part.data, part.nodes.shape[1], axis=1)
            _, score, weight, _ = field.family.expand(
                data, (part.eta[:, None] + part.nodes).ravel(), ()
            )
            _add_derivatives(
                rule.node_probabilities(terms.reshape(len(terms), -1)),
                score.reshape(part.nodes.shape),
                weight.reshape(part.nodes.shape),
                part.starts,
                part.left,
                part.offsets,
                frame.modes[part.clusters],
                np.ascontiguousarray(frame.follow[:, part.clusters]),
                frame.precision,
                counts,
                gradient,
                curvature,
            )
        return value, gradient, curvature

    def __call__(self, theta: Floats, start: Floats | None) -> Node:
        """Newton steps on β, and a Laplace approximation over it. `detail` is (frame, root)."""
        frame, x = self.frame(theta, start)
        value, gradient, curvature = self._expand(frame)
        for _ in range(200):
            root, log_det = _positive_root(curvature, self.field.fixed_precision)
            step = root.T @ (root @ gradient)
            gain = float(step @ gradient)
            if not math.isfinite(gain):
                break
            follow = frame.follow.reshape(len(step), frame.modes.size)
            move = np.concatenate([step, -step @ follow])
            for scale in 0.5 ** np.arange(12 if gain > 0.1 else 0):
                trial, trial_x = self.frame(theta, x + scale * move)
                expansion = self._expand(trial)
                if expansion[0] > value:
                    frame, x, (value, gradient, curvature) = trial, trial_x, expansion
                    break
            else:
                if gain > 0.1:
                    gain, step, move = 0.0, 0 * step, 0 * move
                evidence = value + (gain - log_det + len(step) * math.log(2 * math.pi)) / 2
                sd = np.sqrt(np.sum(root**2, axis=0))
                return Node(evidence, x + move, frame.fixed + step, sd, 0 * sd, 0.0, (frame, root))
        raise failure(self.field.model, theta.tolist(), "Newton's method on β did not converge")

    def draw_effects(
        self, frame: Frame, fixed: Floats, order: int, rng: np.random.Generator
    ) -> Floats:
        """For each row of `fixed`, a draw of every level's effects, shaped (draw, level, effect)."""
        kind = self.distinct.kind
        root = inverse_root(frame.precision)[0]
        out = rng.standard_normal((len(fixed), len(kind), self.dimensions)) @ root
        for part in self._parts(frame, order):
            levels = np.flatnonzero((kind >= part.clusters.start) & (kind < part.clusters.stop))
            own, size = kind[levels] - part.clusters.start, max(1, _CELLS // part.log_weights.size)
            for first in range(0, len(fixed), size):
                terms, centres = self._terms(frame, part, fixed[first : first + size] - frame.fixed)
                chances = rule.node_probabilities(terms.reshape(-1, terms.shape[2]))
                uniform = rng.random((terms.shape[1], len(levels)))
                noise = out[first : first + size, levels] @ np.linalg.inv(root)
                picked = _pick(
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


@kernel
def _left(fixed: Floats, values: Floats, cluster: Ints, follow: Floats) -> Floats:
    """How each row's η moves with β, once the effects have followed."""
    out = fixed.copy()
    for i in range(len(fixed)):
        for e in range(len(values)):
            for j in range(len(cluster)):
                out[i, j] -= values[e, j] * follow[i, cluster[j], e]
    return out


@kernel
def _centres(modes: Floats, follow: Floats, first: int, count: int, moves: Floats) -> Floats:
    out = np.empty((count, len(moves), modes.shape[1]))
    for c in range(count):
        for s in range(len(moves)):
            for e in range(modes.shape[1]):
                out[c, s, e] = modes[first + c, e]
                for i in range(len(follow)):
                    out[c, s, e] -= moves[s, i] * follow[i, first + c, e]
    return out


@kernel
def _add_derivatives(
    chances: Floats,
    score: Floats,
    weight: Floats,
    starts: Ints,
    left: Floats,
    offsets: Floats,
    modes: Floats,
    follow: Floats,
    precision: Floats,
    counts: Floats,
    gradient: Floats,
    curvature: Floats,
) -> None:
    """The gradient is the nodes' mean score; the curvature, their mean less the scores' variance."""
    count, nodes = len(left), chances.shape[1]
    scores = np.empty((count, nodes))
    for c in range(len(counts)):
        chance = chances[c]
        scores[:] = 0.0
        for i in range(count):
            for e in range(len(precision)):
                pull = 0.0
                for f in range(len(precision)):
                    pull += precision[e, f] * follow[i, c, f]
                for b in range(count):
                    curvature[i, b] += counts[c] * pull * follow[b, c, e]
                row, mode, offset = scores[i], modes[c, e], offsets[c, e]
                for k in range(nodes):
                    row[k] += pull * (mode + offset[k])
        for j in range(starts[c], starts[c + 1]):
            mean_weight = counts[c] * _dot(chance, weight[j])
            for i in range(count):
                row, factor, own = scores[i], left[i, j], score[j]
                for k in range(nodes):
                    row[k] += factor * own[k]
                for b in range(count):
                    curvature[i, b] += mean_weight * factor * left[b, j]
        for i in range(count):
            row, mean = scores[i], _dot(chance, scores[i])
            gradient[i] += counts[c] * mean
            for k in range(nodes):
                row[k] -= mean
            for b in range(i + 1):
                spread, other = 0.0, scores[b]
                for k in range(nodes):
                    spread += chance[k] * row[k] * other[k]
                curvature[i, b] -= counts[c] * spread
                curvature[b, i] = curvature[i, b]


@kernel
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@kernel
def _pick(
    chances: Floats, centres: Floats, offsets: Floats, cluster: Ints, uniform: Floats, noise: Floats
) -> Floats:
    """A node for each draw and level, blurred in a way that keeps the nodes' mean and covariance."""
    out, size, blur = np.empty(noise.shape), noise.shape[2], 0.3
    for s in range(len(uniform)):
        for level, c in enumerate(cluster):
            chance, k, passed = chances[c, s], 0, chances[c, s, 0]
            while passed < uniform[s, level] and k < len(chance) - 1:
                k += 1
                passed += chance[k]
            one, two = offsets[c, 0], offsets[c, size - 1]
            first, second = _dot(chance, one), _dot(chance, two)
            a, b, d = 1e-300, 0.0, 0.0
            for i in range(len(chance)):
                a += chance[i] * (one[i] - first) ** 2
                b += chance[i] * (one[i] - first) * (two[i] - second)
                d += chance[i] * (two[i] - second) ** 2
            keep, shake = np.sqrt(1 - blur**2), blur * np.sqrt(a) * noise[s, level, 0]
            out[s, level, 0] = centres[c, s, 0] + first + keep * (one[k] - first) + shake
            if size == 2:
                shake = shake * b / a + blur * np.sqrt(max(d - b * b / a, 0.0)) * noise[s, level, 1]
                out[s, level, 1] = centres[c, s, 1] + second + keep * (two[k] - second) + shake
    return out
