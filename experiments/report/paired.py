"""Differences between methods on the same data sets: `differences.csv`, and a part of the page."""

from collections.abc import Iterator, Sequence
from itertools import combinations

from experiments.report.averages import Averages, Cell
from experiments.report.estimates import difference
from experiments.report.layout import TITLES, Listing, entry, label
from experiments.report.sections import Section, by_study
from experiments.report.tables_csv import estimate_fields, with_factors
from experiments.store.files import csv_name

_COLUMNS = "study,metric,method,against,parameter,value,mcse,pairs"
_SHOWN = ("abs_bias", "wasserstein", "rmse", "truth_coverage")
"""The page has these. The paper's tables, which are about the reference, have the first two."""


def _pairs(averages: Averages) -> list[tuple[str, str]]:
    return [(later, earlier) for earlier, later in combinations(averages.methods, 2)]


def paired(averages: Averages, metric: str, method: str, against: str, name: str) -> Cell | None:
    """`method`'s metric less that of `against`, over the data sets on which neither failed."""
    if (metric, method, name) not in averages.cells:
        return None
    both = averages.succeeded(method) & averages.succeeded(against)
    first, second = (averages.values(metric, one, name)[both] for one in (method, against))
    return Cell(*difference(metric, first, second), len(both), len(both) - len(first))


def _rows(averages: Averages) -> Iterator[list[object]]:
    for metric in averages.metrics:
        for pair in _pairs(averages):
            for name in averages.study.parameters:
                if cell := paired(averages, metric, *pair, name):
                    names = map(csv_name, (averages.study.name, metric, *pair, name))
                    yield [*names, *estimate_fields(cell), cell.fitted]


def differences_csv(studies: Sequence[Averages]) -> str:
    """A row for each metric, pair of methods and parameter of each study."""
    return with_factors(_COLUMNS, studies, _rows)


def _listing(cells: Sequence[Averages]) -> Listing:
    study, rows = cells[0].study, []
    parameters = list(dict.fromkeys(name for cell in cells for name in cell.study.parameters))
    for metric in _SHOWN[:2] if study.table and "bias" in cells[0].metrics else _SHOWN:
        for averages in (cell for cell in cells if metric in cell.metrics):
            levels = map(str, averages.study.settings.values())
            start = (TITLES[metric].partition(":")[0], *levels)
            for pair in _pairs(averages):
                found = (paired(averages, metric, *pair, name) for name in parameters)
                rows.append((*start, " − ".join(pair), *(str(entry(metric, "", c)) for c in found)))
    header = ("metric", *study.settings, "methods", *parameters)
    heading = study.name if study.settings else label(study)
    return Listing(heading, header, tuple(rows), names=len(study.settings) + 2)


def paired_sections(studies: Sequence[Averages]) -> Iterator[Section]:
    """One section, if any study has two methods and two data sets."""
    groups = by_study((a for a in studies if a.replicates > 1), lambda cell: cell.study)
    if listings := tuple(listing for listing in map(_listing, groups) if listing.rows):
        about = (
            "One method's score less another's, over the data sets on which neither failed. In "
            "brackets is the Monte Carlo standard error of that difference, in which the luck of "
            "the data sets mostly cancels. differences.csv has every metric."
        )
        yield Section("Paired differences", (about,), listings=listings)
