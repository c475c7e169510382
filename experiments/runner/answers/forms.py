"""The forms in which a method may give one parameter's marginal.

A short array could be draws, a mean and an sd, an interval or a few quantiles, and nothing in it
says which. So whatever might be something other than draws is refused, unless it is labelled.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from inla_core import InputError
from inla_core.numerics.arrays import Floats, frozen_floats
from inla_core.numerics.marginals import Marginal, Sampled, Tabulated

FORMS = (
    "an array of draws, a mean and sd by name ({'mean': m, 'sd': s}, or list(mean=, sd=) in R), a "
    "density in two columns x and y, or a distribution such as SciPy's"
)

SCORES = np.linspace(-7, 7, 561)
"""The normal scores at which a distribution's quantiles are read. They leave out 3e-12 of it."""
_WEIGHTS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()

_FEWEST_DRAWS = 20
"""Fewer numbers than this are taken for a summary."""
_MOST_QUANTILES = 101
"""Up to this many numbers in order, or with labels, are taken for quantiles: 0% to 100%."""
_FEWEST_POINTS = 5
"""Of a density. Fewer cannot show a peak with two tails."""
_AREA_TOLERANCE = 0.1
"""How far from 1 the area under two unlabelled columns may be, for them to be a density."""
_STEPS = 8
"""Each gap between a density's points is cut into this many, so that a coarse grid serves."""


class FromQuantiles(Tabulated):
    """A marginal from its quantiles at the normal SCORES. It is exact for a normal."""

    def __init__(self, quantiles: Floats):
        super().__init__(quantiles, _WEIGHTS, partial(_density_table, quantiles))

    def _quantile(self, p: Floats) -> Floats:
        return np.interp(ndtri(p), SCORES, self.points)

    def cdf(self, x: ArrayLike) -> Floats:
        return ndtr(np.interp(np.asarray(x, dtype=float), self.points, SCORES, -np.inf, np.inf))


def _density_table(quantiles: Floats) -> tuple[Floats, Floats]:
    x, first = np.unique(quantiles, return_index=True)
    return x, _WEIGHTS[first] / np.gradient(x)


def _refused(name: str, what: str) -> InputError:
    return InputError(f"{name} is {what}. Give {FORMS}")


def _numbers(value: Any, name: str) -> Floats:
    try:
        array = np.asarray(value)
    except ValueError:
        raise _refused(name, "a list of things of different lengths") from None
    if array.dtype.kind not in "iufO" or (array.dtype.kind == "O" and array.ndim == 0):
        raise _refused(name, f"a {type(value).__name__} that does not hold numbers")
    return frozen_floats(array.ravel(), f"the value of {name}", (None,)).reshape(array.shape)


def _spread(quantiles: Floats, name: str) -> FromQuantiles:
    if not quantiles[0] < quantiles[-1] or (quantiles[1:] < quantiles[:-1]).any():
        raise InputError(f"the marginal of {name} has no spread, or its quantiles do not rise")
    return FromQuantiles(quantiles)


def _normal(mean: Any, sd: Any, name: str) -> Tabulated:
    mean, sd = _numbers(mean, name), _numbers(sd, name)
    if mean.size != 1 or sd.size != 1 or not sd.item() > 0:
        raise InputError(f"{name} needs one mean, and one sd above 0")
    return _spread(mean.item() + sd.item() * SCORES, name)


def _density(x: Floats, y: Floats, name: str) -> Tabulated:
    """Interpolated on the log scale, on which a posterior's density is close to a parabola."""
    from scipy.interpolate import PchipInterpolator  # Slow to load, and `fit` seldom needs it.

    if x.ndim != 1 or x.shape != y.shape or len(np.unique(x)) < max(len(x), _FEWEST_POINTS):
        raise InputError(f"the density of {name} needs {_FEWEST_POINTS} or more distinct x")
    if y.min() < 0 or y.max() == 0:
        raise InputError(f"the density of {name} is negative somewhere, or zero everywhere")
    x, y = x[order := np.argsort(x)], y[order] / y.max()
    fine = np.interp(np.arange((len(x) - 1) * _STEPS + 1) / _STEPS, np.arange(len(x)), x)
    if y.min() > 0:
        density = np.exp(PchipInterpolator(x, np.log(y))(fine))
    else:
        density = np.maximum(PchipInterpolator(x, y)(fine), 0)
    weights = density * np.convolve(np.diff(fine), [0.5, 0.5])
    return Tabulated(fine, weights / weights.sum(), partial(tuple, (fine, density)))  # type: ignore[arg-type]


def _in_order(values: Floats) -> bool:
    steps = np.diff(values)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _array(array: Floats, name: str) -> Tabulated:
    """Draws in any shape, or else a density in two columns or two rows."""
    array = array.squeeze()
    lines = array if array.ndim != 2 or array.shape[0] <= array.shape[1] else array.T
    if array.ndim == 2 and array.size and lines.shape[1] >= _FEWEST_POINTS:
        x, y = lines[:2]
        curve = len(lines) == 2 and _in_order(x) and not _in_order(y) and y.min() >= 0
        if curve and abs(abs(np.trapezoid(y, x)) - 1) < _AREA_TOLERANCE:
            return _density(x, y, name)
        if any(np.ptp(line) and _in_order(line) for line in lines):
            raise _refused(name, "a table with a column in order, but not a density of area 1")
    if array.size < _FEWEST_DRAWS:
        raise _refused(name, f"too few numbers to be draws ({array.size}), and has no labels")
    if array.min() == array.max():
        raise InputError(f"the draws of {name} need at least two different values")
    if array.size <= _MOST_QUANTILES and _in_order(array.ravel()):
        raise _refused(name, f"{array.size} numbers in order, which look like quantiles")
    return Sampled(array.ravel())


def read_marginal(value: Any, name: str) -> Tabulated:
    """The marginal that `value` stands for. Raises InputError unless it is one of FORMS."""
    if isinstance(value, Tabulated):
        return value
    if isinstance(value, Marginal):
        return _spread(_numbers(value.quantile(ndtr(SCORES)), name), name)
    # SciPy's older distributions call the quantile function ppf, and its newer ones icdf.
    if quantile := getattr(value, "ppf", None) or getattr(value, "icdf", None):
        if not hasattr(value, "pdf"):
            raise _refused(name, "a distribution without a density")
        levels = ndtr(SCORES)
        return _spread(frozen_floats(quantile(levels), f"the ppf of {name}", levels.shape), name)
    labels: list[Any] = []
    if isinstance(value, Mapping) or isinstance(value, pd.DataFrame) and "x" in value:
        labels = list(value)
    elif isinstance(value, pd.Series) and len(value) <= _MOST_QUANTILES:
        labels = [label for label in value.index if isinstance(label, str | float)]
    elif isinstance(value, tuple):
        labels = list(getattr(value, "_fields", ()))
        value = dict(zip(labels, value, strict=True)) if labels else value
    if set(labels) == {"mean", "sd"}:
        return _normal(value["mean"], value["sd"], name)
    if set(labels) == {"x", "y"}:
        return _density(_numbers(value["x"], name), _numbers(value["y"], name), name)
    if labels:
        raise _refused(name, f"a summary with the labels {', '.join(map(str, labels[:8]))}")
    return _array(_numbers(value, name), name)
