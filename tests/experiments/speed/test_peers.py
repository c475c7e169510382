import dataclasses

import numpy as np
import pytest

from experiments.speed import cases, peers, race, textbook
from experiments.speed.agreement import require_same_model
from experiments.speed.cases import small_cases, unbalanced
from experiments.speed.measurement import SECONDS, Results, Settings
from experiments.speed.rscript import plain_name, r_process
from inla_core import FitError

CASES = {case.name: case for case in small_cases()}


@pytest.fixture(scope="module")
def r():
    with r_process() as process:
        if process is None or not set(race.PEERS) <= set(process.versions()):
            pytest.skip("needs Rscript with lme4 and glmmTMB")
        yield process


@pytest.mark.parametrize("peer", race.PEERS)
@pytest.mark.parametrize("name", ["slope", "crossed"])
def test_the_peers_have_our_likelihood(r, peer, name):
    distance, gap = require_same_model(peer, r.fit(peer, CASES[name]), CASES[name].fit("laplace"))
    assert distance < 1
    assert gap < 0.01


@pytest.mark.parametrize(
    ("formula", "change", "complaint"),
    [
        ("y ~ x + (1|subject)", lambda frame: frame, "its groups"),
        ("y ~ 1 + (1|subject) + (1|item)", lambda frame: frame, "its fixed effects"),
        (None, lambda frame: frame[1:], "its rows"),
        (None, lambda frame: frame.assign(y=1 - frame["y"]), "its log-likelihood"),
        (None, lambda frame: frame.assign(x=1.2 * frame["x"]), "its log-likelihood"),
    ],
)
def test_another_model_is_caught(r, formula, change, complaint):
    case = CASES["crossed"]
    other = dataclasses.replace(case, formula=formula or case.formula, frame=change(case.frame))
    with pytest.raises(FitError, match=complaint):
        require_same_model("lme4", r.fit("lme4", other), case.fit("laplace"))


def test_an_error_in_r_is_passed_on_and_r_goes_on(r):
    with pytest.raises(FitError, match="absent"):
        r.fit("lme4", dataclasses.replace(CASES["crossed"], formula="y ~ absent + (1|item)"))
    assert "R" in r.versions()


def test_without_r_the_rest_is_timed(monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(cases, "small_cases", list)
    results = peers.measure(Settings(1, quick=True, chains=False))
    assert [time.subject for time in results.select(SECONDS)] == list(peers.METHODS)
    assert [ratio.subject for ratio in results.select(peers.RATIO)] == ["copula / laplace"]
    assert "lme4 was not timed: Rscript is not on PATH" in capsys.readouterr().err


def test_ratios_are_against_the_faster_package():
    seconds = dict.fromkeys(peers.METHODS, 0.5) | {"lme4": 8.0, "glmmTMB": 2.0, "mcmc": 50.0}
    ratios = {ratio.subject: ratio.value for ratio in race.ratios("case", seconds)}
    assert (ratios["faster R package / copula"], ratios["mcmc / auto"]) == (4, 100)


def test_the_large_data_are_unbalanced_with_a_continuous_covariate():
    frame = unbalanced(2_000).frame
    assert len(frame) == 2_000
    assert np.ptp(frame.groupby("id").size()) > 10
    assert frame["t"].nunique() > 1_990


def test_the_names_of_r_and_ours_meet():
    pairs = [("(Intercept)", "Intercept"), ("armB:x", "x:arm[B]"), ("mom:cluster", "cluster:mom")]
    pairs.append(("I(x^2)", "I(x ** 2)"))
    assert all(plain_name(theirs) == plain_name(ours) for theirs, ours in pairs)
    assert plain_name("arm[B]") != plain_name("arm[C]")


def test_a_fit_past_its_limit_is_stopped_and_r_starts_again(r):
    with pytest.raises(TimeoutError):
        r.fit("lme4", unbalanced(20_000), limit=0.05)
    assert r.fit("lme4", CASES["crossed"]).rows == 480


def test_a_peer_that_was_stopped_is_noted_and_not_timed(r):
    class Slow:
        def fit(self, peer, case, limit):
            raise TimeoutError

    results = Results()
    race.race(CASES["crossed"], ["laplace"], {"lme4": Slow(), "glmmTMB": r}, 1, results)
    assert [time.subject for time in results.select(SECONDS)] == ["laplace", "glmmTMB"]
    assert "lme4 was the slower, and was stopped" in results.notes[0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::inla_core.FitWarning")
def test_textbook_models_are_read_from_r_and_a_missing_one_is_named(r):
    chosen = [e for e in textbook.EXAMPLES if e.name in ("Penicillin", "Arabidopsis")]
    absent = textbook.Example("lost", "nosuchpackage", "gaussian", "y ~ (1|id)")
    results = textbook.measure(Settings(1, quick=True), [*chosen, absent])
    first, second = (ratio.value for ratio in results.select(race.RATIO))
    mean, least = results.select(textbook.OVERALL)
    assert mean.value == pytest.approx((first * second) ** 0.5)
    assert (least.value, least.subject) == (min(first, second), "2 of 3 models")
    assert "lost was not timed: R has no nosuchpackage." in results.notes
