import dataclasses
import io
import math
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

from experiments.report import counts, paper
from experiments.report.averages import average
from experiments.report.layout import table
from experiments.report.tables_csv import tables_csv
from experiments.report.times import times, times_csv
from experiments.studies import STUDIES
from tests.experiments.report.synthetic import fail, flag, info, run, where


def cells(data):
    text = tables_csv(average(data))
    frame = pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)
    return frame.set_index(["metric", "method", "parameter"]).sort_index()


def test_a_row_holds_the_average_its_error_and_the_papers_value():
    data = run(info("binary", 4))
    data.scores.loc[where(data, "laplace", parameter="var[id]"), "bias"] = [1.0, 2.0, 3.0, 6.0]
    lines = tables_csv(average(data)).splitlines()
    assert lines[0] == "study,table,metric,method,parameter,value,mcse,replicates,failed,paper"
    assert f"binary,1,bias,laplace,var[id],3,{math.sqrt(14 / 3) / 2:.3g},4,0,-0.382" in lines
    assert "binary,1,mean,truth,Intercept,-2.5,0,4,0,-2.500" in lines


def test_every_cell_of_the_paper_has_its_row():
    text = tables_csv(average(run(*(info(name, 2) for name in STUDIES))))
    ours = pd.read_csv(io.StringIO(text)).dropna(subset="paper")
    theirs = pd.read_csv(files("experiments") / "data" / "paper_tables.csv")
    keys = ["table", "metric", "method", "parameter"]
    both = theirs.merge(
        ours.astype({"table": int}), on=keys, validate="1:1", suffixes=("", "_ours")
    )
    assert len(both) == len(theirs) == len(ours)
    assert (both["value"] == both["paper"]).all()
    true = both[both["method"] == "truth"]
    assert np.allclose(true["value_ours"], true["paper"], atol=5e-4, rtol=0)


def test_the_bytes_depend_on_no_order_and_no_timing():
    own = info("crossed", name="mine", methods=("z.py:f", "copula(xi=10)", "copula(xi=5)"))
    data = run(info("binary"), own, info("two-rows"))
    other = dataclasses.replace(
        data,
        studies=tuple(dataclasses.replace(s, methods=s.methods[::-1]) for s in data.studies[::-1]),
        scores=data.scores.sample(frac=1, random_state=0).assign(seconds=9.0),
    )
    text = tables_csv(average(data))
    assert tables_csv(average(other)) == text
    assert text.index("xi=5") < text.index("xi=10") < text.index("z.py")


def test_failed_fits_are_counted_and_the_reference_keeps_every_data_set():
    data = run(info("binary", 10))
    kept = data.scores.loc[where(data, "copula", range(3, 10), "t"), "bias"].mean()
    reference = data.scores.loc[where(data, "ep", parameter="t"), "reference_mean"].mean()
    found = cells(fail(fail(data, "copula", [0, 1, 2]), "auto"))
    partly, wholly = found.loc["bias", "copula", "t"], found.loc["bias", "auto", "t"]
    assert float(partly["value"]) == pytest.approx(kept, rel=1e-5)
    assert partly[["replicates", "failed"]].tolist() == ["10", "3"]
    assert wholly[["value", "mcse", "replicates", "failed"]].tolist() == ["", "", "10", "10"]
    assert float(found.loc[("mean", "mcmc", "t"), "value"]) == pytest.approx(reference, rel=1e-5)


@pytest.mark.parametrize(("value", "written"), [(np.inf, "inf"), (np.nan, "nan")])
def test_a_missing_moment_stays_in_the_average_and_is_explained(value, written):
    data = run(info("binary", 5))
    data.scores.loc[where(data, "ep", parameter="var[id]"), "variance_ratio"] = [1, value, 2, 3, 2]
    cell = cells(data).loc["variance_ratio", "ep", "var[id]"]
    assert cell[["value", "mcse", "failed"]].tolist() == [written, "", "0"]
    (note,) = table(average(data)[0], "mcmc").notes
    assert "variance_ratio on 1 of 5 data sets (the others average 2.000)" in note


def test_a_method_with_the_references_name_keeps_a_row_apart():
    found = cells(run(info("binary", methods=("mcmc",))))
    assert found.index.is_unique
    assert found.loc[("mean", "mcmc", "t"), "paper"] == ""
    assert found.loc[("mean", "mcmc (reference)", "t"), "paper"] == "1.017"


def test_the_rule_allows_for_the_papers_own_error_and_rounding():
    limit = 3.008 * 0.01 * math.sqrt(2) + 0.0005
    assert paper.differs(1, 0.0, limit + 1e-4, 0.01, 1000)
    assert not paper.differs(1, 0.0, limit - 1e-4, 0.01, 1000)
    assert not paper.differs(9, 0.0, limit + 1e-4, 0.01, 1000)
    assert not paper.differs(1, 0.0, 5.0, math.nan, 1)
    assert paper.differs(1, 0.0, math.inf, math.nan, 10)


@pytest.mark.parametrize("count", [3, 200])
def test_chance_marks_as_few_cells_as_the_rule_says(count):
    random = np.random.default_rng(0)
    ours = random.normal(size=(20_000, count))
    theirs = random.normal(size=len(ours)) / math.sqrt(200)
    errors = ours.std(axis=1, ddof=1) / math.sqrt(count)
    rows = zip(theirs, ours.mean(axis=1), errors, strict=True)
    assert 30 < sum(paper.differs(9, *row, count) for row in rows) < 80


def test_table_2_counts_each_fit_once():
    rows = times(average(fail(run(info("binary", 5)), "ep")))
    lines = times_csv(rows).splitlines()
    assert "run,laplace,5,0.001,0.002,0.003,0.003,0.004,0.005,1" in lines
    assert "run,copula,5,0.002,0.004,0.006,0.006,0.008,0.01,2" in lines
    assert "paper,copula,1000,1.77,2.58,2.69,2.74,2.86,3.89,1.128" in lines
    assert "ep" not in [row.method for row in rows]
    assert times(average(run(info("two-rows")))) == []


def test_verdicts_are_counted_by_each_fits_worst_mean():
    data = run(info("binary", 6), biases={})
    scores = data.scores
    scores["abs_bias"] = 0.05
    scores.loc[where(data, "laplace", [0, 1, 2], "t"), "abs_bias"] = 0.5
    scores.loc[where(data, "copula", [0], "x"), "abs_bias"] = np.inf
    scores.loc[where(data, "copula", [1], "x"), "abs_bias"] = 0.2
    scores.loc[where(data, "laplace", range(1, 6)) | where(data, "copula"), "trusted"] = True
    scores.loc[where(data, "laplace", [1, 5]) | where(data, "copula", [0]), "trusted"] = False
    rows = {row[0]: row[1:] for row in counts.verdicts(average(fail(data, "copula", [5]))).rows}
    assert list(rows) == ["laplace and copula", "laplace", "copula"]
    assert rows["laplace"] == ("1 of 3 (33.3%)", "no such fit", "1 of 3 (33.3%)", "1")
    assert rows["laplace and copula"] == ("2 of 4 (50.0%)", "0 of 1 (0.0%)", "1 of 6 (16.7%)", "1")


def test_a_wrong_sd_on_the_internal_scale_should_be_flagged_too():
    data = run(info("binary", 4), info("crossed", 2), biases={"ep": 0.0})
    data.scores.loc[where(data, "ep", [0], "Intercept"), "variance_ratio"] = 0.6
    data.scores.loc[where(data, "ep", [1], "var[id]"), "variance_ratio"] = 0.6
    data.scores.loc[where(data, "ep"), "trusted"] = True
    rows = {row[0]: row[1:4] for row in counts.verdicts(average(data)).rows}
    assert rows["ep"] == ("0 of 2 (0.0%)", "no such fit", "0 of 4 (0.0%)")
    assert rows["ep, beyond the paper"] == ("0 of 1 (0.0%)", "no such fit", "0 of 1 (0.0%)")


def test_failures_flags_and_choices_name_their_data_sets():
    data = fail(fail(run(info("binary", 9)), "ep", [0, 1, 2, 5], "diverged"), "ep", [7], "hung")
    data.scores.loc[where(data, "auto", [3]), "used"] = "ep"
    studies = average(flag(data, [4, 8]))
    assert [row[1:] for row in counts.failures(studies).rows] == [
        ("ep", "diverged", "0–2, 5", "4"),
        ("ep", "hung", "7", "1"),
    ]
    assert counts.flagged_references(studies).rows == (("binary (Table 1)", "4, 8", "2 of 9"),)
    assert counts.auto_choices(studies).rows == (
        ("auto", "ep", "binary (1 of 9)", "1"),
        ("auto", "quadrature", "binary (8 of 9)", "8"),
    )
