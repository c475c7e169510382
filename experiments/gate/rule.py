"""The gate's rule: which scores are further from the reference than their baseline.

Both are measured against the same reference, so the change between them is free of its Monte Carlo
error. Which of two close values is the nearer to the truth is not: a method that has improved
overall may be further from the reference in a cell, by chance. That alone is excused.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from experiments.gate.baseline import METRICS, Entry


class _Rule(NamedTuple):
    distance: Callable[[float], float]
    tolerance: float
    noise: float
    """About three Monte Carlo errors of a reference that only just meets its bar."""


RULES = {
    "bias": _Rule(abs, 0.02, 0.1),
    "variance_ratio": _Rule(lambda r: abs(math.log(r)) if r > 0 else math.inf, 0.04, 0.25),
    "coverage": _Rule(lambda share: abs(share - 0.95), 0.005, 0.025),
}
RELATIVE_TOLERANCE = 0.02
"""Added to each tolerance, as a share of the baseline's distance."""
_IMPROVED_OVERALL = 0.9
"""A method has improved overall if its total distance in a metric falls below this share."""


@dataclass(frozen=True)
class Change:
    """A score that moved. For a fit that fails, or did, `metric` is "failure"."""

    method: str
    study: str
    replicate: int
    parameter: str
    metric: str
    before: float | str
    after: float | str
    size: float
    """In tolerances; positive where it is further from the reference."""

    def __str__(self) -> str:
        where = f"{self.method} on {self.study}, replicate {self.replicate}"
        if self.metric == "failure":
            return f"{where}: " + (f"fails: {self.after}" if self.after else "no longer fails")
        values = f"was {self.before:.4f}, is {self.after:.4f}"
        return f"{where}: {self.metric} of {self.parameter} {values}"


@dataclass(frozen=True)
class Comparison:
    """What `check` found. It is true if the check passed, and its text is the report."""

    fits: int
    regressions: tuple[Change, ...]
    improvements: tuple[Change, ...]
    excused: tuple[Change, ...] = ()
    """Further, but within the reference's own error, in a method that improved overall."""
    known_failures: int = 0

    def __bool__(self) -> bool:
        return not self.regressions

    def changes(self) -> list[str]:
        """The lines that list the largest changes."""
        return [
            *_listing("Closer to the reference", self.improvements, 10),
            *_listing("Further, but within the reference's own error", self.excused, 5),
            *_listing("FURTHER from the reference", self.regressions, 25),
        ]

    def __str__(self) -> str:
        lines = self.changes()
        if self.known_failures:
            lines.append(f"Fits that fail, as they do in the baseline: {self.known_failures:,}.")
        lines.append(
            f"{'Passed' if self else 'FAILED'}. Fits: {self.fits:,}; scores worse: "
            f"{len(self.regressions):,}; better: {len(self.improvements):,}."
        )
        return "\n".join(lines)


def _listing(title: str, changes: tuple[Change, ...], most: int) -> Iterator[str]:
    """The largest changes, taking each method and study in turn so that none hides the others."""
    if not changes:
        return
    turns: dict[tuple[str, str], int] = defaultdict(int)
    ranked = []
    for change in changes:
        turns[change.method, change.study] += 1
        ranked.append((turns[change.method, change.study], change))
    yield f"{title}:"
    yield from (f"  {change}" for _, change in sorted(ranked, key=lambda pair: pair[0])[:most])
    if len(changes) > most:
        yield f"  and {len(changes) - most:,} more"
    yield ""


def _distance(metric: str, value: float) -> float:
    return math.inf if math.isnan(value) else RULES[metric].distance(value)


def _size(metric: str, before: float, after: float) -> float:
    if math.isinf(before):
        return 0.0 if math.isinf(after) else -math.inf
    return (after - before) / (RULES[metric].tolerance + RELATIVE_TOLERANCE * before)


def compare(pairs: Iterable[tuple[Entry, Entry]]) -> Comparison:
    """Each pair is a fit in the baseline, and the same fit now."""
    changes, fits, known_failures = [], 0, 0
    totals: dict[tuple[str, str], list[float]] = defaultdict(lambda: [0.0, 0.0])
    for old, new in pairs:
        fits += 1
        where = (old.name, old.study, old.replicate)
        if old.error and new.error:
            known_failures += 1
        elif old.error or new.error:
            size = math.inf if new.error else -math.inf
            changes.append(Change(*where, "", "failure", old.error, new.error, size))
        for parameter in old.scores if new.scores else ():
            for metric, *values in zip(
                METRICS, old.scores[parameter], new.scores[parameter], strict=True
            ):
                before, after = (_distance(metric, value) for value in values)
                if math.isfinite(before + after):
                    totals[old.name, metric][0] += before
                    totals[old.name, metric][1] += after
                if abs(size := _size(metric, before, after)) > 1:
                    changes.append(Change(*where, parameter, metric, values[0], values[1], size))

    def is_chance(change: Change) -> bool:
        if isinstance(change.after, str):
            return False
        before, after = totals[change.method, change.metric]
        within_noise = _distance(change.metric, change.after) <= RULES[change.metric].noise
        return within_noise and after < _IMPROVED_OVERALL * before

    changes.sort(key=lambda change: -abs(change.size))
    further = [change for change in changes if change.size > 0]
    return Comparison(
        fits=fits,
        regressions=tuple(change for change in further if not is_chance(change)),
        improvements=tuple(change for change in changes if change.size < 0),
        excused=tuple(filter(is_chance, further)),
        known_failures=known_failures,
    )
