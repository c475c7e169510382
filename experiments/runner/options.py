"""The settings of a run."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from inla_core import InputError

REFERENCE_KINDS = ("stored", "mcmc", "quadrature", "none")
TIME_LIMIT = 600.0
"""Seconds for one fit: far beyond any built-in method, so only a fit that hangs meets it."""
MOST_REPLICATES = 1_000_000
MOST_JOBS = 1024
"""Both limits are there to catch a slip of the keyboard before it fills the machine."""


def _whole(value: object, name: str, low: float, high: float) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if not low <= int(value) <= high:
        raise InputError(f"{name} must be from {low:,} to {high:,}, not {value}")
    return int(value)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of a run, checked. `experiments.run` describes each."""

    replicates: int | None = None
    seed: int = 0
    reference: str = "stored"
    verdicts: bool = False
    time_limit: float = TIME_LIMIT
    retry_failed: bool = False
    jobs: int | None = None
    scheduler: str | None = None
    draw_errors: bool = False
    """Whether to record the Monte Carlo errors of scores that come from draws, as the gate does."""

    def __post_init__(self) -> None:
        vars(self).update(seed=_whole(self.seed, "the seed", -math.inf, math.inf))
        if self.replicates is not None:
            vars(self).update(replicates=_whole(self.replicates, "replicates", 1, MOST_REPLICATES))
        if self.jobs is not None:
            vars(self).update(jobs=_whole(self.jobs, "jobs", 0, MOST_JOBS))
        if self.reference not in REFERENCE_KINDS:
            kinds = ", ".join(REFERENCE_KINDS)
            raise InputError(f"the reference must be one of {kinds}, not {self.reference!r}")
        if not isinstance(self.time_limit, Real) or not self.time_limit > 0:
            raise InputError(
                f"the time limit must be above 0 seconds, or inf, not {self.time_limit}"
            )
        vars(self).update(time_limit=float(self.time_limit))
        if self.scheduler is not None and self.jobs is not None:
            raise InputError(
                "--jobs and --scheduler exclude each other: a cluster has its own size"
            )
