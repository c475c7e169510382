import pickle
import re
import tracemalloc

import formulae
import numpy as np
import pandas as pd
import pytest

from inla_core import AR1, InputError, Model
from inla_core.limits import LIMITS
from tests.inla_core.formula.sample import FRAME, ROWS, build


def cells(*names):
    return pd.get_dummies(FRAME[list(names)].astype(str).sum(axis=1)).to_numpy(float)


@pytest.mark.parametrize(
    "terms",
    ["x*z", "a*b", "a:b", "0 + a:b", "x:a", "x + x:a", "a + a:b", "0 + a + b", "a*x*z", "flag"]
    + ["x:z + x", "x:a + x:b", "(x + z)*(a + k)", "(x + z + k)**2", "x*z - x", "x - 1", "C(k)"]
    + ["I(x**2) + np.log(x)", "scale(x) + center(z)", "poly(x, 3)", "poly(x, 2, raw=True)"]
    + ["a:poly(x, 2)", "T(a, 'q')", "C(a, Treatment('r'))", "`body mass`:b"],
)
def test_names_and_columns_are_those_of_formulae(terms):
    theirs = formulae.design_matrices(f"y ~ {terms}", FRAME, extra_namespace={"np": np})
    theirs, ours = theirs.common.as_dataframe(), build(f"y ~ {terms}")
    assert ours.fixed_names == tuple(theirs.columns)
    np.testing.assert_allclose(ours.fixed, theirs.to_numpy(float), rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize(
    ("terms", "span"),
    [
        ("a/b", cells("a", "b")),
        ("a:b + b + a", cells("a", "b")),
        ("0 + a:b:flag", cells("a", "b", "flag")),
        ("-1 + flag", cells("flag")),
        ("0 + flag:x", cells("flag") * FRAME[["x"]].to_numpy()),
        ("a/x", np.hstack([cells("a"), cells("a") * FRAME[["x"]].to_numpy()])),
        ("(a + b + flag)^2", np.hstack([cells("a", "b"), cells("a", "flag"), cells("b", "flag")])),
    ],
)
def test_columns_span_what_lme4s_do(terms, span):
    model, rank = build(f"y ~ {terms}"), np.linalg.matrix_rank
    assert rank(np.hstack([model.fixed, span])) == rank(span) == len(model.fixed_names)
    assert model.source.notes == ()


@pytest.mark.parametrize(
    ("term", "name", "values"),
    [
        ("I(-x^2)", "I(-x ** 2)", -(FRAME.x**2)),
        ("I(2^-x^2)", "I(2 ** -x ** 2)", 2 ** -(FRAME.x**2)),
        ("I((x+1)/1e3-z)", "I((x + 1) / 1e3 - z)", (FRAME.x + 1) / 1000 - FRAME.z),
        ("log(x, base=2)", "log(x, base=2)", np.log2(FRAME.x)),
        ("sqrt(`body mass`)", "sqrt(body mass)", np.sqrt(FRAME["body mass"])),
        ("scale(x, scale=FALSE)", "scale(x, scale=False)", FRAME.x - FRAME.x.mean()),
        ("I(a != 'q')", "I(a != 'q')", FRAME.a != "q"),
        ("ifelse(z > 0, x, .5)", "ifelse(z > 0, x, .5)", FRAME.x.where(FRAME.z > 0, 0.5)),
        ('relevel(factor(b), ref="v")', 'relevel(factor(b), ref="v")[u]', FRAME.b == "u"),
    ],
)
def test_r_spellings(term, name, values):
    model = build(f"y ~ {term}", priors={name.replace(" ** ", "^"): "normal(3, sd=1)"})
    assert model.fixed_names == ("Intercept", name)
    assert model.priors[name].mean == 3
    np.testing.assert_allclose(model.fixed[:, 1], values.to_numpy(float), atol=1e-14)


@pytest.mark.parametrize(
    ("terms", "labels"),
    [
        ("(1|id)", [("id",)]),
        ("(x|id)", [("id", "x|id")]),
        ("(0 + x|id) + (1|a)", [("x|id",), ("a",)]),
        ("(x - 1|id)", [("x|id",)]),
        ("(1|id) + (0 + x|id)", [("id",), ("x|id",)]),
        ("(1 + x + z||id)", [("id",), ("x|id",), ("z|id",)]),
        ("(b|id)", [("id", "b[v]|id")]),
        ("(1|a/b/k)", [("a",), ("a:b",), ("a:b:k",)]),
        ("0 + (1|a:b)", [("a:b",)]),
        ("ar1(time) + (1|factor(id))", [("time",), ("factor(id)",)]),
    ],
)
def test_random_terms(terms, labels):
    model = build(f"y ~ {terms}")
    assert [term.labels for term in model.terms] == labels
    assert isinstance(model.terms[0], AR1) == terms.startswith("ar1")


def test_groups_and_their_values():
    nested, slope = build("y ~ (1|a:id) + (0 + log(x)|id)").terms
    assert list(nested.levels[nested.index]) == list(FRAME.a + ":" + FRAME.id.astype(str))
    np.testing.assert_array_equal(slope.levels[slope.index], FRAME.id)
    np.testing.assert_array_equal(slope.values[:, 0], np.log(FRAME.x))


def test_labels_that_look_alike_stay_apart():
    joined = build("y ~ (1|a:b)", a=np.resize(["1:2", "1"], ROWS), b=np.resize(["3", "2:3"], ROWS))
    assert len(set(joined.terms[0].levels)) == 2
    huge = pd.array([None, *(2**60 + FRAME.id[1:])], dtype="Int64")
    assert len(build("y ~ (1|id)", id=huge).terms[0].levels) == 9


def test_counts_and_offsets():
    for formula in ("p(y, m)", "cbind(y, m - y)", "prop(y / m * m, m)"):
        model = build(f"{formula} ~ offset(log(x)) + offset(z)")
        np.testing.assert_array_equal([model.response, model.trials], [FRAME.y, FRAME.m])
        np.testing.assert_array_equal(model.offset, np.log(FRAME.x) + FRAME.z)
    assert set(build("p(y, 7) ~ 1").trials) == {7}


@pytest.mark.parametrize(
    ("left", "column", "success"),
    [
        ("y", FRAME.y == 1, "y is true"),
        ("y", np.where(FRAME.y, "Yes", "no"), "y = 'Yes'"),
        ("y", np.where(FRAME.y, np.where(FRAME.flag, "Yes", "yes"), "no"), "y = 'yes'"),
        ("y", pd.Categorical.from_codes(FRAME.y, ["well", "ill"]), "y = 'ill'"),
        ("y == 'cured'", np.where(FRAME.y, "cured", FRAME.a), "y == 'cured'"),
        ("y[cured]", np.where(FRAME.y, "cured", "ill"), "y[cured]"),
        ("factor(y)", FRAME.y + 1, "factor(y) = '2'"),
    ],
)
def test_the_success_is_named(left, column, success):
    model = build(f"{left} ~ x", y=column)
    np.testing.assert_array_equal(model.response, FRAME.y)
    assert model.source.success == success
    assert success in model.source.notes[0]
    assert model.source.warnings == ()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ s(x)", "s(x) is not supported"),
        ("y ~ us(x|id)", "us(x|id) is not supported"),
        ("y ~ ar1(time + 0|id)", "ar1(time + 0|id) is not supported"),
        ("y ~ ar1(x)", "whole-number times"),
        ("y ~ x:ar1(time)", "ar1(time) cannot be part of an interaction"),
        ("y ~ x*(1|id)", "(1|id) cannot be part of an interaction"),
        ("y ~ (poly(x, 4)|id)", "5 correlated effects"),
        ("y ~ (1|id) + (x|id)", "two parameters are named log_prec[id]"),
        ("y ~ (0|id)", "no effect"),
        ("y ~ (offset(x)|id)", "offset(x) is not supported"),
        ("y ~ (1|id|a)", "1|id"),
        ("y ~ x|id", "goes in brackets"),
        ("y ~ x z", "'z' is out of place"),
        ("y ~ x (1|id)", "x(1|id) is not supported"),
        ("y ~ x + (1|id))", "')' is out of place"),
        ("y ~ x +", "ends where a term should follow"),
        ("y ~ `x", "backtick"),
        ("y ~ log(.)", "cannot go inside log(.)"),
        ("y ~ bs(x, 5, 2)", "third argument is the knots"),
        ("y ~ ns(x, knots=c(1.5, 7))", "must lie between"),
        ("y ~ pmax(log(z), 0)", "pmax(log(z), 0) is infinite or undefined"),
        ("y ~ I(log(z) > 0)", "log(z) is infinite or undefined"),
        ("y ~ ifelse(log(z), 1, x)", "log(z) is infinite or undefined"),
        ("y ~ rw2(x)", "or give bins="),
        ("y ~ b %in% a", "%in%"),
        ("y ~ x^2", "I(x ** 2)"),
        ("y ~ x*x", "not a square"),
        ("y ~ x - z", "removes nothing"),
        ("y ~ 2*x", "2 is not a term"),
        ("y ~ y + x", "is the response"),
        ("y | trials(m) ~ x", "p(successes, trials)"),
        ("x + z", "needs a response"),
        ("y ~ 0", "no fixed or random effect"),
        ("y ~ tmie", "Did you mean time?"),
        ("y ~ body.mass", "Did you mean `body mass`?"),
        ("y ~ log(a)", "a must hold numbers"),
        ("y ~ log(z)", "log(z) is infinite or undefined in row"),
        ("y ~ poly(k, 3)", "distinct values"),
        ("y ~ poly(x, 1e9)", "degree from 1 to 20"),
        ("y ~ C(a, Sum)", "not supported"),
        ("y ~ I(a == 'typo')", "no row has 'typo'"),
        ("y ~ I(x * 1e300)", "other units"),
        ("a ~ x", "has 3 values"),
        ("cbind(y, z) ~ x", "z must be a whole number"),
        ("p(m, y) ~ x", "successes in"),
        ("y ~ " + "(" * 3000 + "x" + ")" * 3000, "nested too deeply"),
    ],
    ids=lambda value: value[:30],
)
def test_what_is_not_supported_is_refused_by_name(formula, message):
    with pytest.raises(InputError, match=re.escape(message)):
        build(formula)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_bad_response_is_named_by_the_users_own_row(family):
    frame = FRAME.assign(y=FRAME.y.mask(FRAME.time == 40, -2), x=FRAME.x.mask(FRAME.time < 5))
    with pytest.raises(InputError, match=r"response y .* row 41 \(index 140\) has -2"):
        Model.from_formula("y ~ x", frame.set_axis(frame.index + 100), family)


@pytest.mark.parametrize("numbers", [FRAME.x, FRAME.x.astype(str), FRAME.k.astype(str)])
def test_a_stray_word_does_not_make_a_factor(numbers):
    column = numbers.astype(object).mask(FRAME.time == 7, "lost")
    with pytest.raises(InputError, match=r"column x holds numbers, but row 8 .* has 'lost'"):
        build("y ~ x", x=column, y=FRAME.y.mask(FRAME.time == 7))


@pytest.mark.parametrize(
    ("text", "message"),
    [("{}.5", "numbers as text"), ("{}%", "numbers as text"), ("1/{}/2024", "dates or times")],
)
def test_numbers_and_dates_as_text_do_not_make_a_factor(text, message):
    column = [text.format(k) for k in FRAME.k]
    with pytest.raises(InputError, match=message):
        build("y ~ x", x=column)
    assert len(build("y ~ factor(x)", x=column).fixed_names) == 3


def test_dates_count_in_days():
    model = build("y ~ day + ar1(day)", day=pd.to_datetime(FRAME.time + 19_000, unit="D"))
    np.testing.assert_array_equal(model.fixed[:, 1], FRAME.time + 19_000)
    assert len(model.terms[0].levels) == ROWS


def test_likely_slips_in_labels_are_warned_of():
    twins = build("y ~ a", a=FRAME.a.mask(FRAME.time == 3, "Q"))
    assert "both 'Q' and 'q'" in twins.source.warnings[0]
    stray = build("y ~ (1|id)", id=FRAME.id.astype(object).mask(FRAME.time == 3, "unknown"))
    assert "row 4 (index 3) has 'unknown'" in stray.source.warnings[0]


def test_later_aliased_columns_go_and_powers_of_years_stay():
    model = build("y ~ x + z + w + a*b", w=FRAME.x - FRAME.z, b=FRAME.b.mask(FRAME.a == "r", "u"))
    assert model.fixed_names == ("Intercept", "x", "z", "a[q]", "a[r]", "b[v]", "a[q]:b[v]")
    assert "w is collinear with x, z, a[r]:b[v] is zero in every row" in model.source.notes[0]
    assert len(build("y ~ poly(t, 3, raw=TRUE)", t=2000 + FRAME.time % 20).fixed_names) == 4
    with pytest.raises(InputError, match="w is constant, so it is dropped"):
        build("y ~ w", priors={"w": "normal(0, sd=1)"}, w=2.0)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("factor(id)", r"100,000 fixed effects.* as in \(1\|factor\(id\)\)"),
        ("(factor(id)|k)", "hyperparameters"),
        ("ar1(id * 1e6)", "random effects"),
        ("*".join(f"I(id + {k})" for k in range(30)), "fixed effects"),
    ],
    ids=["factor", "slopes", "series", "interactions"],
)
def test_limits_are_checked_before_memory_is_taken(terms, message):
    frame = pd.DataFrame({"id": np.arange(100_000), "y": 1, "k": 1})
    tracemalloc.start()
    with pytest.raises(InputError, match=message):
        Model.from_formula(f"y ~ {terms}", frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


def test_the_limit_on_rows(monkeypatch):
    monkeypatch.setitem(LIMITS, "rows", ROWS - 1)
    with pytest.raises(InputError, match="90 rows"):
        build("y ~ x")


def test_new_rows_are_coded_as_the_fitted_ones_were():
    formula = "y ~ scale(x)*a + poly(z, 2) + bs(time, df=4) + T(k, 2) + offset(m) + (scale(x)|id)"
    model = pickle.loads(pickle.dumps(build(formula)))
    new = model.source.code(FRAME.drop(columns="y").iloc[[5, 2]])
    np.testing.assert_allclose(new.fixed, model.fixed[[5, 2]], atol=1e-12)
    np.testing.assert_allclose(new.terms[0].values, model.terms[0].values[[5, 2]])
    np.testing.assert_array_equal(new.offset, model.offset[[5, 2]])
    with pytest.raises(InputError, match="a is 's' in row 1"):
        model.source.code(FRAME.assign(a="s"))
