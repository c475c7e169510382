"""Integration over θ: a lattice that finds its own range and step, or importance sampling."""

from inla_core.integration.design import Design, Target
from inla_core.integration.lattice import Lattice
from inla_core.integration.peak import find_peak
from inla_core.integration.scatter import scatter

__all__ = ["Design", "Target", "integrate"]

LATTICE_DIMENSIONS = 3


def integrate(target: Target) -> Design:
    """Points and weights for the posterior of θ, explored outward from its uncorrected mode."""
    peak = find_peak(target)
    if len(peak.theta) <= LATTICE_DIMENSIONS:
        return Lattice(target, peak).design()
    return scatter(target, peak)
