"""What is counted and not averaged: failures, flagged references, choices and verdicts."""

from collections.abc import Iterable, Sequence

import pandas as pd

from experiments.report.averages import Averages
from experiments.report.layout import Listing, label
from experiments.report.order import ordered_methods
from experiments.studies import BEYOND

FAR, CLOSE = 0.3, 0.1
"""A verdict should flag a fit that is off by more than FAR sd, and pass one within CLOSE."""

FAR_SD, CLOSE_SD = 0.2, 0.1
"""The same for the error of a posterior sd, as a share of it."""

_PAIR = ("laplace", "copula")
"""The paper's two methods, whose verdicts are also counted together."""

_LONGEST_ERROR = 600
"""Characters. A user's method can fail with a message of any length."""


def _ranges(replicates: Iterable[int]) -> str:
    """0, 1, 2, 5 as `0–2, 5`."""
    runs: list[list[int]] = []
    for replicate in sorted(replicates):
        if runs and replicate == runs[-1][1] + 1:
            runs[-1][1] = replicate
        else:
            runs.append([replicate, replicate])
    return ", ".join(str(first) if first == last else f"{first}–{last}" for first, last in runs)


def failures(studies: Sequence[Averages]) -> Listing:
    """A row for each study, method and distinct error, with the replicates that it struck."""
    rows = []
    for averages in studies:
        failed = averages.fits[averages.fits["failed"]]
        for method in averages.methods:
            for error, fits in failed[failed["method"] == method].groupby("error", sort=False):
                text = str(error)
                text = text if len(text) <= _LONGEST_ERROR else text[:_LONGEST_ERROR] + "…"
                where = _ranges(fits["replicate"])
                rows.append((label(averages.study), method, text, where, f"{len(fits):,}"))
    note = "A failed fit is counted, and left out of its method's averages. Replicates start at 0."
    header = ("study", "method", "error", "replicates", "fits")
    return Listing("Failed fits", header, tuple(rows), note, names=4)


def flagged_references(studies: Sequence[Averages]) -> Listing:
    """A row for each study in which a reference missed its bar for convergence."""
    rows = tuple(
        (label(a.study), _ranges(a.flagged), f"{len(a.flagged):,} of {a.replicates:,}")
        for a in studies
        if a.flagged
    )
    note = "These references missed the bar for convergence. They stay in every average."
    return Listing("Flagged references", ("study", "replicates", "references"), rows, note, names=2)


def auto_choices(studies: Sequence[Averages]) -> Listing:
    """A row for each method that `auto` took, with the studies in which it took it."""
    taken: dict[tuple[str, str], list[tuple[str, int]]] = {}
    for averages in studies:
        fits = averages.fits[~averages.fits["failed"]]
        for (method, used), count in fits.groupby(["method", "used"]).size().items():
            if averages.study.labelled.get(method, method).split("(")[0] == "auto":
                part = f" ({count:,} of {averages.replicates:,})" * (count < averages.replicates)
                taken.setdefault((method, used), []).append((averages.study.key + part, count))
    rows = tuple(
        (method, used, ", ".join(name for name, _ in where), f"{sum(n for _, n in where):,}")
        for (method, used), where in sorted(taken.items())
    )
    return Listing("What auto took", ("method", "took", "in", "fits"), rows, names=3)


def _verdict_row(name: str, fits: pd.DataFrame) -> tuple[str, ...]:
    def flagged_of(chosen: pd.DataFrame) -> str:
        flagged, count = int((~chosen["trusted"]).sum()), len(chosen)
        return f"{flagged:,} of {count:,} ({flagged / count:.1%})" if count else "no such fit"

    far = (fits["worst"] > FAR) | (fits["worst_sd"] > FAR_SD)
    close = (fits["worst"] <= CLOSE) & ~(fits["worst_sd"] > CLOSE_SD)
    kinds = far, ~far & ~close, close
    return name, *(flagged_of(fits[kind]) for kind in kinds), f"{fits['trusted'].isna().sum():,}"


def verdicts(studies: Sequence[Averages]) -> Listing:
    """How often the verdict, which sees no reference, flagged the fits that it should."""
    rows = []
    if studies and "bias" in studies[0].metrics:
        fits = pd.concat([a.fits.assign(beyond=a.study.name in BEYOND) for a in studies])
        fits = fits[~fits["failed"]]
        judged = ordered_methods(fits.loc[fits["trusted"].notna(), "method"].unique())
        rows = [_verdict_row(method, fits[fits["method"] == method]) for method in judged]
        if set(_PAIR) <= set(judged):
            rows.insert(0, _verdict_row(" and ".join(_PAIR), fits[fits["method"].isin(_PAIR)]))
        beyond = fits[fits["beyond"]]
        if len(beyond) < len(fits):
            own = ((method, beyond[beyond["method"] == method]) for method in judged)
            rows += [_verdict_row(f"{m}, beyond the paper", part) for m, part in own if len(part)]
    header = (
        "method",
        f"flagged, of fits off by over {FAR} sd or {FAR_SD:.0%}",
        "flagged, of fits between",
        f"flagged, of fits within {CLOSE} sd and {CLOSE_SD:.0%}",
        "without a verdict",
    )
    note = (
        "A fit's verdict is worked out without the reference. Fits are grouped here by their "
        "largest absolute bias over the scored parameters, and by the largest error of an sd on "
        "the internal scale. One without a verdict counts as not flagged."
    )
    return Listing("How well the verdict warns", header, tuple(rows), note)
