"""From a method's answers at each θ to what a user reads: marginals, draws and predictions."""

from inla_core.posterior.draws import Draws
from inla_core.posterior.posterior import Posterior

__all__ = ["Draws", "Posterior"]
