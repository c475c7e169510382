"""Prior distributions, and their text form. Text is parsed and never evaluated."""

import ast
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from inla_core.errors import InputError


def _number(value: Any, what: str, positive: bool = True) -> float:
    try:
        number = math.nan if isinstance(value, str | bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number) or (positive and number <= 0):
        raise InputError(f"{what} must be a {'positive' if positive else 'finite'} number")
    if abs(number) > 1e100 or (positive and number < 1e-100):
        raise InputError(f"{what} is {number:g}, outside the usable range of 1e-100 to 1e100")
    return number


@dataclass(frozen=True, init=False)
class Normal:
    """Give the spread by name, as `var=` or `sd=`."""

    mean: float
    var: float

    def __init__(self, mean: float = 0.0, *, var: float | None = None, sd: float | None = None):
        if (var is None) == (sd is None):
            raise InputError("a normal prior takes one of var= and sd=, as in normal(0, sd=2)")
        spread = _number(var, "the variance") if sd is None else _number(sd, "the sd") ** 2
        vars(self).update(mean=_number(mean, "the mean", positive=False), var=spread)

    def __str__(self) -> str:
        return f"normal({self.mean:.15g}, var={self.var:.15g})"


@dataclass(frozen=True)
class Gamma:
    shape: float
    rate: float

    def __post_init__(self) -> None:
        vars(self).update(
            shape=_number(self.shape, "the shape"), rate=_number(self.rate, "the rate")
        )

    def __str__(self) -> str:
        return f"gamma({self.shape:.15g}, {self.rate:.15g})"


@dataclass(frozen=True)
class Exponential:
    rate: float

    def __post_init__(self) -> None:
        vars(self).update(rate=_number(self.rate, "the rate"))

    @property
    def shape(self) -> float:
        """Its shape as a gamma distribution."""
        return 1.0

    def __str__(self) -> str:
        return f"exponential({self.rate:.15g})"


@dataclass(frozen=True, init=False)
class Wishart:
    """On a 2 × 2 precision matrix P: |P|^((df − 3)/2) exp(−tr(diag(inverse_scale) P)/2)."""

    df: float
    inverse_scale: tuple[float, float]

    def __init__(self, df: float, *, inverse_scale: Any):
        if _number(df, "the degrees of freedom") <= 1:
            raise InputError("a Wishart prior on two effects needs more than 1 degree of freedom")
        if not hasattr(inverse_scale, "__len__") or len(inverse_scale) != 2:
            raise InputError("inverse_scale must be a diagonal of two numbers, as in [0.17, 0.025]")
        diagonal = tuple(_number(value, "each inverse scale") for value in inverse_scale)
        vars(self).update(df=float(df), inverse_scale=diagonal)

    def __str__(self) -> str:
        first, second = self.inverse_scale
        return f"wishart({self.df:.15g}, inverse_scale=[{first:.15g}, {second:.15g}])"


Prior = Normal | Gamma | Exponential | Wishart

_SPELLINGS: dict[str, tuple[Callable[..., Prior], str]] = {
    "normal": (Normal, "normal(mean, var=…) or normal(mean, sd=…)"),
    "gamma": (Gamma, "gamma(shape, rate)"),
    "exponential": (Exponential, "exponential(rate)"),
    "wishart": (Wishart, "wishart(df, inverse_scale=[…, …])"),
}


def parse_prior(prior: Prior | str) -> Prior:
    """Read text such as `gamma(0.5, 0.0164)`. A prior object is returned as it is."""
    if isinstance(prior, Prior):
        return prior
    usage = ", ".join(spelling for _, spelling in _SPELLINGS.values())
    try:
        with warnings.catch_warnings(action="ignore"):
            call = ast.parse(prior.strip().replace("−", "-"), mode="eval").body
        if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
            raise ValueError
        make, usage = _SPELLINGS[call.func.id.lower()]
        named = {str(word.arg): ast.literal_eval(word.value) for word in call.keywords}
        if len(named) < len(call.keywords):
            raise ValueError
        return make(*map(ast.literal_eval, call.args), **named)
    except InputError as error:
        raise InputError(f"in the prior {prior!r}, {error}") from None
    except (
        SyntaxError,
        ValueError,
        TypeError,
        KeyError,
        AttributeError,
        RecursionError,
        MemoryError,
    ):
        raise InputError(f"cannot read the prior {prior!r}. Write {usage}") from None
