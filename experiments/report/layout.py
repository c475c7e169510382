"""A study's table in the paper's layout, as text. Each format only arranges and escapes it."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from experiments.report.averages import TRUTH, Averages, Cell
from experiments.report.estimates import PAPERS
from experiments.report.text import decimal, listed
from experiments.store.messages import counted
from experiments.store.run_data import StudyInfo

REFERENCE_NAMES = {"mcmc": "MCMC", "quadrature": "quadrature", "none": "the truth"}

DAGGER = "† We chose a setting that the paper does not state."

TITLES = {
    "mean": "Posterior mean",
    "bias": "Bias: (mean − reference's mean) / reference's sd",
    "variance_ratio": "Variance ratio: variance / reference's variance",
    "coverage": "Coverage: share of the reference inside the 95% interval",
    "abs_bias": "Absolute bias: errors of either sign add up",
    "wasserstein": "Wasserstein distance: mean gap between quantiles / reference's sd",
    "tail": "Tail: share of the reference outside the 99% interval",
    "truth_bias": "Bias against the truth: mean − truth",
    "empirical_se": "Empirical SE: sd over data sets of mean − truth",
    "rmse": "RMSE: root mean square of mean − truth",
    "truth_coverage": "Coverage of the truth: share of 95% intervals that hold it",
    "width": "Width: length of the 95% interval",
}
PERCENT = {"coverage": 1, "tail": 2, "truth_coverage": 1}
"""The metrics that are shown in percent, each with its decimals."""


@dataclass(frozen=True)
class Entry:
    """A Cell as text. Each part is empty where there is none.

    Attributes:
        value: Our average, or why there is none.
        mcse: Its Monte Carlo standard error.
        paper: The paper's value.
        differs: Whether to mark the paper's value as unlike ours.
    """

    value: str = ""
    mcse: str = ""
    paper: str = ""
    differs: bool = False

    def __str__(self) -> str:
        return f"{self.value} ({self.mcse})" if self.mcse else self.value


@dataclass(frozen=True)
class Row:
    """One method's line of a panel, with an entry for each parameter."""

    method: str
    entries: tuple[Entry, ...]

    @property
    def in_paper(self) -> bool:
        """Whether the paper's values are worth a line: true values are only where they differ."""
        return any(e.differs if self.method == TRUTH else e.paper for e in self.entries)


@dataclass(frozen=True)
class Panel:
    """The rows of one metric, under its title."""

    metric: str
    title: str
    rows: tuple[Row, ...]


@dataclass(frozen=True)
class Table:
    """One study's table.

    Attributes:
        heading: Its place in the paper, and its title.
        counts: A sentence with the numbers of data sets, failed fits and flagged references.
        parameters: The columns.
        panels: One for each of the paper's metrics, or for every metric without a reference.
        notes: Sentences that go under it.
        compared: How many cells have a value in the paper.
        differing: How many of those differ from it.
        further: The panels of shape and of the truth, which make a table of their own.
    """

    heading: str
    counts: str
    parameters: tuple[str, ...]
    panels: tuple[Panel, ...]
    notes: tuple[str, ...]
    compared: int
    differing: int
    further: tuple[Panel, ...] = ()

    @property
    def continued(self) -> "Table":
        """The further panels, as a table."""
        heading = f"{self.heading}: further scores"
        return replace(self, heading=heading, panels=self.further, notes=(), compared=0, further=())


def number(metric: str, value: float, places: int = 3) -> str:
    """A value of `metric` as text: a share in percent, and the others to `places` decimals."""
    if metric in PERCENT and math.isfinite(value):
        return f"{decimal(100 * value, PERCENT[metric])}%"
    return decimal(value, places)


def label(study: StudyInfo) -> str:
    """The study's name, with its place in the paper and a dagger if we chose a setting."""
    name = study.key + ("†" if study.chosen else "")
    if study.table is not None:
        return f"{name} (Table {study.table})"
    return name if study.figure is None else f"{name} (Figure {study.figure})"


def _heading(study: StudyInfo) -> str:
    place = f"Table {study.table}. " if study.table is not None else ""
    place = place or (f"Figure {study.figure}. " if study.figure is not None else "")
    return place + (study.title or study.name) + ("†" if study.chosen else "")


def entry(metric: str, method: str, cell: Cell | None) -> Entry:
    """A cell as text, which is empty if there is none."""
    if cell is None:
        return Entry()
    nothing = "failed" if cell.failed else "not run"
    exact = method == TRUTH or math.isnan(cell.mcse)
    mcse = decimal(100 * cell.mcse, 2) if metric in PERCENT else decimal(cell.mcse)
    return Entry(
        value=number(metric, cell.value) if cell.fitted else nothing,
        mcse="" if exact else mcse,
        paper=cell.paper and number(metric, float(cell.paper)),
        differs=cell.differs,
    )


def _panel(averages: Averages, metric: str) -> Panel:
    methods = dict.fromkeys(method for kind, method, _ in averages.cells if kind == metric)
    rows = []
    for method in methods:
        cells = (averages.cells.get((metric, method, name)) for name in averages.study.parameters)
        entries = tuple(entry(metric, method, cell) for cell in cells)
        # A reference is known from the fits that were scored on it, and may have had none.
        if method != averages.reference or any(
            cell.fitted for cell in averages.row(metric, method)
        ):
            rows.append(Row(method, entries))
    return Panel(metric, TITLES[metric], tuple(rows))


def _unbounded_notes(averages: Averages) -> Iterator[str]:
    found = defaultdict(list)
    for (metric, method, parameter), cell in averages.cells.items():
        if cell.unbounded:
            rest = cell.unbounded < cell.fitted
            others = f" (the others average {number(metric, cell.finite_average)})" if rest else ""
            where = f"{cell.unbounded:,} of {counted(cell.fitted, 'data set')}"
            found[method, parameter].append(f"{metric} on {where}{others}")
    for (method, parameter), parts in found.items():
        yield (
            f"Under {method}, {parameter} has an infinite or undefined {listed(parts)}: "
            "a posterior moment does not exist, or overflows. These are not failed fits."
        )


def notes(averages: Averages) -> Iterator[str]:
    """The sentences that go under a study's table."""
    study = averages.study
    for method, ran in study.labelled.items():
        yield f"The method {method} is {ran}."
    if averages.absent:
        yield f"Absent: {listed(averages.absent)}, which the version that made this run lacked."
    if averages.replicates < study.replicates:
        yield f"Unfinished: the run has {averages.replicates:,} of {study.replicates:,} data sets."
    for method in averages.methods:
        if failed := averages.failed(method):
            tried = averages.row("mean", method)[0].replicates
            rest = "; its averages are over the others" if failed < tried else ""
            if rest and "bias" in averages.metrics:
                means = (averages.reference_beside(method, name) for name in study.parameters)
                rest += f", on which the reference's means are {listed(list(map(decimal, means)))}"
            yield f"Failed: {method}, on {failed:,} of {counted(tried, 'data set')}{rest}."
    if averages.flagged:
        count = counted(len(averages.flagged), "reference")
        yield f"Flagged: {count} missed the bar for convergence. The averages include them."
    yield from _unbounded_notes(averages)
    if study.chosen:
        yield f"† Our choice, where the paper is silent: {listed(study.chosen)}."


def counts_sentence(cells: Sequence[Averages], reference: str) -> str:
    """The numbers of data sets, failed fits and flagged references in one study's cells."""
    data_sets = counted(sum(averages.replicates for averages in cells), "data set")
    failed = counted(sum(int(averages.fits["failed"].sum()) for averages in cells), "failed fit")
    if reference == "none":
        return f"Study {cells[0].study.name}: {data_sets} with no reference, {failed}."
    flagged = counted(sum(len(averages.flagged) for averages in cells), "flagged reference")
    against = REFERENCE_NAMES[reference]
    return f"Study {cells[0].study.name}: {data_sets} against {against}, {failed}, {flagged}."


def table(averages: Averages, reference: str) -> Table:
    """The table of one study, whose fits were scored against `reference`."""
    first = averages.metrics if reference == "none" else PAPERS
    return Table(
        heading=_heading(averages.study),
        counts=counts_sentence([averages], reference),
        parameters=averages.study.parameters,
        panels=tuple(_panel(averages, metric) for metric in first),
        notes=tuple(notes(averages)),
        compared=sum(bool(cell.paper and cell.fitted) for cell in averages.cells.values()),
        differing=sum(cell.differs for cell in averages.cells.values()),
        further=tuple(_panel(averages, metric) for metric in averages.metrics[len(first) :]),
    )


@dataclass(frozen=True)
class Listing:
    """A plain table of text.

    Attributes:
        heading: Its title.
        header: The name of each column.
        rows: The cells.
        note: What goes under it.
        names: How many columns, from the left, hold words. The others hold numbers.
    """

    heading: str
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    note: str = ""
    names: int = 1
