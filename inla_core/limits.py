"""The largest model that is accepted. Sizes are checked before memory is taken for them."""

from inla_core.errors import InputError

LIMITS = {
    "rows": 20_000_000,
    "fixed effects": 1_000,
    "fixed design cells (rows × fixed effects)": 200_000_000,
    "random effects": 5_000_000,
    "entries in the Cholesky factor of its crossed terms": 200_000_000,
    "hyperparameters": 12,
}


def check_limit(what: str, size: float) -> None:
    """Raise InputError if `size` is over the limit that LIMITS has for `what`."""
    if size > LIMITS[what]:
        raise InputError(f"the model has {size:,.0f} {what}, and the limit is {LIMITS[what]:,}")
