from experiments.studies import STUDIES
from inla_core.methods import method_named
from inla_core.verdict import probing


def test_fits_with_the_same_points_share_one_check_and_keep_their_own_verdicts(monkeypatch):
    names, study = ("laplace", "vb", "laplace(integration=mode)", "copula"), STUDIES["binary"]
    apart = [method_named(name)(study.model(0)).verdict() for name in names]
    calls, answers, model = [], probing._answers, study.model(0)
    monkeypatch.setattr(probing, "_answers", lambda *given: calls.append(1) or answers(*given))
    assert [method_named(name)(model).verdict() for name in names] == apart
    assert len(calls) == 2
    assert apart[0] != apart[2]
