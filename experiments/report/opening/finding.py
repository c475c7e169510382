"""What a run found, in a headline and a few sentences that are worded from its own numbers."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from experiments.report.averages import Averages, Cell
from experiments.report.layout import REFERENCE_NAMES, label
from experiments.report.opening.trust import main_methods
from experiments.report.text import decimal, listed, significant
from experiments.store.messages import counted

_NOTABLE = 0.1
"""The smallest bias, in posterior sd, that a headline speaks of."""

_WORSE = 0.02
"""How much further off one method must be, in posterior sd, before it is called worse."""

_REPAIRED = 0.25
"""A correction is said to repair a bias if it leaves at most this share of it."""


@dataclass(frozen=True)
class Finding:
    """The opening of a report.

    Attributes:
        headline: One sentence, with no full stop.
        paragraphs: The figures behind it.
    """

    headline: str
    paragraphs: tuple[str, ...]


def _size(value: float) -> str:
    return decimal(value, 3 if value < 0.01 else 2) if value < 10 else significant(value)


def _is_clear(bias: Cell) -> bool:
    """Whether a bias stands out from its Monte Carlo error. One data set has none to go by."""
    return math.isfinite(bias.value) and not abs(bias.value) <= 3 * bias.mcse


def _lead_parameter(averages: Averages) -> tuple[str, int]:
    """A parameter for the size of a random effect, and +1 or −1 as it grows or falls with it."""
    for prefix, sign in (("var[", 1), ("sd[", 1), ("log_prec[", -1)):
        for name in averages.study.parameters:
            if name.startswith(prefix):
                return name, sign
    return averages.study.parameters[0], 0


def _variance_headline(lead: Averages) -> str | None:
    """The paper's claim, or its opposite, as far as this study bears it out."""
    name, sign = _lead_parameter(lead)
    plain, corrected = (lead.cells.get(("bias", method, name)) for method in ("laplace", "copula"))
    if {"laplace", "copula"} & lead.study.labelled.keys():
        return None
    if not sign or not plain or plain.failed or not _is_clear(plain) or abs(plain.value) < _NOTABLE:
        return None
    verb = "underestimates" if sign * plain.value < 0 else "overestimates"
    place = f"Table {lead.study.table}" if lead.study.table else f"the study {lead.study.key}"
    claim = f"In {place}, plain INLA {verb} the random-effect variance"
    if not corrected or corrected.failed or not math.isfinite(corrected.value):
        return claim
    left = corrected.value / plain.value
    if abs(left) <= _REPAIRED:
        return f"{claim}, and the copula correction repairs it"
    if abs(left) >= 1:
        return f"{claim}, and the copula correction does no better"
    return (
        f"{claim}, and the copula correction {'repairs part of it' if left > 0 else 'overshoots'}"
    )


def _lead_sentence(lead: Averages, reference: str) -> str | None:
    name, _ = _lead_parameter(lead)
    exact, parts = lead.cells["mean", lead.reference, name], []
    for method in main_methods([lead])[0][1]:
        mean, bias = lead.cells["mean", method, name], lead.cells["bias", method, name]
        if not mean.fitted:
            continue
        remark = f"bias {decimal(bias.value, 2).replace('-', '−')} sd"
        if mean.failed:
            same = decimal(lead.reference_beside(method, name))
            remark += f", without {counted(mean.failed, 'failed fit')}"
            remark += f"; {reference} has {same} on the same data sets"
        parts.append(f"{decimal(mean.value)} under {method} ({remark})")
    if not parts:
        return None
    return (
        f"On {counted(exact.fitted, 'data set')} of {label(lead.study)}, the posterior mean of "
        f"{name} {'is' if exact.fitted == 1 else 'averages'} {decimal(exact.value)} under the "
        f"reference, {reference}. It is {listed(parts)}."
    )


@dataclass(frozen=True)
class _Ranking:
    """The first study's methods, compared on studies in which they all have a finite error.

    Attributes:
        errors: Each method's absolute bias, averaged over those studies, the best first.
        studies: Those studies.
        left_out: The methods and studies that could not be compared, in words.
    """

    errors: dict[str, float]
    studies: list[Averages]
    left_out: list[str]


def _ranking(studies: Sequence[Averages]) -> _Ranking:
    first, shown = main_methods(studies[:1])[0]
    methods = [method for method in shown if math.isfinite(first.error(method))]
    left_out = [f"{method} altogether" for method in shown if method not in methods]
    shared = []
    for averages in (a for a in studies if set(methods) <= set(a.methods)):
        if lacking := [m for m in methods if not math.isfinite(averages.error(m))]:
            left_out.append(f"{averages.study.key} (because of {listed(lacking)})")
        else:
            shared.append(averages)
    errors = {method: float(np.mean([a.error(method) for a in shared])) for method in methods}
    return _Ranking(dict(sorted(errors.items(), key=lambda item: item[1])), shared, left_out)


def _ranking_sentences(studies: Sequence[Averages], reference: str) -> Iterator[str]:
    ranking = _ranking(studies)
    errors, count = ranking.errors, len(ranking.studies)
    if errors:
        parts = [f"{_size(error)} under {method}" for method, error in errors.items()]
        units = "studies" if not any(a.study.settings for a in studies) else "cells"
        yield (
            f"Over all parameters of {f'{count} {units}' if count > 1 else 'that study'}, a fit's "
            f"mean is off from {reference} by an average, in posterior sd, of {listed(parts)}."
        )
    if errors and any(a.failed(method) for a in ranking.studies for method in errors):
        yield "Each leaves out its own failures; the paired differences compare like with like."
    if errors and count > 1:
        worst = {m: max(ranking.studies, key=lambda a: a.error(m)) for m in errors}
        parts = [f"{_size(a.error(m))} for {m} in {a.study.key}" for m, a in worst.items()]
        yield f"In each method's worst study, that average is {listed(parts)}."
    if errors and ranking.left_out:
        yield (
            f"This leaves out {listed(ranking.left_out)}: every fit failed, or a posterior moment "
            "does not exist."
        )


def _harm_sentence(studies: Sequence[Averages]) -> str | None:
    both = [a for a in studies if {"laplace", "copula"} <= {*a.methods} - {*a.study.labelled}]
    worse = [a for a in both if a.error("copula") > a.error("laplace") + _WORSE]
    if not worse:
        return None
    worst = max(worse, key=lambda a: a.error("copula") - a.error("laplace"))
    where = f"{len(worse)} of {len(both)} studies, most of all in " if len(worse) > 1 else ""
    return (
        f"The copula correction is further off than no correction in {where}{worst.study.key}: "
        f"{_size(worst.error('copula'))} sd against {_size(worst.error('laplace'))}."
    )


def _count_sentences(studies: Sequence[Averages]) -> Iterator[str]:
    cells = [cell for a in studies for cell in a.cells.values() if cell.paper and cell.fitted]
    if cells:
        yield (
            f"Cells that differ from the paper's by more than Monte Carlo error explains: "
            f"{sum(cell.differs for cell in cells):,} of {len(cells):,}."
        )
    failed: dict[str, int] = {}
    for averages in studies:
        for method in averages.methods:
            failed[method] = failed.get(method, 0) + averages.failed(method)
    which = listed([f"{count:,} under {method}" for method, count in failed.items() if count])
    # Studies of one design share their references, but a figure has a longer one of its own.
    keys = [(a.study.design, a.study.figure is None) for a in studies]
    pairs = list(zip(keys, studies, strict=True))
    references = {(key, n) for key, a in pairs for n in a.fits["replicate"].unique()}
    flagged = {(key, n) for key, a in pairs for n in a.flagged}
    yield (
        f"Failed fits: {sum(failed.values()):,} of {sum(len(a.fits) for a in studies):,}"
        f"{f' ({which})' if which else ''}."
    )
    if "bias" in studies[0].metrics:
        yield f"Flagged references: {len(flagged):,} of {len(references):,}."


def _truth_finding(studies: Sequence[Averages]) -> Finding:
    """Without a reference: how often each method's intervals hold the truth."""
    shares: dict[str, list[float]] = {}
    for averages in studies:
        for (metric, method, _), cell in averages.cells.items():
            if metric == "truth_coverage" and math.isfinite(cell.value):
                shares.setdefault(method, []).append(cell.value)

    def span(values: list[float]) -> str:
        return " to ".join(dict.fromkeys(f"{end(values):.1%}" for end in (min, max)))

    counts = " ".join(_count_sentences(studies))
    if not shares:
        fitted = any(not a.fits["failed"].all() for a in studies)
        headline = "This run has no reference or truth to score against"
        return Finding(headline if fitted else "Every fit failed", (counts,))
    parts = listed([f"{span(values)} under {method}" for method, values in shares.items()])
    every = span([share for values in shares.values() for share in values])
    return Finding(
        f"The 95% intervals hold the truth in {every} of data sets",
        (f"From the worst parameter and setting to the best, that share is {parts}.", counts),
    )


def _plain_headline(studies: Sequence[Averages], reference: str) -> str:
    fits = sum(len(a.fits) for a in studies)
    failed = sum(int(a.fits["failed"].sum()) for a in studies)
    if failed == fits:
        return "Every fit failed" if fits else "This run has no results yet"
    errors = _ranking(studies).errors
    if not errors:
        headline = f"No method has a finite average error against {reference}"
    else:
        low, high = _size(min(errors.values())), _size(max(errors.values()))
        who = f"The means of {next(iter(errors))}" if len(errors) == 1 else "The methods' means"
        span = low if low == high else f"{low} to {high}"
        headline = f"{who} are off from {reference} by {span} posterior sd on average"
    return headline + (f"; {failed:,} of {fits:,} fits failed" if failed else "")


def finding(studies: Sequence[Averages], reference: str) -> Finding:
    """Word what a run found.

    Args:
        studies: Its averages. The first leads, and is Table 1 if the run has it.
        reference: What the fits were scored against, a key of REFERENCE_NAMES.
    """
    if not studies:
        return Finding("This run fitted no data set", ())
    if reference == "none":
        return _truth_finding(studies)
    reference = REFERENCE_NAMES[reference]
    paragraphs = (
        _lead_sentence(studies[0], reference),
        " ".join(_ranking_sentences(studies, reference)),
        _harm_sentence(studies),
        " ".join(_count_sentences(studies)),
    )
    headline = _variance_headline(studies[0]) or _plain_headline(studies, reference)
    return Finding(headline, tuple(filter(None, paragraphs)))
