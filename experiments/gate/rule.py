"""The gate's rule: which scores are further from the reference than their baseline.

Both are measured against the same reference, so the change between them is free of its Monte Carlo
error. Which of two close values is the nearer to the truth is not: a method that has improved
overall may be further from the reference in a cell, by chance. That is excused.

A method that returns draws has Monte Carlo error of its own, now and in the baseline. Its scores
may move by as many standard errors as chance would reach somewhere among all that are compared.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from scipy.special import ndtri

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
    "wasserstein": _Rule(abs, 0.02, 0.1),
    "tail": _Rule(lambda share: abs(share - 0.01), 0.0025, 0.01),
}
RELATIVE_TOLERANCE = 0.02
"""Added to each tolerance, as a share of the baseline's distance."""
FALSE_ALARMS = 0.01
"""The share of checks that an unchanged method which returns draws may fail by chance."""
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
    cases: tuple[tuple[str, str], ...] = ()
    """Each method and study that was checked."""
    absent: int = 0
    """Fits that the baseline has from before `wasserstein` and `tail`, and judges without them."""
    replaced: int = 0
    """Fits of the baseline that were not checked, since their reference has been replaced."""
    allowance: float = 0.0
    """How many Monte Carlo errors a score from draws was allowed. 0 if there was no such score."""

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
        if self.absent:
            lines.append(f"Fits whose baseline lacks wasserstein and tail: {self.absent:,}.")
        if self.replaced:
            lines.append(f"Fits not checked, as their reference has changed: {self.replaced:,}.")
        if self.absent or self.replaced:
            lines[-1] += " --update records them afresh."
        if self.allowance:
            lines.append(f"Scores from draws were allowed {self.allowance:.1f} Monte Carlo errors.")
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


def _size(metric: str, before: float, after: float, chance: float) -> float:
    if math.isinf(before):
        return 0.0 if math.isinf(after) else -math.inf
    tolerance = RULES[metric].tolerance + RELATIVE_TOLERANCE * before
    return (after - before) / math.hypot(tolerance, chance)


class _Score(NamedTuple):
    """One score in the baseline and now, with the Monte Carlo error of their difference."""

    entry: Entry
    parameter: str
    metric: str
    before: float
    after: float
    mcse: float


def _scores(old: Entry, new: Entry) -> Iterator[_Score]:
    exact = [0.0] * len(METRICS)
    for name in old.scores if new.scores else ():
        errors = map(math.hypot, old.mcse.get(name, exact), new.mcse.get(name, exact))
        # The scores of format 1 stop short.
        for fields in zip(METRICS, old.scores[name], new.scores[name], errors, strict=False):
            yield _Score(old, name, *fields)


def compare(pairs: Iterable[tuple[Entry, Entry]], replaced: int = 0) -> Comparison:
    """Each pair is a fit in the baseline, and the same fit now. `replaced` is passed on."""
    pairs, changes = list(pairs), []
    for old, new in pairs:
        if bool(old.error) != bool(new.error):
            where, size = (old.name, old.study, old.replicate), math.inf if new.error else -math.inf
            changes.append(Change(*where, "", "failure", old.error, new.error, size))
    scores = [score for pair in pairs for score in _scores(*pair)]
    # Bonferroni's rule, on both sides, since a score's distance grows with an error of either sign.
    noisy = sum(score.mcse > 0 for score in scores)
    allowance = -float(ndtri(FALSE_ALARMS / (2 * noisy))) if noisy else 0.0
    totals: dict[tuple[str, str], list[float]] = defaultdict(lambda: [0.0, 0.0])
    for entry, parameter, metric, was, now, mcse in scores:
        before, after = _distance(metric, was), _distance(metric, now)
        if math.isfinite(before + after):
            totals[entry.name, metric][0] += before
            totals[entry.name, metric][1] += after
        if abs(size := _size(metric, before, after, allowance * mcse)) > 1:
            where = (entry.name, entry.study, entry.replicate)
            changes.append(Change(*where, parameter, metric, was, now, size))

    def is_chance(change: Change) -> bool:
        if isinstance(change.after, str):
            return False
        before, after = totals[change.method, change.metric]
        within_noise = _distance(change.metric, change.after) <= RULES[change.metric].noise
        return within_noise and after < _IMPROVED_OVERALL * before

    changes.sort(key=lambda change: -abs(change.size))
    further = [change for change in changes if change.size > 0]
    return Comparison(
        fits=len(pairs),
        regressions=tuple(change for change in further if not is_chance(change)),
        improvements=tuple(change for change in changes if change.size < 0),
        excused=tuple(filter(is_chance, further)),
        known_failures=sum(bool(old.error and new.error) for old, new in pairs),
        cases=tuple(dict.fromkeys((old.name, old.study) for old, _ in pairs)),
        absent=sum(any(len(s) < len(METRICS) for s in old.scores.values()) for old, _ in pairs),
        replaced=replaced,
        allowance=allowance,
    )
