"""The levels' integrals and their derivatives, by a pass up the stages and a pass down.

Each unit has a table of its F on the grid. Given its level's factor z, a member with loading λ is
N(λ·z, 1 − |λ|²), so the mean of its F is H(λ·z), where H is the table blurred by a Gaussian of
that variance. H is held as a cubic B-spline. Then

    R = E ∏ H(λ·z) / ∏ E H(λ·z),     z standard normal.

The divisor is 1 in theory, and takes out the rule's first-order error in practice. Going up, a
level's product, scaled to a mean of 1, becomes its own table. Going down, it gets the *pull* of
the levels above, ∂ log R / ∂ table, which completes the corrected density of its factor.
"""

from typing import NamedTuple

import numpy as np

from inla_core.latent.corrected.grid import Rule
from inla_core.latent.corrected.loadings import Units
from inla_core.latent.corrected.stages import Stage
from inla_core.numerics.arrays import Floats
from inla_core.numerics.compiled import exp, kernel, log

_PAD = 2
"""A spline's coefficients go this far beyond each end of the grid."""
_TAPS = 5.5
"""A blur reaches this many of its sds."""
_FLOOR = 1e-9
"""The least H. A spline can dip below zero at the foot of a cliff."""
_ROOM = 100_000
"""The most values of H that a level keeps between its two rounds. A larger one works twice."""
_U = np.uint64
"""Unsigned indices need no test for a negative value, which lets loops be vectorised."""


class Sums(NamedTuple):
    """What the passes fill in. L is the sum of log R over all levels.

    Attributes:
        tables: (unit, grid point).
        pulls: (level, grid point), with levels counted over all stages.
        slope: ∂L / ∂(each row's mean, in its sds).
        spread: 2 ∂L / ∂(each row's variance, in its variances).
        curve: With `hessian`: L's Hessian in the whitened β is hessian + Σ curve × the outer
            square of a unit's direction.
        hessian: The sum over levels of the covariance of their score in the whitened β.
    """

    tables: Floats
    pulls: Floats
    slope: Floats
    spread: Floats
    curve: Floats
    hessian: Floats


@kernel
def _taps(variance: float, out: Floats) -> int:
    """Half of a symmetric filter that, with the B-spline, blurs by `variance` squared steps.

    The spline itself blurs by 1/3. Where too little is left for a sampled Gaussian, five taps match
    the second and fourth cumulants. Returns the number of taps beside the centre.
    """
    rest = variance - 1 / 3
    sampled, fourth = min(max((rest - 0.5) / 0.3, 0.0), 1.0), 3 * rest * rest + 1 / 30
    count, out[0], out[1], out[2] = 2, 0.0, 0.0, 0.0
    if sampled > 0:
        count = min(int(_TAPS * np.sqrt(rest)) + 1, len(out) - 1)
        value, ratio = sampled / np.sqrt(2 * np.pi * rest), exp(-0.5 / rest)
        square = ratio * ratio
        for m in range(count + 1):
            out[m] = value
            value, ratio = value * ratio, ratio * square
    out[0] += (1 - sampled) * (1 - (5 * rest - fourth) / 4)
    out[1] += (1 - sampled) * (4 * rest - fourth) / 6
    out[2] += (1 - sampled) * (fourth - rest) / 24
    return count


@kernel
def _blur(padded: Floats, taps: Floats, count: int, low: int, high: int, out: Floats) -> None:
    """Filter into out[low:high]. `padded` has len(taps) zeros before and after its values."""
    middle, first = _U(len(taps) + low), _U(low)
    for k in range(_U(high - low)):
        out[first + k] = taps[0] * padded[middle + k]
    for m in range(_U(1), _U(count + 1)):
        tap, before, after = taps[m], middle - m, middle + m
        for k in range(_U(high - low)):
            out[first + k] += tap * (padded[before + k] + padded[after + k])


@kernel
def _positions(loadings: Floats, i: int, points: Floats, grid: Rule, out: Floats) -> float:
    """Where member i's λ·z falls among a spline's coefficients, for each z. Returns |λ|²."""
    length, middle = 0.0, float(len(grid.fade) // 2 + _PAD)
    for k in range(len(out)):
        out[k] = middle
    for e in range(len(points)):
        length += loadings[i, e] ** 2
        scale = loadings[i, e] / grid.step
        for k in range(len(out)):
            out[k] += scale * points[e, k]
    return length


@kernel
def _evaluate(spline: Floats, at: Floats, out: Floats) -> None:
    """H and its first two derivatives in steps, into three of the four rows of `out`.

    The spline is of H − 1, which is 0 off the grid. Look-ups go first, so that the rest vectorises.
    """
    for k in range(len(at)):
        j = _U(int(at[k]) - 1)
        out[0, k], out[1, k] = spline[j], spline[j + _U(1)]
        out[2, k], out[3, k] = spline[j + _U(2)], spline[j + _U(3)]
    for k in range(len(at)):
        t, a, b, c, d = at[k] - np.floor(at[k]), out[0, k], out[1, k], out[2, k], out[3, k]
        linear, square, cubic = (c - a) / 2, (a + c) / 2 - b, (d - a) * (1 / 6) + (b - c) / 2
        value = 1 + b + square * (1 / 3) + t * (linear + t * (square + t * cubic))
        alive = 1.0 if value > _FLOOR else 0.0
        out[0, k] = max(value, _FLOOR)
        out[1, k] = alive * (linear + t * (2 * square + 3 * t * cubic))
        out[2, k] = alive * (2 * square + 6 * t * cubic)


@kernel
def _scatter(at: Floats, amounts: Floats, out: Floats, shift: int) -> None:
    """The transpose of a spline's evaluation."""
    for k in range(len(at)):
        j = int(at[k])
        t, amount = at[k] - j, amounts[k] / 6
        s, place = 1 - t, _U(j - 1 + shift)
        out[place] += amount * s * s * s
        out[place + _U(1)] += amount * (4 + t * t * (3 * t - 6))
        out[place + _U(2)] += amount * (4 + s * s * (3 * s - 6))
        out[place + _U(3)] += amount * t * t * t


@kernel
def sweep(
    stage: Stage,
    loadings: Floats,
    units: Units,
    grid: Rule,
    rule: Rule,
    sums: Sums,
    down: bool,
    densities: Floats,
) -> float:
    """Pass up or down one stage. Going down, return its sum of log R.

    Args:
        stage: The levels.
        loadings: Of their members.
        units: The gates and directions.
        grid: The tables' points.
        rule: The factors' points. In one dimension it is the grid.
        sums: Filled in.
        down: The direction. A stage that passes nothing on needs no pass up.
        densities: If it has rows, each level's gets the corrected probabilities of the points.
    """
    starts, members, gates, direction = stage.starts, stage.members, units.gate, units.direction
    tables, pulls, slope, spread, curve, hessian = sums
    rows, width, count, fixed = len(slope), len(grid.fade), len(rule.fade), len(hessian)
    fade, weights, points, step, whole = grid.fade, rule.weights, rule.points, grid.step, width + 4
    taps, padded, spline = np.empty(whole), np.zeros(3 * whole), np.zeros(whole)
    at, product, chance = np.empty(count), np.empty(count), np.empty(count)
    scores, amounts, total = np.empty((fixed, count)), np.empty(count), 0.0
    room = min(len(members), _ROOM // count)
    kept, means = np.empty((room, 4, count)), np.empty(room)
    for turn in range(len(starts) - 1):
        c = len(starts) - 2 - turn if down else turn
        unit, first, last = stage.first + c, starts[c], starts[c + 1]
        gate = stage.sign * gates[unit]
        if gate == 0:
            continue
        product.fill(1.0)
        # The first round multiplies the members' H, and the second differentiates each.
        for second in range(2 if down else 1):
            for i in range(first, last):
                place = min(i - first, room - 1)
                member, h, fresh = members[i], kept[place], not second or place == room - 1
                if fresh or member >= rows:
                    length = _positions(loadings, i, points, grid, at)
                    reach = _taps((1 - length) / step**2, taps)
                if fresh:
                    for k in range(_U(width)):
                        padded[_U(whole + _PAD) + k] = (tables[member, k] - 1) * fade[k]
                    low = max(int(width // 2 * (1 - np.sqrt(length))) - 1, 0)
                    _blur(padded, taps, reach, low, whole - low, spline)
                    _evaluate(spline, at, h)
                    means[place] = _dot(weights, h[0])
                scale = 1 / means[place]
                if not second:
                    for k in range(count):
                        product[k] *= scale * h[0, k]
                    continue
                one, two, square, plain_one, plain_two = 0.0, 0.0, 0.0, 0.0, 0.0
                for k in range(count):
                    inverse = 1 / h[0, k]
                    amounts[k] = h[1, k] * inverse
                    one += chance[k] * amounts[k]
                    two += chance[k] * h[2, k] * inverse
                    square += chance[k] * amounts[k] ** 2
                    plain_one += scale * weights[k] * h[1, k]
                    plain_two += scale * weights[k] * h[2, k]
                for b in range(fixed):
                    lean = direction[member, b] / step
                    for k in range(count):
                        scores[b, k] += lean * amounts[k]
                curve[member] -= gate * (square - one * one) / step**2
                if member < rows:
                    slope[member] += gate * (one - plain_one) / step
                    spread[member] += gate * (two - plain_two) / step**2
                    curve[member] += gate * (two - one**2 - plain_two + plain_one**2) / step**2
                    continue
                for k in range(count):
                    amounts[k] = gate * (chance[k] / h[0, k] - scale * weights[k])
                padded[whole : 2 * whole].fill(0.0)
                _scatter(at, amounts, padded, whole)
                _blur(padded, taps, reach, _PAD, whole - _PAD, spline)
                padded[whole : 2 * whole].fill(0.0)
                for k in range(width):
                    pulls[member - rows, k] += spline[k + _PAD] * fade[k]
            if second:
                break
            mass = _dot(weights, product)
            total += gate * log(mass) if 0 < mass < np.inf else np.nan
            for k in range(count):
                product[k] /= mass
                chance[k] = weights[k] * product[k]
            if stage.passes_on:
                for k in range(count):
                    tables[unit, k] = product[k]
                    chance[k] += pulls[unit - rows, k] * product[k]
            scores.fill(0.0)
        if down:
            _add_covariance(chance, scores, gate, hessian)
            if len(densities):
                for k in range(count):
                    densities[c, k] += gate * (chance[k] - weights[k])
    return total


@kernel
def _add_covariance(chance: Floats, scores: Floats, scale: float, out: Floats) -> None:
    """Add `scale` × the covariance of the rows of `scores` to the lower triangle of `out`."""
    for a in range(len(out)):
        mean = _dot(chance, scores[a])
        for k in range(len(chance)):
            scores[a, k] -= mean
        for b in range(a + 1):
            total = 0.0
            for k in range(len(chance)):
                total += chance[k] * scores[a, k] * scores[b, k]
            out[a, b] += scale * total


@kernel
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total
