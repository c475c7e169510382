"""Each cell that the paper printed, put into the first of four groups that fits it.

1. It agrees with ours, by `paper.differs`.
2. It agrees, by the same test, with our method under R-INLA's design on θ, `integration=ccd`.
3. It passes that test once the standard error takes in τ, the sd of the table's average over
   draws of the random effects that are each kept for a whole table.
4. It is unexplained.

τ is read from data/effects_once.csv, which `inla-bench effects-once` writes. It is taken as 0
where that measurement cannot tell it from 0, so that noise in τ explains nothing.
"""

import csv
from collections.abc import Iterator, Sequence
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from experiments.report import paper
from experiments.report.averages import Averages, Cell
from experiments.store.run_data import StudyInfo
from experiments.studies.clustered import UNDER_CCD

AGREES, DESIGN, DRAWN_ONCE, UNEXPLAINED = "agrees", "design", "drawn once", "unexplained"
GROUPS = {
    AGREES: "Agrees within Monte Carlo error, the paper's own included",
    DESIGN: "Agrees under R-INLA's design on θ",
    DRAWN_ONCE: "Within the spread of random effects drawn once",
    UNEXPLAINED: "Unexplained",
}

LEVEL = 0.05
"""A cell's τ counts only if the test of τ = 0 has a p-value below this."""


class Placed(NamedTuple):
    """One of the paper's cells, beside ours.

    Attributes:
        table: The paper's table.
        metric: Its panel.
        method: Its row, as the paper has it.
        parameter: Its column.
        default: Our cell, which holds the paper's value too.
        ccd: Ours under `integration=ccd`. For the reference and the truth, it is `default`.
        spread: τ.
        group: A key of GROUPS.
    """

    table: int
    metric: str
    method: str
    parameter: str
    default: Cell
    ccd: Cell
    spread: float
    group: str

    @property
    def theirs(self) -> float:
        """The paper's value."""
        return float(self.default.paper)


@cache
def _spreads() -> dict[tuple[int, str, str, str], float]:
    text = (files("experiments") / "data" / "effects_once.csv").read_text(encoding="utf-8")
    return {
        (int(row["table"]), row["metric"], row["method"], row["parameter"]): float(row["spread"])
        for row in csv.DictReader(text.splitlines())
        if float(row["p"]) < LEVEL
    }


def group_of(table: int, default: Cell, ccd: Cell, spread: float) -> str:
    """The first group that fits a cell. The arguments are as in `Placed`."""
    tests = {AGREES: (default, 0.0), DESIGN: (ccd, 0.0), DRAWN_ONCE: (ccd, spread)}
    for group, (ours, tau) in tests.items():
        if not paper.differs(table, float(default.paper), ours.value, ours.mcse, ours.fitted, tau):
            return group
    return UNEXPLAINED


def _placed(averages: Averages, table: int) -> Iterator[Placed]:
    for (metric, method, name), cell in averages.cells.items():
        if cell.paper:
            ccd = averages.cells[metric, UNDER_CCD.get(method, method), name]
            method = "mcmc" if method == averages.reference else method
            key = table, metric, method, name
            spread = _spreads().get(key, 0.0)
            yield Placed(*key, cell, ccd, spread, group_of(table, cell, ccd, spread))


def is_grouped(study: StudyInfo) -> bool:
    """Whether it is one of the paper's tables, run with the paper's methods under both designs."""
    needed = {*UNDER_CCD, *UNDER_CCD.values()}
    return study.table is not None and needed <= {*study.methods} - {*study.labelled}


def placed(studies: Sequence[Averages]) -> list[Placed]:
    """The cells of each table that `is_grouped`, if its averages have errors and a reference."""
    return [
        cell
        for averages in studies
        if is_grouped(averages.study) and "bias" in averages.metrics
        if all(averages.row("mean", m)[0].fitted > 1 for m in (*UNDER_CCD, *UNDER_CCD.values()))
        for cell in _placed(averages, averages.study.table or 0)
    ]


def caution(cells: Sequence[Placed]) -> str:
    """A sentence to follow any count of `cells`, if the run is too small to see differences."""
    short = any(cell.default.replicates < paper.data_sets(cell.table) for cell in cells)
    return " This run has fewer data sets than the paper, so more cells pass than should." * short
