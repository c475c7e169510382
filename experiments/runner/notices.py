"""Tells the user why the first fit on a machine is slow."""

import sys
from functools import cache


@cache
def announce_compilation() -> None:
    """Say, once, if the kernels are about to be compiled."""
    from inla_core.latent.rows import times
    from inla_core.numerics.cache import is_cached

    if not is_cached(times):
        print(
            "Compiling the numerical kernels for this machine. This takes up to a minute or two, "
            "and only once: later runs load them from a cache.",
            file=sys.stderr,
            flush=True,
        )
