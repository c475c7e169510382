"""Files written by the first release. They are never regenerated: every release must open them."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

from experiments import check, load_run, run
from experiments.cli import main
from experiments.gate.baseline import Baseline
from experiments.store.journal import Journal
from experiments.store.results import Results
from inla_core import InputError
from reference_mcmc import Reference

FORMAT_1 = Path(__file__).parent / "format1"


@pytest.fixture
def files(tmp_path):
    return shutil.copytree(FORMAT_1, tmp_path / "copy")


def test_a_run_folder(files, capsys):
    scores = load_run(files / "run")
    assert scores.groupby(["study", "method"])["replicate"].nunique().to_dict() == {
        ("minimal", "copula"): 2,
        ("minimal", "laplace"): 2,
        ("minimal-figure", "copula"): 1,
        ("minimal-figure", "laplace"): 1,
    }
    results = Results(files / "run")
    journalled = {fit["scores"]["Intercept"][0] for fit in results.fits.values()}
    assert journalled == set(scores.loc[scores["parameter"] == "Intercept", "mean"])
    assert len([Reference.from_json(line) for line in results.references.values()]) == 3
    assert main(["report", str(files / "run")]) == 0
    assert "copula" in capsys.readouterr().out and (files / "run" / "report.html").exists()


def test_a_reference(files):
    reference = Reference.from_json((files / "reference.json").read_text())
    assert (reference.design, reference.replicate, len(reference.response)) == (
        "clustered-m1",
        0,
        700,
    )
    assert reference.cdf("t", reference.mean("t")) == pytest.approx(0.5, abs=0.05)


def test_a_baseline(files):
    baseline = Baseline.read(files / "baseline.json")
    assert baseline.methods == {"laplace": "laplace"}
    assert [(e.study, e.replicate, len(e.scores)) for e in baseline.entries] == [
        ("binary", replicate, 7) for replicate in range(3)
    ]


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("run/run.json", lambda path: load_run(path.parent)),
        ("reference.json", lambda path: Reference.from_json(path.read_text())),
        ("baseline.json", Baseline.read),
    ],
)
def test_a_newer_format_is_refused(files, name, read):
    (files / name).write_text(json.dumps(json.loads((files / name).read_text()) | {"format": 999}))
    with pytest.raises(InputError, match="format 999.*Upgrade"):
        read(files / name)


def test_a_newer_run_folder_is_not_written_to(files):
    (files / "run/run.json").write_text('{"kind": "inla-bench run", "format": 999}')
    before = (files / "run/fits.log").read_bytes()
    assert main(["run", "binary", "--replicates", "1", "--out", str(files / "run")]) == 2
    assert (files / "run/fits.log").read_bytes() == before


def test_a_journal_cut_anywhere_gives_only_whole_lines_and_can_be_continued(tmp_path):
    path, lines = tmp_path / "log", [b'{"a":1}', b'{"b":22}']
    (journal := Journal(path)).append(lines)
    journal.close()
    whole = path.read_bytes()
    for size in range(len(whole)):
        path.write_bytes(whole[:size])
        kept = lines[: whole[:size].count(b"\n")]
        assert list(journal) == kept
        journal.append([b"new"])
        journal.close()
        assert list(journal) == [*kept, b"new"] and not journal.damaged


def test_what_a_run_folder_lacks_is_absent_until_it_is_continued(files, capsys):
    before = load_run(files / "run")
    assert before[["wasserstein", "tail"]].isna().all(axis=None) and before["truth"].notna().all()
    assert main(["report", str(files / "run")]) == 0
    assert "Absent: wasserstein and tail" in capsys.readouterr().out
    assert {"rmse", "tail"} & set(pd.read_csv(files / "run/tables.csv")["metric"]) == {"rmse"}

    options = {"replicates": 3, "reference": "quadrature", "jobs": 0, "out": files / "run"}
    after = run("minimal", methods="laplace", **options)
    assert after["wasserstein"].notna().all() and load_run(files / "run").equals(after)
    assert after["mean"][:2].tolist() == pytest.approx(before["mean"][:2].tolist(), abs=0.01)


def test_a_baseline_passes_without_the_scores_that_it_lacks(files):
    result = check(baseline=files / "baseline.json", jobs=0)
    assert (result.fits, result.absent) == (3, 3)
    with pytest.raises(AssertionError, match="FURTHER"):
        shifted = {"laplace": lambda model: dict.fromkeys(model.internal_parameters, stats.norm())}
        check(shifted, baseline=files / "baseline.json", jobs=0)
