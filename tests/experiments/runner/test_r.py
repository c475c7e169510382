"""Methods in R, run by R itself."""

import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import experiments
from experiments.cli import main
from experiments.runner.methods import Method
from experiments.runner.r.session import session
from experiments.studies import STUDIES
from inla_core import InputError, Model

pytestmark = pytest.mark.skipif(shutil.which("Rscript") is None, reason="needs R")

EXAMPLES = Path(__file__).parents[3] / "examples"
KIT = """
source("centre.R")
each <- function(model, f) sapply(c(model$fixed_names, model$hyperparameters), f, simplify = FALSE)
rough <- function(model, shift = 0) {
  cat(Sys.getpid(), "\\n", file = "r-calls", append = TRUE)
  cat("chatter without an end of line")
  while (file.exists("stall") && length(readLines("r-calls")) > 5) Sys.sleep(0.05)
  each(model, function(name) rnorm(500, CENTRE + shift + mean(model$response)))
}
faulty <- function(model, first, second) {
  if (sum(which(model$response == 1) - 1) == first) stop("R's own words")
  if (sum(which(model$response == 1) - 1) == second) quit(status = 3)
  warning("a doubt")
  each(model, function(name) list(mean = 1, sd = 2))
}
"""


@pytest.fixture
def kit(bench):
    (bench.path / "kit.R").write_text(KIT)
    (bench.path / "centre.R").write_text("CENTRE <- 0\n")
    yield bench
    session.stop()


def processes(bench):
    file = bench.path / "r-calls"
    return file.read_text().split() if file.exists() else []


def test_the_model_arrives_as_data_and_every_form_comes_back(kit):
    hostile = 'a"); file.create("made"); ("é\n'
    frame = pd.DataFrame({"y": [0, 1, 1, 0, 1, 1], "x": [0.1, 2, 3, np.nan, 5, 1 / 3]})
    frame["g"] = [hostile, "b", "b", "b", "c", hostile]
    priors = {"fixed": "normal(1, sd=2)", "sd[g]": "exponential(3)"}
    model = Model.from_formula("y ~ x + (1|g)", frame, priors=priors)
    (kit.path / "forms.R").write_text("""
    fit <- function(m, words, flag) {
      term <- m$terms[[1]]
      stopifnot(
        identical(m$response, c(0, 1, 1, 1, 1)), m$trials == 1, m$offset == 0,
        identical(m$fixed[, "x"], c(0.1, 2, 3, 5, 1 / 3)), m$family == "binomial",
        identical(term$index, c(1L, 2L, 2L, 3L, 1L)), identical(term$levels, levels(m$data$g)),
        grepl("file.create", term$levels[1]), m$priors$x$var == 4, m$priors$`sd[g]`$rate == 3,
        identical(words, c("a", "b")), isTRUE(flag), m$formula == "y ~ x + (1|g)",
        all.equal(unname(model.matrix(y ~ x, m$data)[, ]), unname(m$fixed))
      )
      x <- qgamma(pnorm(seq(-4.5, 4.5, length.out = 43)), 20, 10)
      list(`(Intercept)` = c(mean = 1, sd = 2), x = matrix(rnorm(20000, 3), ncol = 4),
           `Precision for g` = cbind(x = x, y = dgamma(x, 20, 10)))
    }""")
    summary = Method.of("forms.R:fit(words=['a', 'b'], flag=TRUE)").load()(model).summary()
    assert summary.loc["Intercept", ["mean", "sd"]].tolist() == pytest.approx([1, 2])
    assert summary.loc["x", "mean"] == pytest.approx(3, abs=0.05)
    assert summary.loc["var[g]", "mean"] == pytest.approx(10 / 19, rel=0.002)
    assert not (kit.path / "made").exists()

    (kit.path / "new.R").write_text(
        "fit <- function(m)\n"
        "  list(x = list(mean = sum(eval(as.formula(m$formula)[[2]], m$data)), sd = 1))"
    )
    answer = Method.of("new.R:fit").answering()(model.with_response([1, 0, 0, 0, 0]))
    assert answer.marginal("x").mean == pytest.approx(1)


def test_an_error_or_an_exit_fails_one_data_set(kit, capsys):
    first, second = (np.flatnonzero(STUDIES["binary"].model(n).response).sum() for n in (0, 1))
    method = f"m=kit.R:faulty(first={first}, second={second})"
    scores = experiments.run("binary", methods=method, replicates=3, jobs=0)
    assert scores["error"].unique().tolist() == [
        "R: R's own words",
        "R ended with exit status 3 before it answered",
        "",
    ]
    assert "R: a doubt" in capsys.readouterr().err


def test_one_r_serves_every_fit_and_a_change_is_never_answered_from_the_cache(kit):
    def mean(method="m=kit.R:rough"):
        return experiments.run("binary", methods=method, replicates=3, jobs=0, out="out")["mean"][6]

    before = mean()
    assert len(processes(kit)) == 3 and len(set(processes(kit))) == 1
    assert mean() == before and len(processes(kit)) == 3
    assert mean("m=kit.R:rough(shift=1)") == pytest.approx(before + 1)
    kit.edit("centre.R", "0", "2")
    assert mean() == pytest.approx(before + 2)
    assert not any(psutil.pid_exists(int(process)) for process in processes(kit))


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        (
            "fit <- function(model) absentpackage::f(model)",
            "the R package absentpackage is missing",
        ),
        ("library(absentpackage)", "the R package absentpackage is missing"),
        ("fit <- function(", "unexpected end of input"),
        ("other <- function(model) 1", "has no function fit"),
        ("fit <- function(model) 1", "does not take the option a"),
        ("source(paste0('centre', '.R'))", "as one plain string"),
    ],
)
def test_what_cannot_run_is_refused_before_the_run(kit, capsys, code, cause):
    (kit.path / "m.R").write_text(code)
    assert main(["run", "binary", "--method", "m.R:fit(a=1)"]) == 2
    assert cause in capsys.readouterr().err and not (kit.path / "runs").exists()


def test_a_missing_r_is_said(kit, monkeypatch):
    monkeypatch.setenv("PATH", str(kit.path))
    with pytest.raises(InputError, match="needs Rscript"):
        Method.of("kit.R:rough")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")
def test_a_killed_run_leaves_no_r_and_continues_to_the_same_tables(kit):
    command = ["run", "binary", "--replicates", "10", "--method", "m=kit.R:rough", "--out"]
    (kit.path / "stall").touch()
    with subprocess.Popen(
        [sys.executable, "-m", "experiments.cli", *command, "a", "--jobs", "2"]
    ) as run:
        try:
            kit.wait_for(lambda: len(processes(kit)) > 5 and (kit.path / "a/fits.log").exists())
        finally:
            run.send_signal(signal.SIGKILL)
    kit.wait_for(lambda: all(map(kit.is_gone, processes(kit))))
    (kit.path / "stall").unlink()
    assert main([*command, "a", "--jobs", "0"]) == main([*command, "b", "--jobs", "0"]) == 0
    assert (kit.path / "a/tables.csv").read_bytes() == (kit.path / "b/tables.csv").read_bytes()


@pytest.mark.slow
def test_the_lme4_example_on_two_workers(kit):
    method = f"glmer={EXAMPLES / 'lme4.R'}:fit(nAGQ=9)"
    scores = experiments.run("table1", methods=method, replicates=4, jobs=2)
    assert scores["error"].tolist() == [""] * 28
    assert scores.loc[scores["parameter"].isin(["t", "x"]), "abs_bias"].max() < 0.3
    assert scores.loc[scores["parameter"] == "sd[id]", "coverage"].min() > 0.7


@pytest.mark.slow
def test_a_fit_that_hangs_in_r_is_ended_with_its_r(kit):
    (kit.path / "stall").touch()
    (kit.path / "r-calls").write_text("0\n" * 5)
    scores = experiments.run("binary", methods="kit.R:rough", replicates=1, time_limit=3, jobs=1)
    assert set(scores["error"]) == {"the fit passed the time limit of 3 s"}
    kit.wait_for(lambda: kit.is_gone(processes(kit)[5]))
