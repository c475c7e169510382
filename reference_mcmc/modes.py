"""Where chains start, and how they cross between distant modes of θ.

Given θ the posterior is log-concave, so only θ can have several modes. The usual case is a
variance with one mode where the data put it, and another at its prior's peak, where the term is
switched off. A chain stays in the mode that it starts in.

So chains start from places that the data's scale and the priors give, whatever any fit says. From
those places we also climb the Laplace approximation of p(θ | y), by a search that shares nothing
with the core's. If that finds several modes, the valley between them is filled: the chains sample
the posterior times exp(lift(θ)), which lets them walk across, and their draws are then weighted by
exp(−lift). This is umbrella sampling (Torrie and Valleau 1977). The approximation only shapes the
lift. The weight of each mode comes from the chains, and if they fail to cross, R-hat shows it.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize

from inla_core import FitError, Model
from inla_core.latent.laplace import Laplace
from inla_core.model.hyperprior import Hyperprior, initial_theta
from inla_core.numerics.arrays import Floats

LIFT_SPACING = 0.1
"""The lift is a staircase of logistic steps this far apart in θ, each half as wide as that."""
_NEAR = 2.5
"""Chains cross this distance in θ by themselves, so nothing nearer is searched."""
_NEGLIGIBLE = 12.0
"""A mode whose log density is this far below the best holds too little mass for any chain."""
_STRIDE = 1.0
"""A climb moves no θ by more than this at a time, so that it cannot step over a mode."""
_MOST_STRIDES = 60
"""A climb or a walk gives up after this many: a factor of 10¹³ in an sd."""
_PROFILE_STEP = 0.5
"""A mode that a prior's peak can rival is a weak one, and is no narrower than this can resolve."""
_VALLEY_MASS = 1.0
"""The filled valley holds at most this much, beside the posterior's 1."""
_LOWEST = -1e12
"""Stands for the log density where the approximation fails."""


class Valley(NamedTuple):
    """The stretch of one θ that covers several modes.

    Attributes:
        axis: Which θ.
        grid: Its values, LIFT_SPACING apart.
        lift: What is added to the log density at each. It is highest in the valley.
        density: About what the chains then sample, up to a constant.
        ridge: Where the other θ peak at each, less their place at the first: (values, θ).
    """

    axis: int
    grid: Floats
    lift: Floats
    density: Floats
    ridge: Floats


class Survey(NamedTuple):
    """What is known before any chain has run.

    Attributes:
        starts: Two or more values of θ for chains to start from.
        valleys: Empty if there is a single mode.
    """

    starts: list[Floats]
    valleys: list[Valley]


class _Surface:
    """The Laplace approximation of log p(θ | y)."""

    def __init__(self, model: Model):
        self.laplace, self.prior = Laplace(model), Hyperprior(model)
        self.last: Floats | None = None

    def __call__(self, theta: Floats) -> float:
        try:
            node = self.laplace(theta, self.last)
        except (FitError, OverflowError):
            self.last = None
            return _LOWEST
        self.last = node.state
        return max(_LOWEST, node.log_evidence + self.prior.log_density(theta))

    def climb(self, theta: Floats, held: int | None = None) -> tuple[float, Floats]:
        """The height and the place of the nearest peak, with the θ numbered `held` kept still."""
        reach = np.where(np.arange(len(theta)) == held, 0.0, _STRIDE)
        if not reach.any():
            return self(theta), theta
        for _ in range(_MOST_STRIDES):
            box = np.column_stack([theta - reach, theta + reach])
            options = {"eps": 0.01, "gtol": 0.05, "maxiter": 8, "maxls": 4}
            found = minimize(lambda t: -self(t), theta, bounds=box, options=options)
            moved, theta = np.abs(found.x - theta).max(), found.x
            if moved < _STRIDE / 2:
                break
        return -found.fun, theta

    def walk(self, theta: Floats, axis: int, grid: Floats) -> Floats:
        """For each value of one θ in `grid`, a row of the height and the place of the peak."""
        peaks = np.empty((len(grid), 1 + len(theta)))
        first = int(np.argmin(np.abs(grid - theta[axis])))
        for places in (range(first, len(grid)), range(first - 1, -1, -1)):
            here = theta.copy()
            for place in places:
                here[axis] = grid[place]
                height, here = self.climb(here, axis)
                peaks[place] = height, *here
        return peaks


def survey(model: Model, fitted: Floats) -> Survey:
    """Starts for the chains, and any valleys between modes that hold mass.

    Args:
        model: The model.
        fitted: The θ of an approximate fit. It is one more place to climb from, and no start.
    """
    on = initial_theta(model)
    of_terms = np.arange(len(on)) < sum(len(term.hyperparameters) for term in model.terms)
    # With one row to a level, a term can take the place of the residual, which is then off.
    peaks = Hyperprior(model).modes
    starts = [on, np.where(of_terms, peaks, on)]
    far = np.flatnonzero(np.abs(peaks - fitted) > _NEAR)
    if not len(far) and np.all(np.abs(on - fitted) <= _NEAR):
        return Survey(starts, [])
    surface = _Surface(model)
    one_off = [np.where(np.arange(len(on)) == axis, peaks, on) for axis in far]
    places = dict.fromkeys(tuple(place) for place in (fitted, *starts, *one_off))
    climbed = {place: surface.climb(np.array(place)) for place in places}
    ranked = sorted(climbed.values(), key=lambda peak: -peak[0])
    floor = ranked[0][0] - _NEGLIGIBLE
    modes: list[Floats] = []
    for height, theta in ranked:
        if height > floor and all(np.abs(theta - mode).max() > _NEAR for mode in modes):
            modes.append(theta)
    if len(modes) == 1:
        # A chain would be stuck for good at a negligible mode, so none starts beside one.
        sound = [start for start in starts if climbed[tuple(start)][0] > floor]
        return Survey((2 * (sound or modes))[:2], [])
    axes = sorted({int(np.argmax(np.abs(mode - modes[0]))) for mode in modes[1:]})
    return Survey(modes, [_valley(surface, modes, axis) for axis in axes])


def _valley(surface: _Surface, modes: list[Floats], axis: int) -> Valley:
    """Fill the profile of one θ to a level, from its first mode to its last."""
    low, high = min(mode[axis] for mode in modes), max(mode[axis] for mode in modes)
    coarse = np.arange(low - 2 * _NEAR, high + 2 * _NEAR, _PROFILE_STEP)
    walks = np.array([surface.walk(mode, axis, coarse) for mode in modes])
    heights, *places = walks[walks[..., 0].argmax(axis=0), np.arange(len(coarse))].T
    grid = np.arange(coarse[0], coarse[-1], LIFT_SPACING)
    # A cliff in a tail is cut off, or the spline would ring. No valley is that deep.
    inside = (coarse >= low) & (coarse <= high)
    log_density = CubicSpline(coarse, np.maximum(heights, heights[inside].min() - 40))(grid)
    log_density -= np.logaddexp.reduce(log_density) + np.log(LIFT_SPACING)
    shortfall = np.maximum(np.log(_VALLEY_MASS / (high - low)) - log_density, 0)
    # Beyond the outer modes the lift stays level, so the tails keep their shape.
    lift = np.interp(np.clip(grid, low, high), grid, shortfall)
    ridge = np.array([np.interp(grid, coarse, each - each[0]) for each in places]).T
    return Valley(axis, grid, lift, np.exp(log_density + lift), ridge)
