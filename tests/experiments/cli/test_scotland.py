"""The second tutorial, as far as it goes without chains."""

import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest
from known import distance, expected

import inla_core
from experiments.cli import main

ROOT = Path(__file__).parents[3]
pytestmark = pytest.mark.filterwarnings("ignore:The data say little about mix")


def test_the_tutorial_gives_the_risks_that_it_shows(tmp_path, monkeypatch, capsys):
    page = (ROOT / "docs" / "scotland.md").read_text(encoding="utf-8")
    copies, command, _, code, shown = re.findall(r"```\w+\n(.*?)```", page, re.DOTALL)[:5]
    monkeypatch.chdir(tmp_path)
    for _, source, target in map(str.split, copies.splitlines()):
        shutil.copy(ROOT / source, target)
    assert main(shlex.split(command.replace("\\\n", ""))[1:]) == 0
    assert "lean on: 6, 8, 11" in capsys.readouterr().err
    assert pd.read_csv("districts.csv").district.tolist() == list(range(1, 57))
    names = {}
    exec(code, names)
    for district, *cells in map(str.split, shown.splitlines()[2:]):
        row = names["risks"].loc[int(district)]
        assert row.tolist() == pytest.approx([float(cell) for cell in cells], rel=0.05, abs=0.01)


def test_auto_matches_long_chains():
    data = ROOT / "experiments" / "data"
    posterior = inla_core.fit(
        "cases ~ outdoor + offset(log(expected)) + bym2(district)",
        pd.read_csv(data / "scotland.csv"),
        "poisson",
        priors={"fixed": "normal(0, sd=10)", "sd[district]": "exponential(1)"},
        graphs={"district": data / "scotland_graph.csv"},
    )
    assert max(distance(posterior, expected("scotland", "nuts"))) < 0.05
