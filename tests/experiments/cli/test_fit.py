import io
import json
import subprocess
import sys

import pandas as pd
import pytest
from known import FOLDER

import inla_core
from experiments.cli import main
from experiments.own_data.common import parse_priors
from inla_core import Normal
from inla_core.methods import method_named
from tests.inla_core.hard_data import BINARY, KINDS, trial, with_gaps


@pytest.fixture
def fit(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(frame, *arguments):
        frame.to_csv("data.csv", index=False)
        return main(["fit", "data.csv", *arguments]), *capsys.readouterr()

    return run


def test_the_summary_has_rows_priors_method_and_verdict(fit):
    frame = with_gaps().assign(y=lambda f: f.y.map({0: "no", 1: "yes"}))
    status, out, err = fit(frame, BINARY, "--prior", "sd[id]=exponential(1)")
    assert status == 0
    for text in ("473 used, 7 dropped (3 where y is missing", "success is y = 'yes'", "Trusted"):
        assert text in out
    assert "sd[id]=exponential(1)" in out and "quadrature, chosen by auto" in out
    assert "Dropped 3 rows where y is missing: row 5, row 52, row 53." in err
    assert max(map(len, out.splitlines())) <= 100


def test_csv_is_the_summary_alone(fit):
    status, out, err = fit(trial(), BINARY, "--format", "csv", "--method", "copula(xi=10)")
    assert out.startswith("parameter,mean,sd,q025,q50,q975\n")
    expected = inla_core.fit(BINARY, trial(), method="copula(xi=10)").summary()
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(out), index_col=0), expected)
    assert status == 0 and "verdict: copula" in err


def test_json_is_valid_where_a_moment_does_not_exist(fit):
    frame = KINDS["one row in each group"].frame()
    status, out, err = fit(frame, BINARY, "--format=json", "--prior", "prec[id]=gamma(1, 1)")
    record = json.loads(out, parse_constant=pytest.fail)
    variance = record["parameters"][-1]
    assert (status, variance["parameter"], variance["mean"]) == (0, "var[id]", None)
    assert variance["q50"] > 0 and "reason" in record["verdict"]
    assert any("one binary row" in w for w in record["warnings"]) and "warning: " in err


def test_random_effects_and_fitted_values_are_written(fit):
    frame = trial(groups=10).assign(id=lambda f: "=P" + f.id.astype(str), y=lambda f: f.y.shift())
    for _ in range(2):
        assert fit(frame, BINARY, "--random-effects", "u.csv", "--fitted", "f.csv")[0] == 0
    assert pd.read_csv("u.csv")["level"].tolist() == [f"'=P{k}" for k in range(10)]
    fitted = pd.read_csv("f.csv")
    assert fitted["row"].tolist() == list(range(3, 82))
    assert fitted["mean"].between(0, 1).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["eta ~ x"], "row 2 has"),
        (["y ~ amr"], "Did you mean arm?"),
        (["y ~ s(x)"], "s(x) is not supported"),
        ([BINARY, "--prior", "normal(0, sd=1)"], "QUANTITY=PRIOR"),
        ([BINARY, "--prior", "x=normal(0 1)"], "cannot read the prior"),
        ([BINARY, "--prior", "sd[ward]=exponential(1)"], "no quantity 'sd[ward]'"),
        ([BINARY, *["--prior", "x=normal(0, sd=1)"] * 2], "two priors"),
        ([BINARY, "--family", "gamma"], "unknown family"),
        ([BINARY, "--method", "coupla"], "Did you mean copula?"),
        ([BINARY, "--fitted", "data.csv"], "different files"),
        (["y ~ x", "--random-effects", "u.csv"], "needs a random term"),
    ],
)
def test_bad_input_exits_with_2(fit, arguments, message):
    status, out, err = fit(trial(), *arguments)
    assert (status, out) == (2, "")
    assert message in err


def test_a_users_method_that_raises_is_a_failed_fit(fit, tmp_path):
    (tmp_path / "mine.py").write_text("def broken(model):\n    return 1 / 0\n")
    status, out, err = fit(trial(), BINARY, "--method", "mine.py:broken")
    assert (status, out) == (1, "") and "ZeroDivisionError" in err


@pytest.mark.parametrize("name", ["poly(x, 2, raw=True)[0]", "dose[<=5]", "range[(0, 5]]"])
def test_a_prior_splits_at_its_own_equals_sign(name):
    assert parse_priors([f"{name} = normal(0, sd=2)"]) == {name: Normal(0, sd=2)}


def test_a_file_that_a_method_left_open_is_flushed_at_exit(tmp_path):
    trial().to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "mine.py").write_text(
        "import inla_core\n"
        "log = open('log.txt', 'w')\n"
        "def method(model):\n"
        "    log.write('called')\n"
        "    return inla_core.fit(model, method='laplace')\n"
    )
    command = [sys.executable, "-m", "experiments.cli", "fit", "data.csv", BINARY]
    subprocess.run([*command, "--method", "mine.py:method"], cwd=tmp_path, check=True)
    assert (tmp_path / "log.txt").read_text() == "called"


def test_areas_from_two_files_to_a_table_that_joins_to_a_map(fit):
    areas = [f"{k:02d}" for k in range(12)]
    pd.DataFrame({"from": areas[:-1], "to": areas[1:]}).to_csv("pairs.csv", index=False)
    frame = pd.DataFrame({"area": areas[:-1], "e": 20.0, "y": range(10, 43, 3)})
    formula = "y ~ offset(log(e)) + besag(area)"
    options = "--family=negbinomial", "--graph=area=pairs.csv", "--effects-scale=exp"
    for _ in range(2):
        assert fit(frame, formula, *options, "--effects", "area=risks.csv")[0] == 0
    table = pd.read_csv("risks.csv", dtype={"area": str}, index_col="area")
    model = inla_core.Model.from_formula(
        formula, frame, "negbinomial", graphs={"area": "pairs.csv"}
    )
    pd.testing.assert_frame_equal(table, method_named("auto")(model).effects("area", "exp"))
    assert table.loc["11", "rows"] == 0 and table.loc["00", "q50"] < 1 < table.loc["10", "q50"]
    for option, message in [
        ("--effects=area=pairs.csv", "must be different files"),
        ("--effects=ward=other.csv", "no random effect 'ward'"),
        ("--effects=risks.csv", "as in --effects area=risks.csv"),
    ]:
        status, _, err = fit(frame, formula, *options, option)
        assert status == 2 and message in err


def test_a_smooth_over_months_is_written_by_date(fit):
    frame = pd.read_csv(FOLDER / "faults" / "monthly.csv")
    slashed = frame.assign(date=frame["date"].str.replace("-", "/"))
    assert fit(slashed, "c ~ rw1(date)", "--family=poisson", "--effects=date=curve.csv")[0] == 0
    assert pd.read_csv("curve.csv")["date"].tolist() == frame["date"].tolist()


def test_proportions_with_weights_and_a_link(fit):
    frame = trial(trials=4).assign(share=lambda f: f.y / f.m)
    options = "--link=probit", "--method=laplace", "--format=json"
    record = json.loads(fit(frame, "share ~ x + (1|id)", "--weights=m", *options)[1])
    counts = inla_core.fit("p(y, m) ~ x + (1|id)", frame, method="laplace", link="probit")
    assert (record["link"], record["weights"]) == ("probit", "m")
    assert record["parameters"][1]["mean"] == pytest.approx(counts.marginal("x").mean)


def test_a_fit_that_fails_says_why(fit):
    frame = pd.read_csv(FOLDER / "faults" / "perfect_fit.csv")
    status, _, err = fit(frame, "y ~ x + (1|g)", "--family=gaussian")
    assert status == 1 and "The fit is exact" in err
