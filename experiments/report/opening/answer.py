"""A run's answer in a few plain sentences, each worded from its own numbers."""

from collections import Counter
from collections.abc import Iterator, Sequence
from statistics import median

from experiments.report.averages import Averages
from experiments.report.counts import CLOSE
from experiments.report.opening.trust import GOOD, POOR, Record, Records, limits
from experiments.report.order import ordered_methods
from experiments.report.reproduction.groups import AGREES, UNEXPLAINED, Placed, caution
from experiments.report.text import decimal, duration, listed
from experiments.store.messages import counted

NAMES = {
    "laplace": "plain INLA",
    "copula": "the paper's correction",
    "copula-skew": "the paper's correction with skewness",
    "vb": "the correction that R-INLA uses today",
    "ep": "expectation propagation",
    "ep-corrected": "expectation propagation with a correction for each level",
    "quadrature": "exact up to numerical error",
    "auto": "the most accurate method that the model allows",
}
"""What each built-in method is, in a few words."""

_MOST_METHODS = 6
"""More would not be read in a minute. Variants come last, and the grades have them all."""


def _method_sentence(name: str, own: Sequence[Record]) -> str:
    grades, count = Counter(record.grade for record in own), len(own)
    if failed := sum(record.failed for record in own):
        return f"{name} failed on {failed:,} of its fits."
    worst, time = max(r.bias for r in own), duration(median(r.seconds for r in own))
    if count == 1:
        width = f"{decimal(100 * own[0].width, 0)}%"
        return (
            f"{name} is {own[0].grade}: off by up to {decimal(worst, 2)} sd in a "
            f"mean and {width} in an sd, in {time}."
        )
    if grades[GOOD] == count:
        return f"{name} is good for all {count} kinds of model, in a typical {time}."
    poor = f", and poor for {grades[POOR]}" * bool(grades[POOR])
    return f"{name} is good for {grades[GOOD] or 'none'} of {count} kinds of model{poor}."


def _remark(method: str, found: Records) -> str:
    """What a reader should know of a correction, beside plain INLA."""
    if method == "vb":
        return " It leaves a random effect's variance as plain INLA has it."
    both = (own for own in found.values() if {method, "laplace"} <= own.keys())
    worse = sum(own[method].bias > own["laplace"].bias + CLOSE for own in both)
    if method != "copula" or not worse:
        return ""
    return f" It is worse than no correction{f' for {worse}' if len(found) > 1 else ''}."


def _paper_sentence(cells: Sequence[Placed]) -> str:
    groups = Counter(cell.group for cell in cells)
    caused = len(cells) - groups[AGREES] - groups[UNEXPLAINED]
    return (
        f"Of {len(cells):,} numbers in the paper's tables, ours agree with "
        f"{groups[AGREES]:,}. Of the rest, we have a possible cause for {caused:,} and none for "
        f"{groups[UNEXPLAINED]:,}.{caution(cells)}"
    )


def scope(studies: Sequence[Averages], reference: str) -> str:
    """What was compared with the `reference`, which is named in words, and what `good` means."""
    # Studies of one design and setting share their data sets.
    sizes: dict[tuple[str, str], int] = {}
    for averages in studies:
        key = averages.study.design, str(averages.study.settings)
        sizes[key] = max(sizes.get(key, 0), averages.replicates)
    bias, width = limits(GOOD)
    return (
        f"Each method's posterior was set beside {reference}'s on "
        f"{counted(sum(sizes.values()), 'data set')}. It is called good where its means are within "
        f"{bias} and its sds within {width}, on average."
    )


def answer(studies: Sequence[Averages], found: Records, cells: Sequence[Placed]) -> Iterator[str]:
    """A sentence for each method, and one on the paper's tables.

    Args:
        studies: The run's averages.
        found: Their `trust.records`.
        cells: The paper's cells that the run can group.
    """
    labels = {label for averages in studies for label in averages.study.labelled}
    methods = ordered_methods(method for by_method in found.values() for method in by_method)
    methods.sort(key=lambda method: method not in NAMES and method.partition("(")[0] in NAMES)
    for method in methods[:_MOST_METHODS]:
        name = f"{method} ({NAMES[method]})" if method in NAMES.keys() - labels else method
        own = [by_method[method] for by_method in found.values() if method in by_method]
        remark = "" if {method, "laplace"} & labels else _remark(method, found)
        yield _method_sentence(name, own) + remark
    if rest := methods[_MOST_METHODS:]:
        yield f"The table below also has {listed(rest)}."
    if cells:
        yield _paper_sentence(cells)
