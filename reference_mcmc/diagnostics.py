"""The bar that chains must clear, measured by ArviZ."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from inla_core.numerics.arrays import Floats
from reference_mcmc.libraries import load_libraries

R_HAT_LIMIT = 1.01
"""As Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021) recommend."""


@dataclass(frozen=True)
class Diagnostics:
    """The worst of each diagnostic over the parameters.

    All three are computed from ranks, so a hyperparameter has the same ESS on every scale. Only
    R-hat's folded half depends on the scale, and it is taken on each.

    Attributes:
        r_hat: The largest split R-hat, which is near 1 where the chains agree.
        ess_bulk: The smallest effective sample size (ESS) for the middle of a marginal.
        ess_tail: The smallest ESS for its 5% and 95% quantiles.
        divergences: The number of trajectories that diverged after warm-up.
    """

    r_hat: float
    ess_bulk: float
    ess_tail: float
    divergences: int

    def shortfalls(self, ess: int) -> list[str]:
        """What keeps these chains from being a reference. A NaN clears no bar."""
        checks = [
            (self.r_hat < R_HAT_LIMIT, f"R-hat {self.r_hat:.3f}"),
            (self.ess_bulk >= ess, f"bulk ESS {self.ess_bulk:.0f} of {ess}"),
            (self.ess_tail >= ess, f"tail ESS {self.ess_tail:.0f} of {ess}"),
            (self.divergences == 0, f"{self.divergences} divergences"),
        ]
        return [text for holds, text in checks if not holds]


def diagnose(
    internal: Mapping[str, Floats], every_scale: Mapping[str, Floats], divergences: int
) -> Diagnostics:
    """The worst diagnostics over the parameters.

    Args:
        internal: The draws of each fixed effect and θ, shaped (chain, draw).
        every_scale: The same, with each hyperparameter's other scales.
        divergences: The number of divergent trajectories.
    """
    load_libraries()
    import arviz

    r_hat = np.max([arviz.rhat(draws) for draws in every_scale.values()])
    bulk = np.min([arviz.ess(draws, method="bulk") for draws in internal.values()])
    tail = np.min([arviz.ess(d, method="tail", prob=(0.05, 0.95)) for d in internal.values()])
    return Diagnostics(float(r_hat), float(bulk), float(tail), divergences)


def monte_carlo_errors(draws: Floats) -> tuple[float, float]:
    """The standard errors of the mean and of the sd."""
    load_libraries()
    import arviz

    # The delta method on the variance: ArviZ 0.23's own method="sd" fails under NumPy 2.4.
    squares = (draws - draws.mean()) ** 2
    mean, variance = (np.asarray(arviz.mcse(x, method="mean")).item() for x in (draws, squares))
    return mean, variance / (2 * float(draws.std()))
