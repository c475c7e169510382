"""L = Σ log R over all levels at EP's fixed point, given β, with its derivatives."""

import math
from typing import NamedTuple

import numpy as np

from inla_core.latent.corrected.grid import Rule, rule
from inla_core.latent.corrected.loadings import Units, load, open_gates
from inla_core.latent.corrected.passes import Sums, sweep
from inla_core.latent.corrected.stages import Stage
from inla_core.latent.ep import ExpectationPropagation, FixedPoint
from inla_core.latent.field import failure
from inla_core.numerics.arrays import Floats


class Densities(NamedTuple):
    """A stage at one θ, with the corrected densities of its factors.

    Attributes:
        stage: The levels.
        log_ratio: Their part of L.
        loadings: Of their members.
        white: Their `mix`, for factors that are standard normal under q.
        gate: How much of each level's correction was taken.
        rule: The points.
        chances: (level, point): the corrected probabilities, if they were asked for.
    """

    stage: Stage
    log_ratio: float
    loadings: Floats
    white: Floats
    gate: Floats
    rule: Rule
    chances: Floats


class Levels(NamedTuple):
    """What the levels add to EP.

    Attributes:
        log_ratio: L.
        slope: ∂L / ∂(each row's mean, in its sds).
        hessian: The lower triangle of L's Hessian in the whitened β.
        densities: One for each stage, if any level was integrated.
    """

    log_ratio: float
    slope: Floats
    hessian: Floats
    densities: list[Densities]


def integrate_levels(
    stages: list[Stage],
    ep: ExpectationPropagation,
    fixed: FixedPoint,
    direction: Floats,
    densities: bool,
) -> Levels:
    """Pass up the stages and down again.

    Args:
        stages: The model's levels.
        ep: Its approximation.
        fixed: The fixed point at this θ.
        direction: (fixed effect, row): how many of its sds a row moves with the whitened β.
        densities: Whether to keep the factors' corrected densities.
    """
    count, rows = direction.shape
    slope, spread, hessian = np.zeros(rows), np.zeros(rows), np.zeros((count, count))
    if not stages:
        return Levels(0.0, slope, hessian, [])
    total = stages[-1].first + len(stages[-1].mix)
    units = Units(np.zeros(total), np.zeros(total), np.zeros((total, count)), np.zeros(total))
    units.sd[:rows], units.direction[:rows] = fixed.sd, direction.T
    units.size[:rows] = np.abs(fixed.tilted[3]) + np.abs(fixed.tilted[4])
    inverse = fixed.precision.inverse()
    loaded = [(stage, *load(stage, inverse, units)) for stage in stages]
    if not math.isfinite(units.size.sum()):
        raise failure(ep.field.model, fixed.prior.theta, "EP's correlations are not finite")
    if not units.gate.any():
        return Levels(0.0, slope, hessian, [])
    for stage in reversed(stages):
        open_gates(stage, units.gate)

    rules = {d: rule(fixed.sd, d) for d in {1, *(stage.mix.shape[1] for stage in stages)}}
    grid, none = rules[1], np.empty((0, 0))
    tables, pulls = np.empty((total, len(grid.fade))), np.zeros((total - rows, len(grid.fade)))
    sites, theta = np.vstack([fixed.sites, fixed.tilted[0]]), fixed.prior.family_theta
    ep.tilted.ratios(theta, sites, fixed.eta, fixed.sd, grid.points[0], tables[:rows])
    sums = Sums(tables, pulls, slope, spread, np.zeros(total), hessian)
    for stage, loadings, _ in loaded:
        if stage.passes_on:
            sweep(stage, loadings, units, grid, grid, sums, False, none)
    found = []
    for stage, loadings, white in reversed(loaded):
        own, gate = rules[loadings.shape[1]], units.gate[stage.first :][: len(white)]
        chances = np.tile(own.weights, (len(white), 1)) if densities else none
        part = sweep(stage, loadings, units, grid, own, sums, True, chances)
        found.append(Densities(stage, part, loadings, white, gate, own, chances))
    log_ratio = sum(done.log_ratio for done in found)
    if not math.isfinite(log_ratio):
        raise failure(ep.field.model, fixed.prior.theta, "EP's correction is not finite")

    # A row's table has β's share of its variance blurred in, and L is wanted given β.
    log_ratio -= (direction**2 @ spread).sum() / 2
    hessian += (units.direction.T * sums.curve) @ units.direction
    return Levels(log_ratio, slope, hessian, found[::-1])
