"""Which method to trust for which kind of model, graded from a run's own scores."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from experiments.report.averages import Averages, is_derived
from experiments.report.counts import CLOSE, CLOSE_SD, FAR, FAR_SD
from experiments.report.layout import Listing
from experiments.report.order import ordered_methods
from experiments.report.text import decimal, duration
from experiments.studies import KINDS, STUDIES
from experiments.studies.study import METHODS

GOOD, ROUGH, POOR, FAILS = "good", "rough", "poor", "fails"

_LIMITS = {GOOD: (CLOSE, CLOSE_SD), ROUGH: (FAR, FAR_SD)}
"""The most that a mean may be off, in sds, and an sd, as a share of itself."""


def limits(grade: str) -> tuple[str, str]:
    """How far a mean and an sd may be off in a grade, as text."""
    return f"{_LIMITS[grade][0]} posterior sd", f"{_LIMITS[grade][1]:.0%}"


@dataclass(frozen=True)
class Record:
    """One method on one kind of model.

    Attributes:
        bias: Its absolute bias averaged over data sets, for the worst parameter and study.
        width: How far its sd is from the reference's, as a share of that, likewise.
        failed: How many of its fits failed.
        seconds: The median CPU time of its other fits.
    """

    bias: float
    width: float
    failed: int
    seconds: float

    @property
    def grade(self) -> str:
        """GOOD, ROUGH or POOR by its errors, and FAILS if any fit did."""
        within = (
            g for g, most in _LIMITS.items() if self.bias <= most[0] and self.width <= most[1]
        )
        return FAILS if self.failed else next(within, POOR)


Records = Mapping[str, Mapping[str, Record]]
"""By kind of model, and then by method."""


def _is_built_in(averages: Averages) -> bool:
    study = averages.study
    return study.name in STUDIES and STUDIES[study.name].design == study.design


def ran_its_own(averages: Averages) -> bool:
    """Whether it is a built-in study that ran the methods that it declares, and no others.

    A run of version 0.1 counts too, although it lacks `vb` and the designs on θ.
    """
    if not _is_built_in(averages):
        return False
    own = set(STUDIES[averages.study.name].methods)
    earlier = {method for method in own if method != "vb" and "integration=" not in method}
    return set(averages.methods) in (own, earlier)


def main_methods(studies: Sequence[Averages]) -> list[tuple[Averages, tuple[str, ...]]]:
    """Each study with the methods that an opening speaks of.

    Those are all that it ran, but for the variants that a built-in study adds by itself. A study
    of such variants alone is left out, unless the run has no other.
    """
    found = []
    for averages in studies:
        if not ran_its_own(averages):
            found.append((averages, averages.methods))
        elif "auto" in averages.methods:
            found.append((averages, tuple(m for m in averages.methods if m in METHODS)))
    return found or [(averages, averages.methods) for averages in studies]


def _record(studies: Sequence[Averages], method: str) -> Record:
    biases, widths = [], []
    for averages in studies:
        names = averages.study.parameters
        internal = [name for name in names if not is_derived(name)] or names
        for name in names:
            bias = averages.cells["abs_bias", method, name].value
            # A variance may have no moments at all, and then its internal scale speaks for it.
            if name in internal or math.isfinite(bias):
                biases.append(bias)
        widths += [averages.cells["variance_ratio", method, name].value for name in internal]
    seconds = np.concatenate([a.fits["seconds"][a.fits["method"] == method] for a in studies])
    fitted = seconds[np.isfinite(seconds)]
    return Record(
        bias=float(np.max(biases)),
        width=float(np.max(np.abs(np.sqrt(widths) - 1))),
        failed=sum(averages.failed(method) for averages in studies),
        seconds=float(np.median(fitted)) if len(fitted) else math.nan,
    )


def records(studies: Sequence[Averages]) -> Records:
    """The record of each main method on each kind of model. A user's study is a kind by itself."""
    kinds: dict[str, dict[str, list[Averages]]] = {}
    for averages, methods in main_methods(studies):
        study = averages.study
        kind = KINDS[study.name] if _is_built_in(averages) else study.title or study.name
        for method in methods if averages.replicates else ():
            kinds.setdefault(kind, {}).setdefault(method, []).append(averages)
    return {
        kind: {method: _record(own, method) for method, own in by_method.items()}
        for kind, by_method in kinds.items()
    }


def _cell(record: Record | None) -> str:
    if record is None:
        return ""
    if record.failed:
        return f"{FAILS} ({record.failed:,} of its fits)"
    width = f"{decimal(100 * record.width, 0)}%" if math.isfinite(record.width) else "undefined"
    return f"{record.grade} ({decimal(record.bias, 2)}, {width})"


def _choice(by_method: Mapping[str, Record]) -> str:
    good = {method: record.seconds for method, record in by_method.items() if record.grade == GOOD}
    fastest = min(good, key=good.__getitem__, default=None)
    return "none of these" if fastest is None else f"{fastest} ({duration(good[fastest])})"


def trust_listing(found: Records) -> Listing:
    """A row for each kind of model, with each method's grade and the fastest good one."""
    methods = ordered_methods(method for by_method in found.values() for method in by_method)
    rows = tuple(
        (kind, _choice(by_method), *(_cell(by_method.get(method)) for method in methods))
        for kind, by_method in found.items()
    )
    good, rough = (" and ".join(limits(grade)) for grade in (GOOD, ROUGH))
    note = (
        "With each grade are how far a posterior mean is off, in posterior sds, and how far a "
        "posterior sd is. Each is the average over data sets, for the worst parameter in the "
        "worst study of that kind. The sd of a hyperparameter is judged on its internal scale, "
        f"such as the log precision. Good is within {good}, and rough within {rough}."
    )
    header = ("kind of model", "fastest good method", *methods)
    return Listing("Which method to trust", header, rows, note, names=len(header))
