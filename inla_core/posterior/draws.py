"""Joint draws from a posterior."""

from collections.abc import Callable
from numbers import Integral
from typing import Any, NamedTuple

from inla_core.errors import InputError
from inla_core.numerics.arrays import Floats


class Draws(NamedTuple):
    """Joint draws from a posterior, with one draw in each row of every array.

    Attributes:
        fixed: The fixed effects, shaped (draw, effect).
        theta: The hyperparameters on the internal scale, shaped (draw, hyperparameter).
        effects: For each term, its random effects, shaped (draw, level, effect).
    """

    fixed: Floats
    theta: Floats
    effects: tuple[Floats, ...]

    def take(self, rows: Any) -> "Draws":
        """The draws that `rows` picks out: a slice, a mask or indices."""
        return Draws(self.fixed[rows], self.theta[rows], tuple(u[rows] for u in self.effects))


Sampler = Callable[[int, int], Draws]
"""From a number of draws and a seed to the draws: `Posterior.sample`."""


def check_draws(draws: int, seed: int) -> None:
    """Raise InputError unless these are a usable number of draws and a seed."""
    if not isinstance(draws, Integral) or not 2 <= draws <= 1_000_000:
        raise InputError(f"draws must be a whole number from 2 to 1,000,000, not {draws!r}")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"the seed must be a whole number, 0 or more, not {seed!r}")
