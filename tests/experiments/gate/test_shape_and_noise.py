"""The gate sees a change of shape, and allows draws their Monte Carlo error and no more."""

import json
from functools import cache
from xml.etree import ElementTree

import pytest

from experiments import check
from experiments.cli import main
from inla_core import InputError

METHODS = """
import numpy as np
from scipy import stats
import inla_core

fits = {}

def exact(model):
    key = model.response.tobytes()
    if key not in fits:
        fits[key] = inla_core.fit(model, method="quadrature")
    return {name: fits[key].marginal(name) for name in model.internal_parameters}

def normal(model):
    return {n: stats.norm(m.mean, m.sd) for n, m in exact(model).items()}

def heavy(model):
    student = {n: stats.t(4, m.mean, m.sd / 2**0.5) for n, m in exact(model).items()}
    return normal(model) | {name: student[name] for name in model.fixed_names}

def draws(model, seed=0, shift=0, repeats=1):
    rng = np.random.default_rng([seed, int(model.response.sum())])
    return {
        n: np.repeat(m.quantile(rng.random(4000 // repeats)), repeats) + shift * m.sd
        for n, m in exact(model).items()
    }
"""


@pytest.fixture(scope="module")
def gate(tmp_path_factory):
    """Runs one method against the baseline of another."""
    folder = tmp_path_factory.mktemp("gate")
    (folder / "m.py").write_text(METHODS)

    @cache
    def baseline(method):
        path = folder / f"{baseline.cache_info().currsize}.json"
        check(f"m={folder}/m.py:{method}", baseline=path, update=True, studies="binary", jobs=0)
        return path

    def run(before, after, **options):
        return check(f"m={folder}/m.py:{after}", baseline=baseline(before), jobs=0, **options)

    run.baseline = baseline
    return run


def test_a_t_with_the_same_mean_and_sd_fails_by_its_shape_alone(gate, tmp_path):
    with pytest.raises(AssertionError) as caught:
        gate("normal", "heavy", junit=tmp_path / "result.xml")
    (case,) = ElementTree.parse(tmp_path / "result.xml").iter("testcase")
    assert case.attrib == {"classname": "m", "name": "binary"}
    metrics = {line.split(": ")[1].split()[0] for line in case.find("failure").text.splitlines()}
    assert metrics == {"wasserstein", "tail"} and "wasserstein of" in str(caught.value)


@pytest.mark.parametrize("before", ["draws", "exact"])
def test_exact_draws_pass_under_other_seeds(gate, before):
    for seed in range(1, 6):
        assert gate(before, f"draws(seed={seed})").allowance > 3


def test_autocorrelated_draws_are_allowed_their_larger_error(gate):
    assert gate("draws(repeats=10)", "draws(repeats=10, seed=1)")


def test_draws_are_allowed_no_more_than_their_error(gate):
    with pytest.raises(AssertionError, match="bias of"):
        gate("draws", "draws(seed=1, shift=0.15)")


def test_junit_counts_a_pass_and_replaces_only_its_own_kind(gate, tmp_path):
    command = ["check", "--baseline", str(gate.baseline("normal")), "--jobs", "0", "--junit"]
    for _ in range(2):
        assert main([*command, str(tmp_path / "new/result.xml")]) == 0
    suite = ElementTree.parse(tmp_path / "new/result.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("1", "0")
    (tmp_path / "notes.xml").write_text("mine")
    assert main([*command, str(tmp_path / "notes.xml")]) == 2
    assert (tmp_path / "notes.xml").read_text() == "mine"


def test_a_baseline_is_checked_wherever_its_reference_stands(gate, tmp_path):
    record, path = json.loads(gate.baseline("normal").read_text()), tmp_path / "old.json"
    record["fits"][0]["reference"] = "another"
    path.write_text(json.dumps(record))
    result = check(baseline=path, jobs=0)
    assert (result.fits, result.replaced) == (2, 1) and "not checked" in str(result)
    for fit in record["fits"]:
        fit["reference"] = "another"
    path.write_text(json.dumps(record))
    with pytest.raises(InputError, match="another data set or reference"):
        check(baseline=path, jobs=0)
