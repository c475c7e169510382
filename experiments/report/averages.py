"""Each metric averaged over a study's data sets, with its Monte Carlo standard error.

The error of an average over n data sets is their standard deviation over √n.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from experiments.report import paper
from experiments.report.order import ordered_methods, ordered_studies
from experiments.store.run_data import RunData, StudyInfo
from inla_core.numerics.arrays import Floats

METRICS = ("mean", "bias", "variance_ratio", "coverage", "abs_bias")
TRUTH = "truth"
SPREAD = (0.05, 0.25, 0.5, 0.75, 0.95)


@dataclass(frozen=True)
class Cell:
    """One metric of one method and parameter, averaged over data sets.

    Failed fits are counted and left out. Infinite values stay in.

    Attributes:
        value: Infinite if a data set's value is, and NaN if one is undefined or no fit succeeded.
        mcse: Its Monte Carlo standard error. NaN without two or more values, all finite.
        replicates: How many data sets were tried.
        failed: On how many of them the fit failed.
        unbounded: How many values are not finite because a posterior moment does not exist.
        finite_average: The average without those.
        spread: The SPREAD quantiles over data sets, where there is an `mcse`.
        paper: The paper's value as printed, if it has this cell.
        differs: Whether ours differs from that by `paper.RULE`.
    """

    value: float
    mcse: float
    replicates: int
    failed: int = 0
    unbounded: int = 0
    finite_average: float = math.nan
    spread: tuple[float, ...] = ()
    paper: str = ""
    differs: bool = False

    @property
    def fitted(self) -> int:
        """How many data sets the average is over."""
        return self.replicates - self.failed


@dataclass(frozen=True, eq=False)
class Averages:
    """All that one study's tables show.

    Attributes:
        study: The study as it was run.
        methods: In the order of the tables.
        reference: The name of the reference's row of means.
        cells: By metric, method and parameter, in the order of `tables.csv`.
        fits: A row for each data set and method. `worst` is its largest `abs_bias`.
    """

    study: StudyInfo
    methods: tuple[str, ...]
    reference: str
    cells: Mapping[tuple[str, str, str], Cell]
    fits: pd.DataFrame

    @property
    def replicates(self) -> int:
        """How many data sets have results."""
        return int(self.fits["replicate"].nunique())

    @property
    def flagged(self) -> list[int]:
        """The replicates whose reference missed its bar."""
        return sorted(set(self.fits.loc[self.fits["flagged"], "replicate"].tolist()))

    def failed(self, method: str) -> int:
        """On how many data sets `method` failed."""
        return int((self.fits["failed"] & (self.fits["method"] == method)).sum())

    def row(self, metric: str, method: str) -> list[Cell]:
        """The cells of one metric and method, in the order of the study's parameters."""
        return [self.cells[metric, method, name] for name in self.study.parameters]

    def error(self, method: str) -> float:
        """`abs_bias` averaged over the parameters too: one number for a method in a study."""
        return float(np.mean([cell.value for cell in self.row("abs_bias", method)]))


def _average(values: Floats, failed: int) -> Cell:
    """`values` are those of the fits that succeeded, in the order of their replicates."""
    count, finite = len(values), values[np.isfinite(values)]
    cell = Cell(math.nan, math.nan, count + failed, failed, count - len(finite))
    with np.errstate(invalid="ignore", over="ignore"):
        if count:
            cell = replace(cell, value=float(values.mean()))
        if cell.unbounded and len(finite):
            cell = replace(cell, finite_average=float(finite.mean()))
        if count > 1 and not cell.unbounded:
            mcse = float(values.std(ddof=1)) / math.sqrt(count)
            cell = replace(cell, mcse=mcse, spread=tuple(np.quantile(values, SPREAD).tolist()))
    return cell


def _reference_means(scores: pd.DataFrame, parameter: str, replicates: int) -> Cell:
    """Each data set counts once, whichever methods failed on it."""
    known = scores[(scores["parameter"] == parameter) & scores["reference_mean"].notna()]
    means = known.drop_duplicates("replicate")["reference_mean"].to_numpy(float)
    return _average(means, replicates - len(means))


def _fits(scores: pd.DataFrame) -> pd.DataFrame:
    keys = ["replicate", "method"]
    # An undefined bias may be of any size, so it must not leave its fit looking accurate.
    sizes = scores["abs_bias"].where(scores["abs_bias"].notna() | scores["failed"], np.inf)
    worst = sizes.groupby([scores[key] for key in keys]).transform("max")
    columns = [*keys, "failed", "error", "flagged", "seconds", "used", "trusted"]
    return scores[columns].assign(worst=worst).drop_duplicates(keys)


def _beside_paper(cell: Cell, table: int | None, printed: str) -> Cell:
    if table is None or not printed:
        return cell
    differs = paper.differs(table, float(printed), cell.value, cell.mcse, cell.fitted)
    return replace(cell, paper=printed, differs=differs)


def _study_averages(study: StudyInfo, scores: pd.DataFrame, reference: str) -> Averages:
    scores = scores.sort_values(["replicate", "method"], kind="stable")
    methods = tuple(ordered_methods([*study.methods, *scores["method"].unique()]))
    if reference in methods:
        reference = f"{reference} (reference)"
    replicates = int(scores["replicate"].nunique())
    groups = scores.groupby(["method", "parameter"]).indices
    failed = scores["failed"].to_numpy(bool)
    cells: dict[tuple[str, str, str], Cell] = {}

    def add(metric: str, method: str, in_paper: str, parameter: str, cell: Cell) -> None:
        printed = paper.printed(study.table, metric, in_paper, parameter)
        cells[metric, method, parameter] = _beside_paper(cell, study.table, printed)

    for name in study.parameters:
        if name in study.truth:
            add("mean", TRUTH, TRUTH, name, Cell(float(study.truth[name]), 0.0, replicates))
    for metric in METRICS:
        values = scores[metric].to_numpy(float)
        for method in methods:
            for name in study.parameters:
                rows = groups.get((method, name), np.array([], dtype=int))
                cell = _average(values[rows[~failed[rows]]], int(failed[rows].sum()))
                # The paper's `mcmc` is its reference, and not a method that was scored.
                add(metric, method, "" if method == "mcmc" else method, name, cell)
        if metric == "mean":
            for name in study.parameters:
                add(metric, reference, "mcmc", name, _reference_means(scores, name, replicates))
    return Averages(study, methods, reference, cells, _fits(scores))


def average(data: RunData) -> list[Averages]:
    """The averages of every study of a run. The order of its rows and studies changes no bit."""
    by_study = dict(iter(data.scores.groupby("study")))
    return [
        _study_averages(study, by_study.get(study.name, data.scores.iloc[:0]), data.reference)
        for study in ordered_studies(data.studies)
    ]
