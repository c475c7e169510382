"""Integration over θ: points and weights for the posterior p(θ | y) ∝ p(y | θ) π(θ).

This is the outer integral of the paper's equation (3).

A method gives a `Target`, and `integrate` gives it back a `Design`. First modes.py finds the modes
that hold mass. Then one hyperparameter takes a lattice (lattice.py), and several take a surrogate
of the evidence (refinement.py). Another engine is one more file, and a line in `integrate`.
"""

from inla_core.integration.design import Design, Target
from inla_core.integration.lattice import on_lattice
from inla_core.integration.modes import find_modes
from inla_core.integration.refinement import by_surrogate

__all__ = ["Design", "Target", "integrate"]


def integrate(target: Target) -> Design:
    """Points and weights for the posterior of θ, explored outward from its uncorrected modes."""
    if len(target.model.hyperparameters) <= 1:
        return on_lattice(target, find_modes(target))
    return by_surrogate(target)
