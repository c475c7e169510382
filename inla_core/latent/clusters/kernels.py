"""Compiled sums over the nodes of each cluster's integral, for `marginal.Clusters`.

The arguments share their names and shapes:

    starts       (cluster + 1)             where each cluster's rows begin
    counts       (cluster)                 how many clusters each stands for
    fixed, left  (fixed effect, row)       ∂η/∂β, with the effects held still and following β
    values       (effect, row)             ∂η/∂effect
    modes        (cluster, effect)         the effects' modes given β
    follow       (cluster, effect, fixed)  the modes move by −follow · δβ
    moves        (sample, fixed)           values of δβ
    centres      (cluster, sample, effect) the modes after each move
    offsets      (cluster, effect, node)   the nodes, less their centre
    terms        (cluster, sample, node)   the log of each node's weight × integrand
    chances      like terms                exp(terms), scaled to sum to 1 over the nodes
    precision    (effect, effect)          of the effects' prior
"""

import numpy as np

from inla_core.numerics.arrays import Floats, Ints
from inla_core.numerics.compiled import exp, kernel, log

_BLUR = 0.3
"""The share of a drawn effect's sd that is Gaussian noise, so that draws are not on a grid."""


@kernel
def rows_at_nodes(
    starts: Ints,
    fixed: Floats,
    values: Floats,
    offset: Floats,
    beta: Floats,
    modes: Floats,
    follow: Floats,
    offsets: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Each row's η at the mode, how it moves with β once the effects follow, and what nodes add."""
    eta, left, nodes = offset.copy(), fixed.copy(), np.zeros((len(offset), offsets.shape[2]))
    for c in range(len(starts) - 1):
        for j in range(starts[c], starts[c + 1]):
            for i in range(len(beta)):
                eta[j] += beta[i] * fixed[i, j]
            for e in range(len(values)):
                row, value, own = nodes[j], values[e, j], offsets[c, e]
                eta[j] += value * modes[c, e]
                for i in range(len(beta)):
                    left[i, j] -= value * follow[c, e, i]
                for k in range(len(row)):
                    row[k] += value * own[k]
    return eta, left, nodes


@kernel
def centres(modes: Floats, follow: Floats, moves: Floats) -> Floats:
    """Where each cluster's nodes are centred after each move of β."""
    out = np.empty((len(modes), len(moves), modes.shape[1]))
    for c in range(len(modes)):
        for s in range(len(moves)):
            for e in range(modes.shape[1]):
                out[c, s, e] = modes[c, e]
                for i in range(moves.shape[1]):
                    out[c, s, e] -= moves[s, i] * follow[c, e, i]
    return out


@kernel
def prior_terms(centres: Floats, precision: Floats, offsets: Floats, log_weights: Floats) -> Floats:
    """The log of weight × prior density at centres[cluster, sample] + offsets, for every node."""
    count, samples, size = centres.shape
    out = np.empty((count, samples, log_weights.shape[1]))
    for c in range(count):
        for s in range(samples):
            first, second, level = 0.0, 0.0, 0.0
            for e in range(size):
                pull = 0.0
                for f in range(size):
                    pull += precision[e, f] * centres[c, s, f]
                level -= pull * centres[c, s, e] / 2
                first, second = (first, pull) if e else (pull, 0.0)
            row, base, one, two = out[c, s], log_weights[c], offsets[c, 0], offsets[c, size - 1]
            for k in range(len(row)):
                row[k] = base[k] + level - first * one[k] - second * two[k]
    return out


@kernel
def sum_nodes(terms: Floats, counts: Floats) -> Floats:
    """Σ counts × log Σₖ exp(terms), for each sample."""
    out = np.zeros(terms.shape[1])
    for c in range(len(terms)):
        for s in range(len(out)):
            row = terms[c, s]
            # The integrand seldom strays far from its value in the middle, which saves a pass.
            top, total = row[len(row) // 2], 0.0
            for k in range(len(row)):
                total += exp(row[k] - top)
            if not total < 1e200:
                top, total = row.max(), 0.0
                for k in range(len(row)):
                    total += exp(row[k] - top)
            out[s] += counts[c] * (top + log(total))
    return out


@kernel
def node_probabilities(terms: Floats) -> Floats:
    """The rows of exp(terms), each scaled to sum to one."""
    out = np.empty(terms.shape)
    for c in range(len(terms)):
        row, top, total = out[c], terms[c].max(), 0.0
        for k in range(len(row)):
            row[k] = exp(terms[c, k] - top)
            total += row[k]
        for k in range(len(row)):
            row[k] /= total
    return out


@kernel
def add_derivatives(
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
    """Add the log integrals' `gradient` in β, and minus their Hessian, `curvature`, in place.

    By Louis's identity the first is the nodes' mean score, and the second is their mean curvature
    less the variance of their scores. `score` and `weight` are the rows' d¹ and −d² at each node.
    """
    count, nodes = len(left), chances.shape[1]
    scores = np.empty((count, nodes))
    for c in range(len(counts)):
        chance = chances[c]
        scores[:] = 0.0
        for i in range(count):
            for e in range(len(precision)):
                pull = 0.0
                for f in range(len(precision)):
                    pull += precision[e, f] * follow[c, f, i]
                for b in range(count):
                    curvature[i, b] += counts[c] * pull * follow[c, e, b]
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
def pick(
    chances: Floats, centres: Floats, offsets: Floats, cluster: Ints, uniform: Floats, noise: Floats
) -> Floats:
    """Draw each level's effects: a node chosen by `uniform`, and blurred by standard `noise`.

    The node is shrunk to make room for the blur, so the nodes' mean and covariance are kept.
    `cluster` gives the cluster that stands for each level.
    """
    out, size = np.empty(noise.shape), noise.shape[2]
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
            keep, shake = np.sqrt(1 - _BLUR**2), _BLUR * np.sqrt(a) * noise[s, level, 0]
            out[s, level, 0] = centres[c, s, 0] + first + keep * (one[k] - first) + shake
            if size == 2:
                shake = shake * b / a + _BLUR * np.sqrt(max(d - b * b / a, 0)) * noise[s, level, 1]
                out[s, level, 1] = centres[c, s, 1] + second + keep * (two[k] - second) + shake
    return out
