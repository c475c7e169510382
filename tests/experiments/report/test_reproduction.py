import io
import re
from importlib.resources import files
from pathlib import Path

import pandas as pd
import pytest

from experiments.report.averages import Cell, average
from experiments.report.reproduction import groups
from experiments.report.reproduction.tables import cells_csv, reproduction_section
from experiments.studies import STUDIES
from tests.experiments.report.synthetic import info, run, where

ROOT = Path(__file__).parents[3]
KEYS = ["table", "metric", "method", "parameter"]


@pytest.mark.parametrize(
    ("default", "ccd", "spread", "group"),
    [
        (0.54, 0.90, 0.0, "agrees"),
        (0.55, 0.54, 0.1, "design"),
        (0.90, 0.80, 0.1, "drawn once"),
        (0.55, 0.81, 0.1, "unexplained"),
        (0.55, 0.55, 0.0, "unexplained"),
    ],
)
def test_a_cell_goes_into_the_first_group_that_fits(default, ccd, spread, group):
    """With 200 data sets on each side, an error of 0.01 allows 0.043, and with τ = 0.1, 0.307."""
    cells = Cell(default, 0.01, 200, paper="0.500"), Cell(ccd, 0.01, 200)
    assert groups.group_of(10, *cells, spread) == group


def test_every_cell_of_the_paper_is_counted_once():
    studies = average(run(*(info(name, 3) for name, study in STUDIES.items() if study.table)))
    cells = groups.placed(studies)
    ours = pd.read_csv(io.StringIO(cells_csv(cells)))
    theirs = pd.read_csv(files("experiments") / "data" / "paper_tables.csv")
    assert len(ours.merge(theirs, on=KEYS, validate="1:1")) == len(ours) == len(theirs) == 938
    counts = reproduction_section(studies, cells).listings[0]
    expected = [(ours["group"] == group).sum() for group in groups.GROUPS]
    assert [int(row[1]) for row in counts.rows] == [*expected, 938]
    assert all(int(row[1]) == sum(map(int, row[2:])) for row in counts.rows)


def test_a_spread_that_noise_could_give_explains_nothing():
    measured = pd.read_csv(files("experiments") / "data" / "effects_once.csv").set_index(KEYS)
    unsure = measured[(measured["p"] >= groups.LEVEL) & (measured["spread"] > 0)]
    names = [name for name, study in STUDIES.items() if study.table in (9, 10, 11, 12)]
    spreads = {c[:4]: c.spread for c in groups.placed(average(run(*map(info, names))))}
    assert {spreads[key] for key in unsure.index if key in spreads} == {0.0}
    key = (10, "mean", "mcmc", "x")
    assert spreads[key] == measured.loc[key, "spread"] > 0
    assert spreads[9, *key[1:]] == 0


def test_another_design_is_followed_up_and_moves_no_group():
    data = run(info("binary"))
    before = groups.placed(average(data))
    old = where(data, "laplace(integration=ccd-old)", parameter="t")
    data.scores.loc[old, "variance_ratio"] = 0.834
    cells = groups.placed(studies := average(data))
    assert [cell.group for cell in cells] == [cell.group for cell in before]
    unexplained = reproduction_section(studies, cells).listings[1]
    row = next(row for row in unexplained.rows if row[0] == "Variance ratio, fixed effects")
    assert (unexplained.header[-1], row[-1]) == ("pass under ccd-old", "1 of 8")


def test_a_small_run_says_that_its_counts_flatter():
    assert "fewer data sets" in groups.caution(groups.placed(average(run(info("two-rows", 199)))))
    assert not groups.caution(groups.placed(average(run(info("two-rows", 200)))))


def test_a_run_without_the_design_or_without_errors_groups_nothing():
    assert not groups.placed(average(run(info("binary", methods=("laplace", "copula")))))
    assert not groups.placed(average(run(info("binary", 1))))


@pytest.mark.skipif(not (ROOT / "results/cells.csv").exists(), reason="needs the published run")
def test_the_docs_open_with_the_published_counts():
    counts = pd.read_csv(ROOT / "results/cells.csv")["group"].value_counts()
    text = (ROOT / "docs/reproduction.md").read_text(encoding="utf-8")
    for group, title in groups.GROUPS.items():
        assert int(re.search(rf"\| {title} \| (\d+)", text)[1]) == counts[group]
