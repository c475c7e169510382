"""Transformations that take their constants from the fitted rows, and keep them for new rows.

`poly`, `bs` and `ns` give the columns that R's functions of those names give.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from inla_core.errors import InputError
from inla_core.formula.functions import SUMMARIES, arguments
from inla_core.formula.syntax import Node
from inla_core.limits import check_limit
from inla_core.numerics.arrays import Floats

MAX_DEGREE = 20
"""Of a polynomial or spline. Beyond it, powers lose most of a double's digits."""
_INWARD = 1 / 8
"""A quantile that falls on a boundary knot moves this share of the way to the next, as in R 4.3."""


@dataclass(frozen=True)
class _Line:
    centre: float
    scale: float

    def __call__(self, x: Floats) -> Floats:
        return (x - self.centre) / self.scale


@dataclass(frozen=True)
class _Constant:
    value: float

    def __call__(self, x: Floats) -> Floats:
        return np.full(len(x), self.value)


@dataclass(frozen=True)
class _Polynomials:
    """The three-term recurrence pₖ₊₁ = ((x − aₖ) pₖ − bₖ pₖ₋₁) / cₖ, from p₀ = `first`."""

    first: float
    recurrence: list[tuple[float, float, float]]

    def __call__(self, x: Floats) -> Floats:
        columns = [np.zeros(len(x)), np.full(len(x), self.first)]
        for a, b, c in self.recurrence:
            columns.append(((x - a) * columns[-1] - b * columns[-2]) / c)
        return np.column_stack(columns[2:])


@dataclass(frozen=True)
class Spline:
    """Combinations of B-splines.

    Attributes:
        knots: All of them, with each boundary knot `degree` + 1 times.
        mixing: A row for each B-spline, and a column for each column of the basis.
        degree: That of the pieces.
        natural: Whether it goes on in a straight line past the boundary, and not as its last piece.
    """

    knots: Floats
    mixing: Floats
    degree: int
    natural: bool

    def __call__(self, x: Floats) -> Floats:
        curve = BSpline(self.knots, self.mixing, self.degree)
        if not self.natural:
            return curve(x)
        inside = np.clip(x, self.knots[0], self.knots[-1])
        return curve(inside) + (x - inside)[:, None] * curve(inside, nu=1)


def learn(call: Node, x: Floats) -> Callable[[Floats], Floats]:
    """The transformation that `call` stands for, with its constants taken from the values `x`."""
    name, options = call.value, arguments(call)[1]
    if name in SUMMARIES:
        return _Constant(float(SUMMARIES[name](x)))
    if name in ("bs", "ns"):
        return _spline(call, x, options)
    if name == "poly":
        return _polynomials(call, x, options)
    if not options.get("center", True):
        raise InputError(f"{call.label} is not supported. Divide by a number, as in I(x / 10)")
    scaled = name != "center" and options.get("scale", True)
    if scaled and x.min() == x.max():
        raise InputError(f"{call.label} has no scale, since its values are all equal. Remove it")
    return _Line(x.mean(), x.std() if scaled else 1.0)


def _check_size(call: Node, x: Floats, degree: float, width: float, least: float) -> None:
    if not (1 <= degree <= MAX_DEGREE and float(degree).is_integer()):
        raise InputError(f"{call.label} needs a whole degree from 1 to {MAX_DEGREE}")
    if width < least or not float(width).is_integer():
        raise InputError(f"{call.label} needs a whole df of {least:g} or more")
    check_limit("fixed effects", width)
    check_limit("fixed design cells (rows × fixed effects)", width * len(x))
    if (distinct := len(np.unique(x))) <= width:
        raise InputError(f"{call.label} needs over {width:g} distinct values, and has {distinct}")


def _polynomials(call: Node, x: Floats, options: dict[str, Any]) -> _Polynomials:
    """Plain powers, or those that are orthonormal over the fitted rows."""
    degree = options.get("degree", 1)
    _check_size(call, x, degree, degree, 1)
    if options.get("raw"):
        return _Polynomials(1.0, [(0.0, 0.0, 1.0)] * int(degree))
    first, recurrence, length = len(x) ** -0.5, [], 0.0
    before, last = np.zeros(len(x)), np.full(len(x), first)
    for _ in range(int(degree)):
        centre = float(x @ last**2)
        following = (x - centre) * last - length * before
        recurrence.append((centre, length, length := float(np.linalg.norm(following))))
        before, last = last, following / length
    return _Polynomials(first, recurrence)


def _spline(call: Node, x: Floats, options: dict[str, Any]) -> Spline:
    natural, whole = call.value == "ns", options.get("intercept", False)
    degree = options.get("degree", 3)
    least = (1 if natural else degree) + whole
    inner = np.sort(np.ravel(options.get("knots", ())))
    width = least + len(inner) if "knots" in options else options.get("df", least)
    if options.get("df", width) != width:
        raise InputError(
            f"in {call.label}, the knots give df={width:g}. Give df= or knots=, and name degree=, "
            "since the third argument is the knots, as in R"
        )
    _check_size(call, x, degree, width, least)
    ends = np.sort(options.get("Boundary.knots", (x.min(), x.max())))
    if len(ends) != 2 or not ((x >= ends[0]) & (x <= ends[1])).any() or ends[0] == ends[1]:
        raise InputError(f"{call.label} needs two Boundary.knots, with data between them")
    if "knots" not in options:
        inner = _quantile_knots(x[(x >= ends[0]) & (x <= ends[1])], ends, int(width - least))
    if ((inner <= ends[0]) | (inner >= ends[1])).any():
        raise InputError(f"the knots of {call.label} must lie between {ends[0]:g} and {ends[1]:g}")
    degree = int(degree)
    knots = np.sort(np.concatenate([inner, np.repeat(ends, degree + 1)]))
    mixing = np.eye(len(knots) - degree - 1)[:, 0 if whole else 1 :]
    if natural:
        # Keep the combinations whose second derivative is zero at both ends.
        bends = BSpline(knots, mixing, degree)(ends, nu=2)
        mixing = mixing @ np.linalg.qr(bends.T, mode="complete")[0][:, 2:]
    return Spline(knots, mixing, degree, natural)


def _quantile_knots(x: Floats, ends: Floats, count: int) -> Floats:
    knots = np.quantile(x, np.linspace(0, 1, count + 2)[1:-1])
    for end, other in (ends, ends[::-1]):
        gaps = np.append(knots[knots != end], other) - end
        knots[knots == end] += _INWARD * gaps[np.argmin(np.abs(gaps))]
    return knots
