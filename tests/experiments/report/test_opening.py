import numpy as np
import pytest

from experiments.report.averages import average
from experiments.report.opening import answer, trust
from experiments.studies import KINDS
from experiments.studies.study import METHODS
from tests.experiments.report.synthetic import fail, info, run, where


def grades(data):
    found = trust.records(average(data))
    return {kind: {m: record.grade for m, record in own.items()} for kind, own in found.items()}


def sentences(data):
    studies = average(data)
    return list(answer.answer(studies, trust.records(studies), []))


def test_each_method_is_graded_by_its_bias():
    data = run(info("binary"), biases={"laplace": -0.4, "copula": 0.05, "vb": 0.2, "auto": 0.0})
    found = grades(fail(data, "ep", [3]))[KINDS["binary"]]
    assert list(found) == list(METHODS)
    assert list(found.values()) == ["poor", "good", "rough", "fails", "good"]


def test_the_worst_study_and_parameter_decide():
    data = run(info("binary"), info("binomial-m2"), info("ar1"))
    chosen = where(data, "auto", parameter="t:x") & (data.scores["study"] == "binomial-m2")
    data.scores.loc[chosen, "abs_bias"] = 0.35
    assert [own["auto"] for own in grades(data).values()] == ["poor", "good"]
    assert sentences(data)[-1].endswith("is good for 1 of 2 kinds of model, and poor for 1.")


@pytest.mark.parametrize(
    ("parameter", "column", "value", "grade"),
    [
        ("Intercept", "variance_ratio", 0.75, "rough"),
        ("log_prec[id]", "variance_ratio", 1.5, "poor"),
        ("log_prec[id]", "abs_bias", np.nan, "poor"),
        ("var[id]", "abs_bias", 0.5, "poor"),
        ("var[id]", "abs_bias", np.nan, "good"),
    ],
)
def test_a_right_mean_is_not_enough(parameter, column, value, grade):
    data = run(info("binary"))
    data.scores.loc[where(data, "auto", parameter=parameter), column] = value
    assert grades(data)[KINDS["binary"]]["auto"] == grade


def test_the_fastest_good_method_is_named():
    data = run(info("binary", 1), biases=dict.fromkeys(METHODS, 0.5) | {"ep": 0.0, "auto": 0.0})
    assert trust.trust_listing(trust.records(average(data))).rows[0][1] == "ep (4.0 ms)"
    data.scores["abs_bias"] = 1.0
    assert trust.trust_listing(trust.records(average(data))).rows[0][1] == "none of these"


def test_variants_are_shown_only_where_they_were_asked_for():
    asked = ("copula", "copula(integration=ccd)")
    assert tuple(grades(run(info("binary", methods=asked)))[KINDS["binary"]]) == asked
    assert tuple(grades(run(info("binary"), info("remarks-binary")))[KINDS["binary"]]) == METHODS
    assert "copula(xi=20)" in grades(run(info("remarks-binary")))[KINDS["binary"]]


def test_a_run_from_before_vb_opens_with_its_four_methods():
    four, variants = ("laplace", "copula", "ep", "auto"), info("remarks-binary").methods[:-1]
    data = run(info("binary", methods=four), info("remarks-binary", methods=variants))
    assert tuple(grades(data)[KINDS["binary"]]) == four


def test_a_users_study_is_a_kind_of_its_own_and_a_failure_is_said():
    data = fail(run(info("crossed", name="mine", title="My design", methods=("f",))), "f", [1, 2])
    assert grades(data) == {"My design": {"f": "fails"}}
    assert sentences(data) == ["f failed on 2 of its fits."]


def test_a_correction_that_does_harm_is_said_to():
    data = run(info("binary"), info("poisson-beta-3"))
    assert "worse" not in sentences(data)[1]
    data.scores.loc[where(data, "copula") & (data.scores["study"] != "binary"), "abs_bias"] = 0.6
    assert sentences(data)[1].endswith("It is worse than no correction for 1.")


def test_shared_data_sets_count_once():
    studies = average(run(info("binary", 10), info("remarks-binary", 10), info("ar1", 5)))
    assert "on 15 data sets" in answer.scope(studies, "MCMC")
