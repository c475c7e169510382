"""Random walks of the first and second order, which smooth over a time or a covariate.

With D the matrix of first or second differences, the structure is K = DᵀD and Q₀ = τ g K. K is
singular, and the effects are held orthogonal to its null space: the constant, and for a
second-order walk that is not cyclic, the line too. Their covariance is then K⁺/(τ g). g is the
geometric mean of K⁺'s diagonal, so σ is a typical effect's sd at any length (Sørbye and Rue 2014).

K's condition number grows like n⁴ for the second order. So g and |K| come from closed forms and
running sums, never from a factorisation, and the length has a limit.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from inla_core.errors import InputError
from inla_core.formula import INTERCEPT, TermColumns, TermForm
from inla_core.limits import check_limit
from inla_core.model.terms.base import Places, Remarks, Term, slotted, whole_times
from inla_core.numerics.arrays import Floats, Ints, frozen_floats

LONGEST_RW2 = 20_000
"""The most steps of a second-order walk. Past it, rounding in Q₀ begins to show in a fit."""

_OPTIONS = ("cyclic", bool), ("bins", float)


@dataclass(frozen=True, eq=False)
class RandomWalk(Term):
    """What `RW1` and `RW2` share. Its levels are the times, or the middles of the bins.

    Attributes:
        cyclic: Whether the first level follows the last, as with the days of a year.
        span: If the covariate is binned, its least and greatest value.
        order: The order of the differences that are independent.
    """

    cyclic: bool = False
    span: tuple[float, float] | None = None
    order: ClassVar[int]
    unit, smooth = "step", True

    def __post_init__(self) -> None:
        super().__post_init__()
        name, fewest = f"{self.kind}({self.group})", 3 if self.cyclic else self.order + 1
        if len(self.levels) < fewest or len(self.effects) != 1:
            raise InputError(f"{name} needs one effect, and {fewest} or more times or bins")
        if self.order == 2 and len(self.levels) > LONGEST_RW2:
            raise InputError(
                f"{name} has {len(self.levels):,} steps, and the limit is {LONGEST_RW2:,}. "
                f"Take longer steps, as in {self.kind}({self.group}, bins=1000)"
            )

    @classmethod
    def from_times(
        cls, group: str, times: ArrayLike, cyclic: bool = False, bins: float | None = None
    ) -> Self:
        """A walk with an effect at every whole time from the first to the last, or for each bin.

        Args:
            group: The name of the time or covariate.
            times: Each row's time, a whole number unless there are `bins`.
            cyclic: Whether the first time follows the last.
            bins: How many bins of equal width to cut the range of `times` into.
        """
        name, span = f"{cls.kind}({group})", None
        times = frozen_floats(times, f"the time of {name}", (None,))
        if bins is None:
            whole = whole_times(name, times, "Give the time in steps, or add bins=30")
            check_limit("random effects", times.max() - times.min() + 1)
            index, levels = whole - whole.min(), np.arange(whole.min(), whole.max() + 1)
        else:
            if not bins >= 2 or bins % 1:
                raise InputError(f"in {name}, bins must be a whole number, 2 or more, not {bins:g}")
            check_limit("random effects", bins)
            span = low, high = float(times.min()), float(times.max())
            if low == high:
                raise InputError(f"{group} is {low:g} in every row, so {name} has nothing to bin")
            index = _bins(times, span, int(bins)).astype(np.int64)
            levels = low + (high - low) * (np.arange(bins) + 0.5) / bins
        return cls(group, index, levels, np.ones((len(times), 1)), (INTERCEPT,), cyclic, span)

    @classmethod
    def from_columns(cls, columns: TermColumns) -> Self:
        times = columns.groups.levels[columns.groups.codes]
        return cls.from_times(columns.name, times, **columns.options)

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        return (f"log_prec[{self.group}]",)

    @cached_property
    def _null_space(self) -> Floats:
        """An orthonormal basis of K's null space, in rows."""
        count = len(self.levels)
        line = np.arange(count) - (count - 1) / 2
        basis = np.array([np.ones(count), line][: 1 if self.cyclic else self.order])
        return basis / np.linalg.norm(basis, axis=1, keepdims=True)

    @cached_property
    def _structure(self) -> tuple[Ints, Ints, Ints, list[float]]:
        count, stencil = len(self.levels), np.diff(np.eye(self.order + 1), self.order, axis=0)[0]
        rows = np.arange(count if self.cyclic else count - self.order).repeat(len(stencil))
        along = np.arange(len(rows)) % len(stencil)
        differences = sparse.csr_array((stencil[along], (rows, (rows + along) % count)))
        return slotted(differences.T @ differences)

    def _eigenvalues(self) -> Floats:
        """Of a cyclic K, at the frequencies 1 to n − 1."""
        count = len(self.levels)
        return (2 * np.sin(np.pi * np.arange(1, count) / count)) ** (2 * self.order)

    def _summed(self, values: Floats) -> Floats:
        """L values, for L the running sum taken `order` times, which undoes the differences."""
        for _ in range(self.order):
            values = np.cumsum(values, axis=-1)
        return values

    @cached_property
    def scale(self) -> float:
        """g, the geometric mean of the diagonal of K⁺."""
        count, null = len(self.levels), self._null_space
        if self.cyclic:
            return float(np.sum(1 / self._eigenvalues()) / count)
        # K⁺ = P L Lᵀ P, with P the projection that removes the null space.
        across = self._summed(self._summed(null[:, ::-1])[:, ::-1])
        variances = np.cumsum(np.arange(1.0, count + 1) ** (2 * self.order - 2))
        variances += np.sum(null * (across @ null.T @ null - 2 * across), axis=0)
        return math.exp(np.log(variances).mean())

    def pattern(self) -> tuple[Ints, Ints, Ints]:
        return self._structure[:3]

    def precision(self, theta: Sequence[float]) -> tuple[list[float], float]:
        count = len(self.levels)
        # With three bits to spare, its multiples by K's small integers are exact, so that Q₀'s rows
        # still sum to zero. A rounding error there would act as a ridge on every effect.
        fraction, exponent = math.frexp(math.exp(theta[0]) * self.scale)
        factor = math.ldexp(round(fraction * 2**50), exponent - 50)
        if self.cyclic:
            product = count ** (2 * self.order)
        else:
            product = count if self.order == 1 else count**2 * (count**2 - 1) // 12
        rank = count - len(self._null_space)
        log_det = rank * (theta[0] + math.log(self.scale)) + math.log(product)
        return [factor * value for value in self._structure[3]], log_det

    def constraints(self) -> sparse.csr_array:
        return sparse.csr_array(self._null_space)

    def draw(self, theta: Sequence[float], rng: np.random.Generator) -> Floats:
        walk: Floats = rng.standard_normal(len(self.levels))
        if self.cyclic:
            gains = np.append(0.0, self._eigenvalues() ** -0.5)
            walk = np.fft.ifft(np.fft.fft(walk) * gains).real
        else:
            walk = self._summed(walk)
            walk -= self._null_space @ walk @ self._null_space
        return walk[:, None] * math.exp(-theta[0] / 2) / math.sqrt(self.scale)

    def description(self) -> dict[str, Any]:
        return {"cyclic": self.cyclic}

    def remarks(self) -> Remarks:
        if not self.cyclic:
            return Remarks()
        low, high = self.span or self.levels[[0, -1]]
        period = high - low + (self.span is None)
        note = (
            f"{self.written[0]} has the period {period:.12g}, as its rows run from {low:.12g} to "
        )
        return Remarks((f"{note}{high:.12g}.",))

    def locate(self, columns: TermColumns) -> Places:
        times, count = columns.groups.levels[columns.groups.codes], len(self.levels)
        steps = _bins(times, self.span, count) if self.span else times - self.levels[0]
        steps = steps % count if self.cyclic else steps
        nearest = np.clip(steps, 0, count - 1)
        return Places(nearest.astype(np.int64), (steps - nearest).astype(float))

    def predicted(
        self, effects: Floats, theta: Floats, places: Places, values: Floats
    ) -> tuple[Floats, Floats]:
        """Past either end the walk goes on, from its last value, or along its last slope."""
        mean, steps = effects[:, places.level, 0], np.abs(places.distance)
        if self.order == 2:
            inner = places.level - np.sign(places.distance).astype(np.int64)
            mean = mean + steps * (mean - effects[:, inner, 0])
            steps = steps * (steps + 1) * (2 * steps + 1) / 6
        return mean, np.exp(-theta / 2) * np.sqrt(steps / self.scale)


def _bins(values: Floats, span: tuple[float, float], count: int) -> Floats:
    """Each value's bin, counted on past either end. The top of the span is in the last one."""
    low, high = span
    bins = np.floor((values - low) / (high - low) * count)
    return np.where(values <= high, np.minimum(bins, count - 1), bins)


def _lacks_line(options: Mapping[str, Any]) -> bool:
    return not options.get("cyclic", False)


class RW1(RandomWalk):
    """A first-order random walk, `rw1(t)`: the steps from each effect to the next are independent.

    The effects sum to zero. Make one with `from_times`. `RandomWalk` describes the fields.
    """

    kind, order, form = "rw1", 1, TermForm(options=_OPTIONS)


class RW2(RandomWalk):
    """A second-order random walk, `rw2(t)`: a smooth curve, whose changes of slope are independent.

    The effects sum to zero and, unless cyclic, have no linear trend, which is left to a fixed
    effect. A formula adds that effect, and `Model.from_arrays` does not. Make one with
    `from_times`.
    """

    kind, order, form = "rw2", 2, TermForm(options=_OPTIONS, trend=_lacks_line)
