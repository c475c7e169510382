import dataclasses
import json
import sys

import pandas as pd
import pytest

from experiments.cli import main
from experiments.speed import accuracy, growth, memory
from experiments.speed.measurement import SECONDS, Measurement, Results, Settings
from experiments.speed.parts import PARTS, chosen_parts
from experiments.speed.processes import output_of


def replace_part(monkeypatch, name, measure):
    monkeypatch.setitem(PARTS, name, dataclasses.replace(PARTS[name], measure=measure))


def constant(value):
    return lambda settings: Results([Measurement(SECONDS, "case", "copula", value)])


def speed(folder, *parts, repeats=1):
    options = ["--out", str(folder), "--repeats", str(repeats), "--quick", "--no-chains"]
    return main(["speed", *options, *(word for part in parts for word in ("--part", part))])


def test_parts_that_run_apart_are_merged_with_their_own_records(tmp_path, monkeypatch):
    (tmp_path / "README.md").write_text("mine")
    for name, value, repeats in (("startup", 1.0, 1), ("peers", 2.0, 2), ("startup", 3.0, 3)):
        replace_part(monkeypatch, name, constant(value))
        assert speed(tmp_path, name, repeats=repeats) == 0
    table = pd.read_csv(tmp_path / "speed.csv")
    assert table[["part", "value"]].to_numpy().tolist() == [["peers", 2.0], ["startup", 3.0]]
    parts = json.loads((tmp_path / "speed.json").read_text())["parts"]
    assert "--repeats 2" in parts["peers"]["command"]
    assert "--repeats 3" in parts["startup"]["command"]
    assert "numba" in parts["peers"]["versions"]
    assert (tmp_path / "speed.md").read_text(encoding="utf-8").count("quick trial") == 2
    names = {"README.md", "speed.csv", "speed.json", "speed.md", "speed_peers.png"}
    assert {path.name for path in tmp_path.iterdir()} == names
    assert (tmp_path / "README.md").read_text() == "mine"


def test_a_part_that_fails_leaves_those_before_it(tmp_path, monkeypatch, capsys):
    replace_part(monkeypatch, "peers", constant(1.0))
    crash = [sys.executable, "-c", "raise SystemExit('no such file')"]
    replace_part(monkeypatch, "startup", lambda settings: output_of(crash, "the fit"))
    assert speed(tmp_path, "startup", "peers") == 1
    assert "the fit ended with status 1. no such file" in capsys.readouterr().err
    assert pd.read_csv(tmp_path / "speed.csv")["part"].tolist() == ["peers"]


@pytest.mark.parametrize(
    ("name", "text", "complaint"),
    [
        ("speed.csv", "mine", "would be overwritten"),
        ("speed.json", "mine", "is not the record"),
        ("speed.json", '{"kind": "inla-bench benchmark", "format": 1}', "damaged"),
        ("speed.json", '{"kind": "inla-bench benchmark", "format": 2}', "Upgrade"),
    ],
)
def test_a_file_in_the_way_is_refused_before_any_work(
    tmp_path, monkeypatch, capsys, name, text, complaint
):
    replace_part(monkeypatch, "startup", lambda settings: pytest.fail("it measured"))
    (tmp_path / name).write_text(text)
    assert speed(tmp_path, "startup") == 2
    assert complaint in capsys.readouterr().err
    assert (tmp_path / name).read_text() == text


def test_bad_options_exit_with_2(tmp_path):
    assert main(["speed", "--out", str(tmp_path), "--rscript", str(tmp_path / "absent")]) == 2
    assert speed(tmp_path, "pears") == speed(tmp_path, "peers", repeats=0) == 2
    assert not list(tmp_path.iterdir())


def test_the_long_part_is_not_a_default():
    assert chosen_parts([]) == [name for name in PARTS if name != "harness"]


def test_accuracy_ranks_the_methods_against_quadrature(tmp_path):
    assert speed(tmp_path, "accuracy") == 0
    table = pd.read_csv(tmp_path / "speed.csv")
    error = table[table["quantity"] == accuracy.ERROR].set_index("subject")["value"]
    assert error["auto"] < 0.02 < error["copula"] < error["laplace"]
    assert (tmp_path / "speed_accuracy.png").exists()


@pytest.mark.filterwarnings("ignore::inla_core.FitWarning")
def test_growth_measures_time_and_memory_at_each_size():
    results = growth.measure(Settings(1, quick=True), growth.ROWS[:1])
    small, large = results.select(memory.ALLOCATED)
    ratios = {ratio.subject: ratio.value for ratio in results.select(growth.TENFOLD)}
    assert ratios["copula: random intercepts, allocated"] == large.value / small.value > 1
    assert all(peak.value > large.value for peak in results.select(memory.PEAK))
    assert len(PARTS["growth"].picture(results).axes[1].lines) == 2
