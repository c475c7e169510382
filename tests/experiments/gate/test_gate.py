"""The gate against baselines that the tests record, so that no stored number is relied on."""

import numpy as np
import pytest

from experiments import check
from experiments.cli import main
from experiments.gate.baseline import SHIPPED, Baseline
from experiments.gate.fits import METHODS, gate_data_sets
from experiments.studies import STUDIES
from inla_core import FitError, Gamma, InputError
from inla_core.integration import lattice
from inla_core.latent import laplace
from inla_core.methods import copula, method_named

SMALL = {"studies": ["binary", "two-rows"], "jobs": 0}


@pytest.fixture(scope="module")
def baseline(tmp_path_factory):
    path = tmp_path_factory.mktemp("gate") / "baseline.json"
    check(["laplace", "copula"], baseline=path, update=True, **SMALL)
    return path


def command(baseline, *arguments):
    return main(["check", "--baseline", str(baseline), "--jobs", "0", *arguments])


def test_unchanged_code_passes(baseline, capsys):
    assert command(baseline) == 0
    assert "Passed. Fits: 12; scores worse: 0; better: 0" in capsys.readouterr().out


def test_laplace_in_place_of_copula_fails_and_names_what_moved(baseline, capsys):
    assert command(baseline, "--method", "copula=laplace") == 1
    printed = capsys.readouterr().out.partition("FURTHER")[2]
    assert "copula on binary, replicate" in printed and "[id] was " in printed


def test_a_better_method_passes_and_is_reported(baseline):
    result = check("laplace=quadrature", baseline=baseline, jobs=0)
    assert result.improvements and "Closer to the reference" in str(result)


def flip_gamma1(patch):
    gammas = laplace.gammas

    def flipped(*arguments):
        sd, shift, third = gammas(*arguments)
        return sd, -shift, third

    patch.setattr(laplace, "gammas", flipped)


def conditional_precision(patch):
    """Q_JJ = XᵀWX + the prior's precision, where (Σ_JJ)⁻¹ belongs."""
    skewness, last = laplace.Laplace.skewness, {}

    def noting(self, mode):
        model = self.field.model
        p = 1 / (1 + np.exp(-self.field.times(mode.x)))
        assert len(p) == len(model.response)
        weighted = model.fixed.T * (model.trials * p * (1 - p))
        last["precision"] = weighted @ model.fixed + np.diag(1 / model.fixed_prior()[1])
        return skewness(self, mode)

    def wrong(found):
        move = found.sd * found.shift
        return move @ last["precision"] @ move / 2

    patch.setattr(laplace.Laplace, "skewness", noting)
    patch.setattr(copula, "mean_correction", wrong)


def drop_jacobian(patch):
    """The gamma density of the precision, taken as the density of its logarithm."""
    right = Gamma.log_density
    patch.setattr(
        Gamma, "log_density", lambda prior, x, power: right(prior, x, power) - power * x[0]
    )


def cut_grid_short(patch):
    """The grid stops where the density has fallen to about an eighth."""
    patch.setattr(lattice, "DROP", 2.0)


@pytest.mark.parametrize(
    "plant", [flip_gamma1, conditional_precision, drop_jacobian, cut_grid_short]
)
def test_a_planted_fault_is_caught_by_its_numbers(baseline, monkeypatch, plant):
    plant(monkeypatch)
    with pytest.raises(AssertionError, match="FURTHER from the reference") as caught:
        check("copula", baseline=baseline, jobs=0)
    assert " was " in str(caught.value) and "fails:" not in str(caught.value)


def test_a_new_failure_fails(baseline):
    def refusing(model):
        if len(model.response) == 200:
            raise ValueError("too few rows")
        return method_named("copula")(model)

    with pytest.raises(AssertionError, match="two-rows, replicate 0: fails: ValueError: too few"):
        check({"copula": refusing}, baseline=baseline, jobs=0)


def test_a_users_method_has_a_baseline_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "import inla_core\ndef fit(model): return inla_core.fit(model, method='{}')"
    (tmp_path / "mine.py").write_text(code.format("copula"))
    for method in ("mine=mine.py:fit", "copula(xi=10)"):
        assert command("b.json", "--update", "--study", "table1", "--method", method) == 0
    assert set(Baseline.read(tmp_path / "b.json").methods) == {"mine", "copula(xi=10)"}
    assert command("b.json") == 0
    (tmp_path / "mine.py").write_text(code.format("laplace"))
    assert command("b.json") == 1


def test_a_baseline_that_could_not_fail_or_is_not_ours_is_refused(baseline, tmp_path):
    with pytest.raises(FitError, match="failed on every data set"):
        check(lambda model: None, baseline=tmp_path / "new.json", update=True, **SMALL)
    assert not (tmp_path / "new.json").exists()
    with pytest.raises(InputError, match="has no method ep"):
        check("ep", baseline=baseline)

    other = tmp_path / "other.json"
    other.write_text('{"my": "notes"}')
    assert command(other, "--update") == 2
    assert other.read_text() == '{"my": "notes"}'


def test_the_shipped_baseline_spans_every_design_and_method():
    data_sets = gate_data_sets()
    designs = {study.design for study in STUDIES.values() if study.figure != 4}
    assert {STUDIES[name].design for name in data_sets} == designs
    wanted = {(m, study, r) for m in METHODS for study in data_sets for r in data_sets[study]}
    assert {(e.name, e.study, e.replicate) for e in Baseline.read(SHIPPED).entries} == wanted
