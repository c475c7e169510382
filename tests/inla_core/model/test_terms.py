"""Each term against its dense twin, whose covariance is written out from the definition."""

import pickle

import numpy as np
import oracle
import pandas as pd
import pytest
from scipy.linalg import null_space

from inla_core import AR1, BYM2, RW1, RW2, Besag, Grouped, InputError, Model
from inla_core.latent.laplace import Laplace
from inla_core.model.terms.walk import LONGEST_RW2

_RNG = np.random.default_rng(0)
TIMES, GROUPS = _RNG.choice([3, 4, 5, 7, 8, 9, 12, 13], 60), _RNG.integers(6, size=60)
DESIGN = np.c_[np.ones(60), _RNG.normal(size=(60, 3))]
# Two connected parts of unequal shape, an island with data, and three areas with none.
PAIRS = pd.DataFrame([(3, 4), (4, 5), (5, 3), (5, 6), (6, 7), (8, 9), (9, 10), (9, 11), (11, 12)])
TERMS = {
    "one": Grouped.from_labels("id", GROUPS),
    "two": Grouped.from_labels("id", GROUPS, DESIGN[:, :2], "ab"),
    "three": Grouped.from_labels("id", GROUPS, DESIGN[:, :3], "abc"),
    "four": Grouped.from_labels("id", GROUPS, DESIGN, "abcd"),
    "ar1": AR1.from_times("t", TIMES),
    "ar1 by group": AR1.from_times("t|id", TIMES, np.append(GROUPS[1:] % 3, 9)),
    "rw1": RW1.from_times("t", TIMES),
    "rw2": RW2.from_times("t", TIMES),
    "cyclic rw1": RW1.from_times("t", TIMES, cyclic=True),
    "cyclic rw2": RW2.from_times("t", TIMES, cyclic=True),
    "shortest rw2": RW2.from_times("t", GROUPS % 3),
    "shortest cyclic rw2": RW2.from_times("t", GROUPS % 3, cyclic=True),
    "binned rw2": RW2.from_times("x", DESIGN[:, 1], bins=9),
    "besag": Besag.from_labels("area", TIMES, PAIRS),
    "bym2": BYM2.from_labels("area", TIMES, PAIRS),
}
each_term = pytest.mark.parametrize("term", TERMS.values(), ids=TERMS)


def some_theta(term):
    return np.random.default_rng(1).uniform(-1.5, 2, len(term.hyperparameters)).tolist()


def twin(term, theta):
    own = oracle.term_covariance(term, theta)
    return np.kron(np.eye(len(term.levels)), own) if term.independent else own


@each_term
def test_precision_determinant_and_constraints_match_the_dense_twin(term):
    theta, (rows, columns, slots) = some_theta(term), term.pattern()
    values, log_det = term.precision(theta)
    assert (rows >= columns).all() and len(set(zip(rows, columns, strict=True))) == len(rows)
    precision = np.zeros((term.size, term.size))
    precision[rows, columns] = precision[columns, rows] = np.array(values)[slots]
    held = term.constraints()
    free = np.eye(term.size) if held is None else null_space(held.toarray())
    assert log_det == pytest.approx(np.linalg.slogdet(free.T @ precision @ free)[1], abs=1e-9)
    covariance = free @ np.linalg.inv(free.T @ precision @ free) @ free.T
    shown = slice(term.size - term.hidden)
    assert covariance[shown, shown] == pytest.approx(twin(term, theta), abs=1e-9)


@each_term
def test_draws_have_the_twins_covariance(term):
    """A draw is linear in its normal noise, so unit vectors of noise give its root exactly."""

    class Units:
        def __init__(self, place):
            self.place = place

        def standard_normal(self, shape):
            noise = np.arange(np.prod(shape)) == self.place
            self.place -= len(noise)
            return noise.reshape(shape).astype(float)

    theta = some_theta(term)
    root = np.array([term.draw(theta, Units(place)).ravel() for place in range(term.size)])
    assert root.T @ root == pytest.approx(twin(term, theta), abs=1e-9)


@each_term
def test_the_evidence_at_one_theta_matches_the_dense_twin(term):
    y = np.random.default_rng(2).poisson(2, 60)
    model = Model.from_arrays(y, DESIGN[:, :2], [term], family="poisson")
    model, theta = pickle.loads(pickle.dumps(model)), np.array(some_theta(term))
    mean, covariance = oracle.prior(model, theta)
    sizes, axes = np.linalg.eigh(covariance)
    design = oracle.design(model)
    loadings, z = design @ axes * np.sqrt(np.maximum(sizes, 0)), np.zeros(len(mean))
    for _ in range(40):
        density, d1, d2, _ = oracle.likelihood(model, design @ mean + loadings @ z, theta)
        curvature = np.eye(len(z)) - loadings.T * d2 @ loadings
        z += np.linalg.solve(curvature, loadings.T @ d1 - z)
    wanted = density.sum() - (z @ z + np.linalg.slogdet(curvature)[1]) / 2
    assert Laplace(model)(theta, None).log_evidence == pytest.approx(wanted, abs=1e-5)


@pytest.mark.parametrize("name", ["one", "two", "three", "four"])
def test_theta_and_the_covariance_map_to_each_other(name):
    term = TERMS[name]
    width, theta = len(term.effects), np.random.default_rng(3).normal(0, 2, (2, 5, 10))
    theta = theta[..., : len(term.hyperparameters)]
    covariance = term.covariance(theta)
    assert covariance[1, 2] == pytest.approx(oracle.term_covariance(term, theta[1, 2]))
    assert term.theta_of(covariance) == pytest.approx(theta)
    cor = oracle.correlations(theta[1, 2, width:], width)[np.triu_indices(width, 1)]
    assert term.reported(theta)[1, 2] == pytest.approx([*theta[1, 2, :width], *2 * np.arctanh(cor)])


def test_three_effects_report_plain_correlations():
    model = Model.from_arrays(GROUPS % 2, terms=[TERMS["three"]])
    assert [name for name in model.parameters if name.startswith("cor")] == [
        "cor[a,b|id]",
        "cor[a,c|id]",
        "cor[b,c|id]",
    ]
    theta = np.array([0, 0, 0, 2.0, 2.0, 0.0])
    values = model.parameter_values(np.zeros(1), theta)
    assert set(values) == set(model.parameters)
    assert values["cor[b,c|id]"] == pytest.approx(np.tanh(1) ** 2)


def test_a_long_walk_keeps_its_scale():
    """In the limit, g/n³ is the geometric mean of a free beam's variance along its length."""
    short, long = (RW2.from_times("t", [0, n - 1]).scale / n**3 for n in (2_000, 20_000))
    assert long == pytest.approx(short, rel=1e-5)


def test_bins_have_equal_widths_and_hold_both_ends():
    term = RW1.from_times("x", [0.0, 0.24, 0.26, 0.99, 1.0], bins=4)
    assert term.index.tolist() == [0, 0, 1, 3, 3]
    assert term.levels == pytest.approx([0.125, 0.375, 0.625, 0.875])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("rw1(x)", "whole-number times"),
        ("rw2(0 * t)", "3 or more times"),
        ("rw2(x, bins=2.5)", "bins must be a whole number"),
        ("rw2(x, bins=1e12)", "the limit is"),
        ("rw1(0 * x, bins=5)", "nothing to bin"),
        ("rw2(t * 10000)", "the limit is 20,000.*bins=1000"),
        ("ar1(t|t)", "two or more distinct times in some group"),
        ("ar1(t * 1e7|id)", "the limit is"),
        ("(x + I(x^2) + I(x^3) + t|id)", "a term takes 1 to 4"),
        ("(1 + x|id) + (0 + t + I(x^2) + I(x^3)|id)", r"two terms have a cor\[id\]"),
        ("besag(t)", r"--graph t=FILE"),
    ],
)
def test_a_term_that_cannot_be_made_says_why(formula, message):
    frame = pd.DataFrame({"y": GROUPS % 2, "t": TIMES, "x": DESIGN[:, 1], "id": GROUPS})
    with pytest.raises(InputError, match=message):
        Model.from_formula(f"y ~ {formula}", frame)


@pytest.mark.parametrize(
    ("formula", "fixed", "noted"),
    [
        ("rw2(t)", ("Intercept", "t"), True),
        ("t + rw2(t)", ("Intercept", "t"), False),
        ("rw2(t, cyclic=TRUE)", ("Intercept",), False),
        ("rw1(t)", ("Intercept",), False),
    ],
)
def test_a_second_order_walk_gains_its_line(formula, fixed, noted):
    model = Model.from_formula(f"y ~ {formula}", pd.DataFrame({"y": GROUPS % 2, "t": TIMES}))
    assert model.fixed_names == fixed
    assert any("linear trend" in note for note in model.source.notes) == noted


@pytest.mark.parametrize("log_prec", [0.0, 15.0])
def test_rounding_stays_harmless_in_the_longest_walk(log_prec):
    """Counts of 1 have their mode at zero, with unit weights, so the evidence has a closed form."""
    count, term = LONGEST_RW2, RW2.from_times("t", range(LONGEST_RW2), cyclic=True)
    model = Model.from_arrays(np.ones(count), np.zeros((count, 0)), [term], family="poisson")
    variances = (2 * np.sin(np.pi * np.arange(1, count) / count)) ** -4
    wanted = -count - np.log1p(np.exp(-log_prec) * variances * count / variances.sum()).sum() / 2
    assert Laplace(model)(np.array([log_prec]), None).log_evidence == pytest.approx(
        wanted, abs=0.02
    )
