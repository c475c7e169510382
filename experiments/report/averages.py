"""Each metric of each study, method and parameter, estimated over the study's data sets."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from experiments.metrics import IDEAL, NUMBERS
from experiments.report import paper
from experiments.report.estimates import AGAINST_TRUTH, estimate, metrics_of, per_data_set
from experiments.report.order import ordered_methods, ordered_studies
from experiments.store.run_data import RunData, StudyInfo
from experiments.studies.study import settings_text
from inla_core.model.scales import SCALES, split_name
from inla_core.numerics.arrays import Floats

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
    """All that the tables show of one study, or of one cell of a study with factors.

    Attributes:
        study: The study as it was run.
        methods: In the order of the tables.
        reference: The name of the reference's row of means.
        cells: By metric, method and parameter, in the order of `tables.csv`.
        fits: A row for each data set and method. `worst` is its largest `abs_bias`, and
            `worst_sd` the largest relative error of an sd on the internal scale.
        metrics: Those that it has.
        absent: Those that the run's version did not work out.
        columns: Each number of the scores, in an array by method, parameter and data set.
    """

    study: StudyInfo
    methods: tuple[str, ...]
    reference: str
    cells: Mapping[tuple[str, str, str], Cell]
    fits: pd.DataFrame
    metrics: tuple[str, ...]
    absent: tuple[str, ...]
    columns: Mapping[str, Floats]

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
        return int((self.columns["failed"][self.methods.index(method), 0] == 1).sum())

    def row(self, metric: str, method: str) -> list[Cell]:
        """The cells of one metric and method, in the order of the study's parameters."""
        return [self.cells[metric, method, name] for name in self.study.parameters]

    def succeeded(self, method: str) -> NDArray[np.bool_]:
        """For each data set in turn, whether `method` has scores on it."""
        return self.columns["failed"][self.methods.index(method), 0] == 0

    def values(self, metric: str, method: str, parameter: str) -> Floats:
        """What each data set in turn brings to a metric. It is NaN where `method` failed."""
        at = self.methods.index(method), self.study.parameters.index(parameter)
        return per_data_set(metric, {name: array[at] for name, array in self.columns.items()})

    def reference_beside(self, method: str, parameter: str) -> float:
        """The reference's average mean over just the data sets on which `method` succeeded."""
        means = self.values("reference_mean", method, parameter)[self.succeeded(method)]
        return estimate("mean", means)[0]

    def error(self, method: str) -> float:
        """`abs_bias` averaged over the parameters too: one number for a method in a study."""
        return float(np.mean([cell.value for cell in self.row("abs_bias", method)]))


def is_derived(name: str) -> bool:
    """Whether a parameter is on another scale than the internal one, as an sd or a variance is."""
    return split_name(name)[0] in SCALES


def _fits(scores: pd.DataFrame) -> pd.DataFrame:
    keys = ["replicate", "method"]
    # An undefined bias may be of any size, so it must not leave its fit looking accurate.
    sizes = scores["abs_bias"].where(scores["abs_bias"].notna() | scores["failed"], np.inf)
    derived = [name for name in scores["parameter"].unique() if is_derived(name)]
    sds = (scores["variance_ratio"] ** 0.5 - 1).abs().mask(scores["parameter"].isin(derived), 0.0)
    by_fit = [scores[key] for key in keys]
    worst, worst_sd = (column.groupby(by_fit).transform("max") for column in (sizes, sds))
    columns = [*keys, "failed", "error", "flagged", "seconds", "used", "trusted"]
    return scores[columns].assign(worst=worst, worst_sd=worst_sd).drop_duplicates(keys)


def _beside_paper(cell: Cell, table: int | None, printed: str) -> Cell:
    if table is None or not printed:
        return cell
    differs = paper.differs(table, float(printed), cell.value, cell.mcse, cell.fitted)
    return replace(cell, paper=printed, differs=differs)


def _cell(metric: str, values: Floats, failed: int) -> Cell:
    """`values` are those of the fits that succeeded, in the order of their replicates."""
    finite = values[np.isfinite(values)]
    value, mcse = estimate(metric, values)
    cell = Cell(value, mcse, len(values) + failed, failed, len(values) - len(finite))
    if cell.unbounded:
        return replace(cell, finite_average=estimate(metric, finite)[0])
    if metric in IDEAL and len(values) > 1:
        return replace(cell, spread=tuple(np.quantile(values, SPREAD).tolist()))
    return cell


def _reference_means(known: pd.DataFrame, parameter: str, replicates: int) -> Cell:
    """Each data set counts once, whichever methods failed on it."""
    known = known[(known["parameter"] == parameter) & known["reference_mean"].notna()]
    means = known.drop_duplicates("replicate").sort_values("replicate")["reference_mean"]
    return _cell("mean", means.to_numpy(float), replicates - len(means))


def _columns(study: StudyInfo, scores: pd.DataFrame, methods: tuple[str, ...]) -> dict[str, Floats]:
    """`failed` is 1 for a failed fit, 0 for another, and NaN where there was none."""
    replicate, replicates = pd.factorize(scores["replicate"], sort=True)
    method = pd.Index(methods).get_indexer(scores["method"])
    parameter = pd.Index(study.parameters).get_indexer(scores["parameter"])
    columns = {}
    for name in (*NUMBERS, "truth", "truth_rank", "reference_rank", "failed"):
        columns[name] = np.full((len(methods), len(study.parameters), len(replicates)), np.nan)
        columns[name][method, parameter, replicate] = scores[name].to_numpy(float)
    return columns


def _study_averages(
    study: StudyInfo, scores: pd.DataFrame, unscored: pd.DataFrame | None, data: RunData
) -> Averages:
    scores = scores.sort_values(["replicate", "method"], kind="stable")
    methods = tuple(ordered_methods([*study.methods, *scores["method"].unique()]))
    reference = data.reference + " (reference)" * (data.reference in methods)
    cells: dict[tuple[str, str, str], Cell] = {}
    metrics, columns = metrics_of(study, data), _columns(study, scores, methods)
    averages = Averages(
        study, methods, reference, cells, _fits(scores), metrics, data.absent, columns
    )
    replicates, known = averages.replicates, {*study.truth, *study.drawn}

    def add(metric: str, method: str, in_paper: str, parameter: str, cell: Cell) -> None:
        printed = paper.printed(study.table, metric, in_paper, parameter)
        cells[metric, method, parameter] = _beside_paper(cell, study.table, printed)

    for name in study.parameters:
        if name in study.drawn:
            truths = averages.values("truth", methods[0], name)
            truths = truths[~np.isnan(truths)]
            add("mean", TRUTH, "", name, _cell("mean", truths, replicates - len(truths)))
        elif name in study.truth:
            add("mean", TRUTH, TRUTH, name, Cell(float(study.truth[name]), 0.0, replicates))
    for metric in metrics:
        for method in methods:
            # The paper's `mcmc` is its reference, and a label may stand for any method.
            in_paper = "" if method == "mcmc" or method in study.labelled else method
            for name in study.parameters:
                if metric not in AGAINST_TRUTH or name in known:
                    values = averages.values(metric, method, name)[averages.succeeded(method)]
                    add(
                        metric,
                        method,
                        in_paper,
                        name,
                        _cell(metric, values, averages.failed(method)),
                    )
        if metric == "mean" and data.reference != "none":
            means = scores if unscored is None else pd.concat([scores[unscored.columns], unscored])
            for name in study.parameters:
                cell = _reference_means(means, name, replicates)
                # The paper's average is over every data set, so one over some is not set beside it.
                add(metric, reference, "" if cell.failed else "mcmc", name, cell)
    return averages


def average(data: RunData) -> list[Averages]:
    """The averages of every study of a run. The order of its rows and studies changes no bit."""

    def rows(frame: pd.DataFrame | None) -> Callable[[StudyInfo], Any]:
        found = {} if frame is None else frame.groupby(["study", "settings"]).indices
        return lambda study: (
            frame
            if frame is None
            else frame.iloc[found.get((study.name, settings_text(study.settings)), [])]
        )

    scores, unscored = rows(data.scores), rows(data.unscored)
    return [_study_averages(s, scores(s), unscored(s), data) for s in ordered_studies(data.studies)]
