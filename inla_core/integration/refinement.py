"""Several hyperparameters: a surrogate of the evidence times the exact prior, refined in rounds.

The prior is cheap, and causes the long tails. The evidence is dear, and smooth in the right
coordinates. So each round

1. fits a surrogate to the log evidence at the points evaluated so far (evidence.py);
2. integrates it, times the prior, over a cloud of thousands of points (cloud.py);
3. works out what the surrogate's own doubt could do to each mean and sd;
4. evaluates the method where that doubt matters most, unless it is already small.

θ's marginals come from the last cloud. The fixed effects are mixed over the evaluated points, each
weighted by the mass of the cloud around it.
"""

import math
from functools import lru_cache

import numpy as np

from inla_core.integration.cloud import Cloud
from inla_core.integration.coordinates import Units
from inla_core.integration.design import Cells, Design, Target
from inla_core.integration.direct import by_sampling
from inla_core.integration.evidence import Evidence, Layer, Prediction
from inla_core.integration.modes import may_have_several
from inla_core.integration.proposal import Proposal
from inla_core.integration.surrogate import least_sure, uncovered
from inla_core.latent.node import Node
from inla_core.numerics.arrays import Floats, Ints
from inla_core.numerics.weights import calibrated, choose

TOLERANCE, _SAMPLING_TOLERANCE = 0.007, 0.016
"""The estimated error in any mean or sd, in sds, that each surrogate and the cloud may leave.
The second estimate is cautious, and the true error is then under about 0.02."""
_PATIENCE = 40
"""Past this many points for each θ, the surrogate's tolerance widens in proportion, up to fourfold.
What is left by then is in the far tail of a moment. The design reports the error that it has."""
_ASTRAY = 0.1
"""While a cloud's error, and its change in log p(y), are over this, it needs a better proposal and
not more points."""
_EFFICIENT = 0.25
"""A proposal with this share of effective points is good enough to judge the surrogate by."""
_FIRST_POINTS, _FIRST_REACH = 4, 4.0
"""For each θ, this many points are spread around each mode at first, and no further than this."""
_GROWTH = 0.4
"""The most that a round adds, as a share of the points that there are."""
_TEMPER = 0.3
"""New points go where sd × density to this power is largest. Under 1, it favours the tails."""
_COVERED_DEPTH, _GAP = 7.0, 0.06
"""However sure a surrogate is, it must have been tried wherever the log density is within this of
its top. No such place may be further than √(this × dimensions) of its units from a known point."""
_MOST_POINTS, _MOST_ROUNDS = 150, 30
"""The most points, for each θ and one more. An evidence that these have not taught the surrogate is
not smooth in its coordinates, and takes plain importance sampling instead (direct.py)."""
_PILOT, _FIRST_CLOUD, _LAST_CLOUD = 1024, 4096, 60_000
"""The points from each part of the proposal: at first, and at the end; and the most in all."""
_LARGE, _FAR_GUIDE = 10_000, 3.0
"""From this many rows on, a guide is checked, and dropped if it is more than this many sds off."""
_LONG_TAIL = 8.0
"""σ has a long tail if its moments end below this power."""
_NEGLIGIBLE = 8.0
"""The method may fail at a θ whose log density is this far down."""


def by_surrogate(target: Target) -> Design:
    """The design of a model with two or more hyperparameters."""
    if target.guide and may_have_several(target):
        # The guide could lack a mode that the method has.
        target = target.under(target.conditional)
    evidence = Evidence(target)
    if _misguided(evidence):
        evidence = Evidence(target := target.under(target.conditional))
    proposal, size = Proposal(evidence.peaks, target.seed), _PILOT
    units, efficiency, first = _begin(evidence, proposal), 0.0, True
    log_total = -math.inf
    for _ in range(_MOST_ROUNDS):
        evidence.fit(units)
        cloud = Cloud(target, proposal, size)
        seen = evidence.predict(cloud.theta.T)
        if not np.isfinite((seen.log_evidence + cloud.log_prior).max()):
            break
        cloud.weigh(seen.log_evidence)
        if first and 1.3 * efficiency < (efficiency := cloud.efficiency()) < _EFFICIENT:
            # The curvature at the mode was a poor guess. Spend no fits until the cloud is right.
            error, added = math.inf, True
        else:
            (error, added), first = _refine(evidence, cloud, seen, first), False
        fine = size >= _FIRST_CLOUD and cloud.error() < _SAMPLING_TOLERANCE * _slack(target)
        if not added and (fine or len(cloud.weights) > _LAST_CLOUD):
            return _design(evidence, cloud, seen, math.hypot(error, cloud.error()))
        if len(evidence.cheap.nodes) > _MOST_POINTS * (len(target.powers) + 1):
            break
        cloud.adapt_proposal()
        units = evidence.coordinates.units(seen.raw, cloud.blend)
        moved, log_total = abs(cloud.log_total - log_total), cloud.log_total
        if min(cloud.error(), moved) > _ASTRAY:
            continue
        if not added and size >= _FIRST_CLOUD:
            cloud.widen_proposal()
            size *= 2 if len(proposal.parts) > 2 else 1
        elif not added or error < 2 * TOLERANCE * _slack(target):
            size = max(size, _FIRST_CLOUD)
    return by_sampling(target, evidence.peaks)


def _misguided(evidence: Evidence) -> bool:
    """Whether the guide's mode is so far from the method's that the method is quicker without it.

    That happens on large data, where sds are small, and with few θ, where the guide saves little.
    """
    target, peak = evidence.target, evidence.peaks[0]
    if not target.guide or len(peak.theta) > 3 or len(target.model.response) < _LARGE:
        return False
    centre = target(peak.theta, None)
    gap, steps = (
        centre.log_density - peak.node.log_density,
        np.linalg.cholesky(np.linalg.inv(peak.curvature)).T,
    )
    slopes = [
        target(theta, centre.state).log_density
        - evidence.cheap(theta, peak.node.state).log_density
        - gap
        for theta in peak.theta + steps
    ]
    return math.hypot(*slopes) > _FAR_GUIDE


def _slack(target: Target) -> float:
    """The factor on both tolerances: 2 for a dear approximation in four or more dimensions.

    There halving the error doubles the cost, and the approximation's own error is as large.
    """
    return 2.0 if target.guide and len(target.powers) > 3 else 1.0


def _begin(evidence: Evidence, proposal: Proposal) -> Units:
    """Spread a few points around each mode, and give the surrogate's first units."""
    first, count = [], len(proposal.origin)
    for peak, part in zip(evidence.peaks, proposal.parts, strict=True):
        moves = part.place(proposal.standard(128)).T - peak.theta
        first.append(peak.theta + moves.clip(-_FIRST_REACH, _FIRST_REACH))
        for theta in first[-1][: _FIRST_POINTS * count]:
            evidence.cheap.attempt(theta, peak.node.state)
    return evidence.coordinates.units(evidence.coordinates(np.vstack(first)), None)


def _refine(evidence: Evidence, cloud: Cloud, seen: Prediction, first: bool) -> tuple[float, bool]:
    """The error that the surrogates' doubt leaves, and whether points were added for it.

    If the log evidence is off by e(θ), each mean or sd is off by Σ influence × e over the cloud.
    A few hundred of the cloud's points stand for that sum, and the new points are among them.
    """
    count, known = len(cloud.theta), len(evidence.cheap.nodes)
    chance = np.sqrt(np.abs(cloud.influence).max(axis=0))
    chosen, stand_for = _subsample(chance, max(128, known, 40 * count))
    influence, mass = cloud.influence[:, chosen] * stand_for, cloud.weights[chosen] * stand_for
    theta, points = cloud.theta.T[chosen], seen.points.take(chosen)
    depth = evidence.target.depth(cloud.log_density[chosen], theta)
    importance, alive = np.exp(-_TEMPER * depth), np.flatnonzero(depth < _COVERED_DEPTH)

    def spread(doubt: Floats, effects: Floats) -> float:
        return math.sqrt(max(np.sum(effects @ doubt * effects, axis=-1).max(), 0.0))

    def wanted(layer: Layer, least: int, allowed: float) -> tuple[float, list[int]]:
        doubt, (of_evidence, of_fixed) = layer.doubt(points), layer.scales(sd)
        error = max(of_evidence * spread(doubt, influence), of_fixed * spread(doubt, mass))
        if error <= allowed:
            return error, alive[uncovered(layer.known, points.take(alive), _GAP * count)].tolist()
        growth = _GROWTH * min(1.0, 0.3 + math.log(error / allowed)) * len(layer.coefficients)
        return error, least_sure(doubt, importance, max(least, int(growth))).tolist()

    tolerance = TOLERANCE * min(max(_slack(evidence.target), known / (_PATIENCE * count)), 4.0)
    sd, dear_error = np.exp(evidence.surrogate.level[1:].reshape(3, -1)[1]), 0.0
    dear: list[int] = []
    if evidence.difference:
        dear_error, dear = wanted(evidence.difference, count + 1, tolerance)
    elif evidence.target.guide:
        dear_error = math.inf
        # More points than the trend has parts, or leaving one out would show nothing.
        size = len(points.trend) + count + 2
        dear = least_sure(points.covariance(points), importance**2, size).tolist()
    # While the difference may still move the posterior, the guide need be known no better than it.
    error, cheap = wanted(evidence.surrogate, 2 * count, max(tolerance, dear_error))
    masses = np.bincount(seen.nearest, cloud.weights)
    if first and not cheap + dear and masses @ masses > 1 / (3 * count):
        # The fixed effects are mixed over the known points, so a few must not have all the mass.
        cheap = least_sure(evidence.surrogate.doubt(points), importance**3, 4 * count).tolist()
    new = list(dict.fromkeys(dear + cheap))
    if new:
        evidence.add(theta[new], points.take(new), len(dear))
    return math.hypot(error, dear_error), bool(new)


def _design(evidence: Evidence, cloud: Cloud, seen: Prediction, error: float) -> Design:
    """The known points that the cloud has mass around, each weighted by about that mass."""
    for theta, failed in evidence.cheap.failures + evidence.dear.failures:
        prior = evidence.target.prior.log_density(theta.tolist())
        density = evidence.predict(theta[None]).log_evidence[0] + prior
        if density > cloud.log_density.max() - _NEGLIGIBLE:
            raise failed
    masses = np.bincount(seen.nearest, cloud.weights).astype(float)
    matters = (np.bincount(seen.nearest, cloud.blend) > 1e-7) & (masses > 0)
    kept, live = (
        np.flatnonzero(matters),
        np.flatnonzero(matters[seen.nearest] & (cloud.weights > 0)),
    )
    nodes, owner = evidence.nodes(kept), (np.cumsum(matters) - 1)[seen.nearest[live]]
    # The first points of each part do, unless a long tail in σ carries a fixed effect's variance.
    used = _PILOT if evidence.target.tails.min() > _LONG_TAIL else cloud.size
    early = np.flatnonzero(live % cloud.size < used)
    mean, log_sd, _ = np.split(evidence.table(seen.points.take(live[early]))[:, 1:], 3, axis=1)
    shares = cloud.weights[live[early]] * cloud.size / used
    weights = _calibrated(nodes, masses[kept], owner[early], shares, mean, np.exp(log_sd))
    cells = Cells(cloud.theta[:, live].T, owner, cloud.weights[live] / weights[owner])
    log_volume = np.log(weights) + cloud.log_total - [node.log_density for node in nodes]
    theta = np.array(evidence.cheap.theta)[kept]
    return Design.of_cells(theta, log_volume, nodes, cells, cloud.tail_warnings(), error)


def _calibrated(
    nodes: list[Node], masses: Floats, owner: Ints, weights: Floats, means: Floats, sds: Floats
) -> Floats:
    """Positive weights near `masses`, under which the fixed effects' means and variances are right.

    A node stands for the points of the cloud that it owns, where the answers differ a little from
    its own. Some such points, with their `owner`, `weights`, `means` and `sds`, show by how much.
    """
    mean, sd = np.array([(node.mean, node.sd) for node in nodes]).swapaxes(0, 1)
    centre = masses @ mean
    variance = masses @ ((mean - centre) ** 2 + sd**2)

    def moments(mean: Floats, sd: Floats) -> Floats:
        z = (mean - centre) / np.sqrt(variance)
        return np.hstack([z, (z**2 + sd**2 / variance) / 2])

    own = moments(mean, sd)
    return calibrated(masses, own, masses @ own + weights @ (moments(means, sds) - own[owner]))


def _subsample(chance: Floats, size: int) -> tuple[Ints, Floats]:
    """At most `size` points, chosen in proportion to `chance`; and how many each stands for."""
    # Equal strides along a Sobol sequence would all land in one slab of it, so shuffle it first.
    order, chance = _shuffled(len(chance)), chance / chance.sum()
    picked = order[choose(chance[order], size, np.random.default_rng(0))]
    chosen, copies = np.unique(picked, return_counts=True)
    return chosen, copies / (size * chance[chosen])


@lru_cache(maxsize=8)
def _shuffled(size: int) -> Ints:
    return np.random.default_rng(0).permutation(size)
