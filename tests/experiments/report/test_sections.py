"""The parts of a report that a study of one's own brings: factors, calibration, paired scores."""

import dataclasses
import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import experiments
import inla_core
from experiments.report import calibration, factors, overview, paired, report_files, style
from experiments.report.averages import average
from experiments.report.layout import table
from experiments.report.opening.finding import finding
from experiments.store.finished import read_run
from tests.experiments.report.synthetic import fail, info, run, where

EXAMPLES = Path(__file__).parents[3] / "examples"


def test_the_band_holds_uniform_ranks_as_often_as_it_says():
    ranks = np.sort(np.random.default_rng(0).random((8000, 60)))
    low, high = calibration.band(60, 0.1)
    counts = (ranks[:, :, None] <= np.arange(1, 100) / 100).sum(axis=1)
    outside = ((counts < low) | (counts > high)).any(axis=1)
    assert outside.mean() == pytest.approx(0.1, abs=0.012)
    assert [calibration.p_value(row) <= 0.1 for row in ranks[:100]] == outside[:100].tolist()


def narrowed(model):
    fit = inla_core.fit(model, method="quadrature")
    levels = stats.norm.cdf(np.random.normal(size=2000))  # noqa: NPY002
    marginals = {name: fit.marginal(name) for name in model.internal_parameters}
    return {n: m.mean + 0.8 * (m.quantile(levels) - m.mean) for n, m in marginals.items()}


@pytest.mark.slow
def test_calibration_passes_quadrature_and_catches_sds_a_fifth_too_small(tmp_path):
    study = runpy.run_path(str(EXAMPLES / "calibration.py"))["study"]
    options = {"replicates": 600, "reference": "none", "jobs": 0, "out": tmp_path}
    experiments.run(study, methods=["quadrature", narrowed], **options)
    passed = pd.read_csv(tmp_path / "calibration.csv").groupby("method")["passed"].all()
    assert passed.to_dict() == {"quadrature": True, "narrowed": False}
    assert "figures/calibration1.png" in (tmp_path / "README.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_example_with_factors_has_a_picture_of_each_metric(tmp_path):
    options = {"replicates": 2, "reference": "quadrature", "jobs": 0, "out": tmp_path}
    experiments.run(EXAMPLES / "grid.py", **options)
    data = read_run(tmp_path)
    links = re.findall(r"\]\(([^)]+)\)", (tmp_path / "README.md").read_text(encoding="utf-8"))
    assert set(links) == set(report_files(data)) - {"README.md"}
    metrics = set(pd.read_csv(tmp_path / "tables.csv")["metric"])
    assert len(metrics) == 12 and {f"figures/grid1-{m}.png" for m in metrics} <= set(links)
    assert "| rows | sigma | method | x |" in (tmp_path / "tables.md").read_text(encoding="utf-8")


def test_a_factors_picture_draws_the_average_over_the_other_factors():
    cells = [{"rows": rows, "arm": arm} for rows in (7, 2) for arm in "ba"]
    grid = average(run(*(info("crossed", 5, settings=cell) for cell in cells)))
    styles = style.styles_for(grid[0].methods)
    by_rows = factors.factor_picture(grid, "bias", styles).axes[0]
    biases = [cell.row("bias", grid[0].methods[0])[0].value for cell in grid]
    assert [label.get_text() for label in by_rows.get_xticklabels()] == ["2", "7"]
    assert by_rows.lines[0].get_ydata() == pytest.approx([np.mean(biases[2:]), np.mean(biases[:2])])


def test_a_difference_is_over_the_data_sets_that_both_methods_fitted():
    data = fail(fail(run(info("binary", 9)), "copula", [0, 1]), "ep", [1, 5])
    wide = data.scores[data.scores["parameter"] == "t"].pivot(index="replicate", columns="method")
    gaps = (wide["abs_bias", "ep"] - wide["abs_bias", "copula"]).dropna()
    cell = paired.paired(average(data)[0], "abs_bias", "ep", "copula", "t")
    assert (cell.fitted, cell.value, cell.mcse) == pytest.approx((6, gaps.mean(), gaps.sem()))


def test_a_mean_over_some_data_sets_is_set_beside_the_references_over_the_same():
    data = fail(run(info("binary", 30, methods=("laplace", "ep"))), "ep", range(20))
    rest = data.scores.loc[where(data, "ep", parameter="var[id]"), "reference_mean"].mean()
    (averages,) = average(data)
    assert f"MCMC has {rest:.3f} on the same" in finding([averages], "mcmc").paragraphs[0]
    assert f"reference's means are {rest:.3f}, " in " ".join(table(averages, "mcmc").notes)
    (alone,) = average(dataclasses.replace(data, scores=data.scores[where(data, "ep")]))
    assert not any(cell.differs for cell in alone.row("mean", "mcmc"))


def test_the_bias_picture_names_what_it_draws():
    own = {"parameters": ("sd[id]", "Intercept", "x"), "table": None}
    studies = average(run(*(info("binary", 3, name=f"copy{n}", **own) for n in range(6))))
    signed, _ = overview.bias_picture(studies, style.styles_for(studies[0].methods)).axes
    assert signed.get_title() == "Bias"
    assert signed.get_yticklabels()[0].get_text() == "copy0: sd[id]"
    assert "to the right of zero it is overestimated" in overview.bias_caption(studies)
