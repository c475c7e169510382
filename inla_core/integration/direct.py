"""Importance sampling over θ with the method itself at every point.

It takes thousands of fits, where the surrogate takes tens. It is the last resort for an evidence
that the surrogate could not learn, since it asks nothing of the evidence's shape.
"""

from collections.abc import Sequence

import numpy as np

from inla_core.integration.cloud import Cloud
from inla_core.integration.design import Cells, Design, Target
from inla_core.integration.peak import Peak
from inla_core.integration.proposal import Proposal

_SIZES = (256, 512, 1024, 2048, 4096)
"""The points from each part of the proposal in each round. The proposal is fitted anew between
them, and the last two rounds each add a part for the tail that is least well known."""
_ENOUGH = 0.02
"""The estimated error in any mean or sd, in sds, at which it stops."""
_FARTHEST, _NO_PRIOR_MASS = 25.0, 200.0
"""Beyond this distance from every mode, or this fall in the log prior, a point has no mass and Q
may be numerically singular. It is left out."""


def by_sampling(target: Target, peaks: Sequence[Peak]) -> Design:
    """The design of a model with these modes."""
    proposal, modes = Proposal(peaks, target.seed), np.array([peak.theta for peak in peaks])
    start = target(peaks[0].theta, None)
    lowest = min(peak.node.log_prior for peak in peaks) - _NO_PRIOR_MASS
    for size in _SIZES:
        cloud = Cloud(target, proposal, size)
        theta, evidence, nodes = cloud.theta.T, np.full(len(cloud.log_prior), -np.inf), []
        near = np.abs(theta[:, None] - modes).max(axis=2).min(axis=1) < _FARTHEST
        for k in (kept := np.flatnonzero(near & (cloud.log_prior > lowest))):
            nodes.append(node := target(theta[k], start.state))
            evidence[k], node.state = node.log_evidence + node.correction, None
        if cloud.weigh(evidence).error() < _ENOUGH and size > _SIZES[2]:
            break
        cloud.adapt_proposal()
        if size >= _SIZES[2]:
            cloud.widen_proposal()
    cells = Cells(theta[kept], np.arange(len(kept)), np.ones(len(kept)))
    warnings = cloud.tail_warnings(np.ptp(modes, axis=0).max() + 0.8 * _FARTHEST)
    return Design.of_cells(
        theta[kept], cloud.log_volume[kept], nodes, cells, warnings, cloud.error()
    )
