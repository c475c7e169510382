"""Whatever is typed as a formula or a prior gives a fit or a clean error, and never runs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from inla_core import FitError, InputError
from inla_core.methods import method_named
from tests.inla_core.formula.sample import build


def test_text_never_runs(tmp_path):
    target = tmp_path / "made"
    for code in (
        f"open('{target}', 'w')",
        f"np.save('{target}', x)",
        f"I(__import__('os').mkdir('{target}'))",
        f"{{eval(\"open('{target}', 'w')\")}}",
    ):
        with pytest.raises(InputError):
            build(f"y ~ {code}")
        with pytest.raises(InputError):
            build("y ~ x", priors={"x": f"normal({code}, sd=1)"})
    assert list(tmp_path.iterdir()) == []


def fits_or_is_refused(formula, priors=None):
    try:
        posterior = method_named("laplace")(build(formula, priors=priors))
    except (InputError, FitError) as error:
        assert str(error)
    else:
        assert np.isfinite(posterior.summary()["q50"]).all()


atoms = st.sampled_from(
    ["x", "z", "a", "b", "k", "id", "flag", "0", "1", "2", "'q'", "TRUE", "w", ".", "pi"]
)
operators = st.sampled_from([*"+++-*/:|^,=<", "||", "==", " "])
calls = st.sampled_from(
    ["", "", "I", "log", "C", "scale", "poly", "bs", "ar1", "offset", "p", "f", "ns", "sd"]
)
expressions = st.recursive(
    atoms,
    lambda inner: (
        st.tuples(inner, operators, inner).map("".join)
        | st.tuples(calls, inner).map("{0[0]}({0[1]})".format)
    ),
    max_leaves=6,
)


@settings(max_examples=300)
@given(st.just("y") | expressions, expressions | st.text("xyz1 ~()[]{}|+`'\"\\.²é\0", max_size=9))
def test_random_formulas_give_a_fit_or_a_clean_error(left, right):
    fits_or_is_refused(f"{left} ~ {right}")


numbers = st.sampled_from(["0", "1", "-1", "2.5", "1e9", "1e-9", "1e999", "x", "[1, 2]", "''"])
prior_texts = st.tuples(
    st.sampled_from(["normal", "gamma", "exponential", "wishart", "exec"]),
    numbers,
    st.sampled_from([", ", ", sd=", ", var=", ", inverse_scale=", "*"]),
    numbers,
).map("{0[0]}({0[1]}{0[2]}{0[3]})".format)


@settings(max_examples=150)
@given(
    st.sampled_from(["fixed", "x", "sd[id]", "prec[id]", "log_prec[id]"]) | st.text(max_size=5),
    prior_texts | st.text(max_size=12),
)
def test_random_priors_give_a_fit_or_a_clean_error(quantity, prior):
    fits_or_is_refused("y ~ x + (1|id)", {quantity: prior})
