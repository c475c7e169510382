"""How kernels are compiled, and an exp and a log that the compiler can vectorise.

Numba calls the C library's exp and log one number at a time, and those calls are most of a fit.
The versions here are branch-free arithmetic, good to a few units in the last place.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import intrinsic

from inla_core.numerics.cache import keep_in_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba's cache sees edits to a kernel's own file alone. Kernels call across files only into these,
# so their hash goes into every cache's name.
_SHARED = ("numerics/compiled.py", "numerics/dense.py")
_STAMP = hashlib.sha256(
    b"".join((Path(__file__).parents[1] / name).read_bytes() for name in _SHARED)
).hexdigest()[:8]


def _compile(function: Function, **options: Any) -> Function:
    function.__qualname__ += f"_{_STAMP}"
    compiled = numba.njit(error_model="numpy", **options)(function)
    keep_in_cache(compiled)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile and cache. Sums may be reordered, but NaN and infinity keep their meaning."""
    return _compile(function, fastmath={"contract", "reassoc", "nsz"})


def _scalar(function: Function) -> Function:
    """Compile for inlining into kernels."""
    return _compile(function, fastmath={"contract"}, forceinline=True)


def _bitcast(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return target(source), generate


@intrinsic
def _bits(context: Any, value: Any) -> Any:
    return _bitcast(numba.float64, numba.int64)


@intrinsic
def _from_bits(context: Any, bits: Any) -> Any:
    return _bitcast(numba.int64, numba.float64)


_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


@_scalar
def exp(x: float) -> float:
    """eˣ, with x held within ±700 so that the result is always a normal number."""
    x = -700.0 if x < -700.0 else x
    x = 700.0 if x > 700.0 else x
    shifted = _bits(x * 1.4426950408889634 + _ROUNDER)
    power = float(numba.int32(shifted))
    r = x - power * _LOG2_HIGH - power * _LOG2_LOW
    r2 = r * r
    even = 1 / 40320 + r2 * (1 / 3628800 + r2 * (1 / 479001600))
    even = 1 / 2 + r2 * (1 / 24 + r2 * (1 / 720 + r2 * even))
    odd = 1 / 6 + r2 * (1 / 120 + r2 * (1 / 5040 + r2 * (1 / 362880 + r2 * (1 / 39916800))))
    return (1 + (r + r2 * (even + r * odd))) * _from_bits((shifted + 1023) << 52)


@_scalar
def _log_ratio(s: float) -> float:
    """log((1+s)/(1−s)) for |s| ≤ 0.172."""
    s2 = s * s
    tail = 1 / 11 + s2 * (1 / 13 + s2 * (1 / 15 + s2 * (1 / 17 + s2 * (1 / 19))))
    return 2 * s * (1 + s2 * (1 / 3 + s2 * (1 / 5 + s2 * (1 / 7 + s2 * (1 / 9 + s2 * tail)))))


@_scalar
def log(x: float) -> float:
    """The logarithm of a positive, finite, normal number."""
    power = (_bits(x) - _SQRT_HALF_BITS) >> 52
    mantissa = _from_bits(_bits(x) - (power << 52))
    return float(numba.int32(power)) * 0.6931471805599453 + _log_ratio(
        (mantissa - 1) / (mantissa + 1)
    )


@_scalar
def log1p(x: float) -> float:
    """log(1 + x) for 0 ≤ x ≤ 1, at full relative precision near 0."""
    high = x > 0.41421356
    s = (x - 1 if high else x) / (x + 3 if high else x + 2)
    return _log_ratio(s) + (0.6931471805599453 if high else 0.0)
