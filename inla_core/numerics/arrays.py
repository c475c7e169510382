"""Array types, and the checked read-only copies that keep a Model immutable."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from inla_core.errors import InputError

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]
Indices = NDArray[np.uint32]
"""Unsigned, so that kernels index without a test for negative values."""


@cache
def lower_triangle(size: int) -> tuple[Ints, Ints]:
    """np.tril_indices, which is slow beside a small fit. The arrays are shared, so read-only."""
    rows, columns = np.tril_indices(size)
    rows.flags.writeable = columns.flags.writeable = False
    return rows, columns


def frozen_floats(values: ArrayLike, what: str, shape: tuple[int | None, ...]) -> Floats:
    """A finite read-only copy of `values`. None in `shape` admits any length."""
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must hold numbers: {error}") from None
    if array.ndim != len(shape) or any(
        want not in (None, have) for want, have in zip(shape, array.shape, strict=True)
    ):
        wanted = ", ".join("any" if size is None else str(size) for size in shape)
        raise InputError(f"{what} has shape {array.shape}, and needs ({wanted})")
    if not np.isfinite(array).all():
        row = np.argwhere(~np.isfinite(array))[0][0]
        raise InputError(f"{what} is missing or infinite in row {row + 1}")
    array.flags.writeable = False
    return array
