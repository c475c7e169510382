"""The bar that chains must clear, measured by ArviZ."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from inla_core.numerics.arrays import Floats
from reference_mcmc.engine import load_libraries

R_HAT_LIMIT = 1.01


@dataclass(frozen=True)
class Diagnostics:
    """The worst of each over the parameters.

    All three are computed from ranks, so a hyperparameter has the same ESS on every scale. Only
    R-hat's folded half depends on the scale, and it is taken on each.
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
    load_libraries()
    import arviz

    tails = (0.05, 0.95)
    return Diagnostics(
        r_hat=float(np.max([arviz.rhat(draws) for draws in every_scale.values()])),
        ess_bulk=float(np.min([arviz.ess(draws, method="bulk") for draws in internal.values()])),
        ess_tail=float(
            np.min([arviz.ess(d, method="tail", prob=tails) for d in internal.values()])
        ),
        divergences=divergences,
    )


def monte_carlo_errors(draws: Floats) -> tuple[float, float]:
    """The standard errors of the mean and of the sd."""
    load_libraries()
    import arviz

    # The delta method on the variance: ArviZ 0.23's own method="sd" fails under NumPy 2.4.
    mean, variance = (
        np.asarray(arviz.mcse(values, method="mean")).item()
        for values in (draws, (draws - draws.mean()) ** 2)
    )
    return mean, variance / (2 * float(draws.std()))
