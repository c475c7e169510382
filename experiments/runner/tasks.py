"""What passes between the client, a supervisor and its child."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from experiments.store.results import Record


class Fit(NamedTuple):
    """One method on one data set: the `parameters` to score, and whether to keep `curves`."""

    key: str
    """A hash of everything that decides the result."""
    study: str
    method: str
    parameters: tuple[str, ...]
    curves: bool
    truth: Mapping[str, float] | None = None
    """The true values that came with the data set, whose ranks are wanted."""


class Job(NamedTuple):
    """One data set, and the fits of every study that shares it."""

    study: str
    design: str
    replicate: int
    seed: int
    """The data set's own seed."""
    ess: int
    data_key: str
    reference_key: str
    reference: bytes | None
    """The stored reference, or None if it has to be made. Empty in a run without references."""
    fits: tuple[Fit, ...]
    settings: Mapping[str, Any] | None = None
    """The levels of its study's factors."""


@dataclass(frozen=True)
class Batch:
    """The jobs that one worker is given at a time."""

    run: str
    """Identifies the run. A child serves one run, and so never holds another's code."""
    setup: bytes
    """The pickled `fitting.Setup`, which only the child opens."""
    jobs: tuple[Job, ...]


class Step(NamedTuple):
    """What a child is about to do, and so what to blame if it is not heard from again."""

    fits: tuple[str, ...]
    what: str
    limit: float = math.inf
    once: bool = False
    """Loading and compiling, which says nothing of the time that later data sets will take."""
    shared: bool = False
    """The data set or its reference, whose failure is no method's own."""


@dataclass
class Outcome:
    """All that a batch gave."""

    jobs: list[str]
    """The data keys of its jobs."""
    fits: dict[str, Record] = field(default_factory=dict)
    references: dict[str, bytes] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    seconds: float = 0.0
    refusal: str | None = None
    """Why the worker can do nothing at all for this run."""

    def take(self, kind: str, value: Any) -> None:
        """Keep one message of a Fitter."""
        if kind == "fit":
            self.fits[value[0]] = value[1]
        elif kind == "reference":
            self.references[value[0]] = value[1]
        elif kind == "note":
            self.notes.append(value)
        elif kind == "refusal":
            self.refusal = value
