import json
import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from experiments.cli import main
from experiments.own_data.compare import comparison
from inla_core import Posterior
from inla_core.methods import method_named
from tests.inla_core.hard_data import BINARY, trial

ROOT = Path(__file__).parents[3]


@pytest.fixture
def compare(tmp_path, monkeypatch, capsys):
    """Draws from `auto` stand in for the chains, which take a minute to compile."""

    def draws(model, ess):
        close = method_named("auto")(model)
        sample = close.sample(ess)
        named = dict(
            zip(model.internal_parameters, [*sample.fixed.T, *sample.theta.T], strict=True)
        )
        seen = {"r_hat": 1, "ess_bulk": ess, "ess_tail": ess, "divergences": 0, "cpu_seconds": 1}
        return replace(
            Posterior.from_draws(model, named), diagnostics=seen, _sampler=close._sampler
        )

    monkeypatch.setattr(comparison, "mcmc", draws)
    monkeypatch.chdir(tmp_path)
    trial(3, sd=3.0).replace({"arm": {"b": "b<script>"}}).to_csv("data.csv", index=False)
    return lambda *options: (main(["compare", "data.csv", BINARY, *options]), *capsys.readouterr())


def test_scores_and_a_page_and_a_failed_method_is_shown(compare):
    Path("mine.py").write_text("def broken(model):\n    raise KeyError('<i>')\n")
    Path("compare").mkdir()
    Path("compare/compare.csv").write_text(",".join(comparison.FIRST_COLUMNS) + "\n")
    methods = ["--method=laplace", "--method=auto", "--method=mine.py:broken"]
    status, out, err = compare(*methods, "--ess", "3000", "--format", "json")
    assert status == 1 and "mine.py:broken failed" in err
    record = json.loads(out, parse_constant=pytest.fail)
    assert [bool(method["error"]) for method in record["methods"]] == [False, False, True]
    bias = pd.read_csv("compare/compare.csv", index_col=[0, 1])["bias"]
    assert bias["laplace", "log_prec[id]"] > 0.3 > 0.1 > bias["auto"].abs().max()
    assert bias["mine.py:broken"].isna().all()
    page = Path("compare/compare.html").read_text(encoding="utf-8")
    assert page.count("data:image/png") == 2 and "broken failed" in page
    assert "b&lt;script&gt;" in page and "<script>" not in page and "<i>" not in page


def test_a_smooth_is_drawn_on_the_page(compare):
    arguments = [
        "data.csv",
        "y ~ rw2(x, bins=8)",
        "--link=cloglog",
        "--method=laplace",
        "--ess=500",
    ]
    assert main(["compare", *arguments, "--reference=mcmc"]) == 0
    page = Path("compare/compare.html").read_text(encoding="utf-8")
    assert page.count("data:image/png") == 3 and "The smooth rw2(x)" in page


@pytest.mark.parametrize("name", ["compare.html", "compare.csv"])
def test_a_file_of_the_users_is_not_replaced(compare, name):
    Path(name).write_text("mine")
    status, _, err = compare("--out", ".")
    assert (status, Path(name).read_text()) == (2, "mine") and "exists" in err


def test_the_tutorial_runs_and_ends_in_figure_3(tmp_path, monkeypatch, capsys):
    text = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setattr(comparison, "mcmc", lambda *_: pytest.fail("toenail's chains are shipped"))
    ran = []
    for language, block in re.findall(r"```(sh|python)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(block, {})
            continue
        for program, *arguments in map(shlex.split, block.replace("\\\n", "").splitlines()):
            if program == "cp":
                shutil.copy(ROOT / arguments[0], arguments[1])
            else:
                assert (program, main(arguments)) == ("inla-bench", 0), capsys.readouterr().err
                ran.append(arguments[0])
    assert ran == ["fit", "fit", "compare"]
    assert max(map(len, capsys.readouterr().out.splitlines())) <= 100
    scores = pd.read_csv("toenail/compare.csv", index_col=[1, 0])
    bias = scores.loc["log_prec[patient]", "bias"]
    assert bias["laplace"] > bias["copula"] > 0.1 > abs(bias["auto"])
    assert "copula correction adds" in Path("toenail/compare.html").read_text(encoding="utf-8")
