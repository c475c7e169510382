"""Methods' options, as in `copula(xi=10)`."""

import math
from typing import Any

from inla_core.errors import InputError


def positive_option(name: str, value: Any) -> float:
    """The `value` of the option `name` as a float; an InputError unless it is positive."""
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < math.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}")
    return float(value)
