import numpy as np
import pytest
from oracle import likelihood

from inla_core import InputError, Model
from inla_core.model.families import FAMILIES
from inla_core.model.families.base import Family
from inla_core.numerics import compiled

RESPONSES = {
    "binomial": ([0, 1, 1, 0, 3, 40, 0], [1, 1, 2, 4, 3, 100, 0]),
    "poisson": ([0, 1, 2, 0, 7, 40, 3], [1] * 7),
    "gaussian": ([0.3, -1, 2, 0, 7, 4, 3], [1] * 7),
}
ETA = np.array([-6.0, -2.0, -0.3, 0.0, 0.8, 2.5, 5.0])


def prepared(name):
    y, trials = np.array(RESPONSES[name], dtype=float)
    family = FAMILIES[name]
    return family, family.data(y, trials), [0.4] * len(family.hyperparameters)


@pytest.mark.parametrize("name", FAMILIES)
def test_the_density_is_scipys(name):
    family, data, theta = prepared(name)
    model = Model.from_arrays(data[0], trials=data[1], family=name)
    wanted = likelihood(model, ETA, theta)[0].sum()
    constant = family.constant(data[0], data[1])
    assert constant + family.expand(data, ETA, theta)[0] == pytest.approx(wanted, rel=1e-12)
    assert constant + family.log_kernel(data, ETA[None], theta).sum() == pytest.approx(wanted)


@pytest.mark.parametrize("name", FAMILIES)
def test_every_derivative_matches_finite_differences(name):
    family, data, theta = prepared(name)

    def ladder(eta):
        _, first, weight, third = family.expand(data, eta, theta)
        return np.array([family.log_kernel(data, eta[None], theta)[0], first, -weight, third])

    slopes = (ladder(ETA + 1e-5) - ladder(ETA - 1e-5)) / 2e-5
    assert ladder(ETA)[1:] == pytest.approx(slopes[:-1], rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("name", [name for name in FAMILIES if not FAMILIES[name].quadratic])
@pytest.mark.parametrize("spread", [1.0, 60.0, 400.0])
def test_cluster_sums_match_the_plain_version(name, spread):
    family, data, _ = prepared(name)
    rng = np.random.default_rng(0)
    shifts, nodes = rng.normal(0, spread, (3, 7)), rng.normal(0, spread, (7, 11))
    fast, plain = np.ones((2, 2, 3, 11))
    family.cluster_sums(data, np.array([0, 5, 7]), shifts, nodes, fast)
    Family.cluster_sums(family, data, np.array([0, 5, 7]), shifts, nodes, plain)
    assert fast == pytest.approx(plain, rel=1e-10)


@pytest.mark.parametrize("name", FAMILIES)
def test_bounded_says_where_the_likelihood_vanishes(name):
    family, data, theta = prepared(name)
    ends = family.log_kernel(data, np.array([[-200.0] * 7, [200.0] * 7]), theta)
    assert np.array_equal(ends < -50, family.bounded(data[0], data[1]))


@pytest.mark.parametrize(
    ("family", "response"), [("binomial", 2), ("binomial", 0.5), ("poisson", -1), ("poisson", 1.5)]
)
def test_a_response_out_of_range_is_named(family, response):
    with pytest.raises(InputError, match=f"row 2 has {response}"):
        Model.from_arrays([0, response, 1], family=family)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("exp", np.linspace(-699, 699, 3001)),
        ("log", np.geomspace(1e-300, 1e300, 3000)),
        ("log", np.linspace(0.5, 2, 1001)),
        ("log1p", np.geomspace(1e-30, 1, 3000)),
    ],
)
def test_elementary_functions_match_numpy(name, values):
    ours = [getattr(compiled, name)(value) for value in values]
    np.testing.assert_allclose(ours, getattr(np, name)(values), rtol=2e-15)
