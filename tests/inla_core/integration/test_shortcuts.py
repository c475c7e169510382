"""R-INLA's designs on θ, each against its definition."""

import math
from itertools import combinations, product
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize

from experiments.studies import STUDIES
from inla_core import FitError, InputError
from inla_core.integration import Target, integrate
from inla_core.integration.shortcuts import SHORTCUTS, Axes, composite_directions, find_axes
from inla_core.latent.node import Node
from inla_core.methods import method_named
from inla_core.methods.copula import Copula


def made_up(log_density):
    return lambda theta, start: Node(log_density(theta), None, theta, theta, theta)


def laid_out(name, log_density, mode, scale):
    """The points in θ of a design around a known mode, their volumes and their weights."""
    target = made_up(log_density)
    axes = Axes(mode, target(mode, None), scale)
    z, volumes, nodes = SHORTCUTS[name](target, axes)
    weights = volumes * np.exp([node.log_density for node in nodes])
    return axes.theta(z), volumes, weights / weights.sum()


@pytest.mark.parametrize("dimensions", [1, 2, 3, 4, 5, 6, 8, 12])
def test_ccd_recovers_a_gaussians_mean_and_covariance(dimensions):
    random = np.random.default_rng(dimensions)
    mean, scale = random.normal(size=dimensions), random.normal(size=(dimensions, dimensions))

    def log_density(theta):
        return -np.sum(np.linalg.solve(scale, theta - mean) ** 2) / 2

    theta, _, weights = laid_out("ccd", log_density, mean, scale)
    assert weights @ theta == pytest.approx(mean)
    assert np.atleast_2d(np.cov(theta.T, aweights=weights, ddof=0)) == pytest.approx(
        scale @ scale.T
    )


def test_the_corners_are_a_fraction_of_resolution_five():
    counts = [len(composite_directions(dimensions)) for dimensions in range(1, 10)]
    assert counts == [2, 8, 14, 24, 26, 44, 78, 80, 146]
    corners = np.sign(composite_directions(8)[16:])
    for few in (few for size in (1, 2, 3, 4) for few in combinations(range(8), size)):
        assert corners[:, few].prod(axis=1).sum() == 0


def skewed(theta):
    """A log gamma density in the first coordinate. Its mode is 0, and its curvature there 1."""
    return 1 + theta[0] - math.exp(theta[0]) - np.sum(theta[1:] ** 2) / 2


def test_ccd_stretches_each_half_axis():
    theta, volumes, _ = laid_out("ccd", skewed, np.zeros(3), np.eye(3))
    radius = 1.1 * math.sqrt(3)
    up, down = (1 / math.sqrt(-skewed(np.array([z]))) for z in (math.sqrt(2), -math.sqrt(2)))
    sphere = [*(1.1 * np.array(list(product((1, -1), repeat=3)))), *radius * np.eye(3)]
    sphere += list(-radius * np.eye(3))
    expected = [(0, 0, 0)] + [(a * (up if a > 0 else down), b, c) for a, b, c in sphere]
    assert np.array(sorted(theta.round(9).tolist())) == pytest.approx(np.array(sorted(expected)))
    each = 1 / (14 * (1 + 0.21 * math.exp(-(radius**2) / 2)))
    assert volumes == pytest.approx([1 - 14 * each] + 14 * [each])


def test_the_old_ccd_probes_at_two_and_has_equal_volumes_in_one_dimension():
    theta, volumes, _ = laid_out("ccd-old", skewed, np.zeros(1), np.eye(1))
    up, down = (1.1 * math.sqrt(2 / -skewed(np.array([z]))) for z in (2, -2))
    assert theta.ravel() == pytest.approx([0, up, -down])
    assert np.ptp(volumes) == 0
    assert np.ptp(laid_out("ccd-old", skewed, np.zeros(2), np.eye(2))[1]) > 0


def test_grid_keeps_the_whole_steps_within_a_fall_of_two_and_a_half():
    theta, volumes, _ = laid_out("grid", skewed, np.zeros(2), np.eye(2))
    everywhere = product(range(-9, 10), repeat=2)
    assert set(map(tuple, theta)) == {z for z in everywhere if skewed(np.array(z)) > -2.5}
    assert len(theta) == 17
    assert np.ptp(volumes) == 0


@pytest.mark.parametrize("study", ["binary", "slope-small-rho0"])
def test_the_axes_are_those_of_the_corrected_density(study):
    model = STUDIES[study].model(0)
    target = Target(model, Copula(model, 5.0, skew=False))
    axes = find_axes(target, integrate(target))

    def fall(z):
        return axes.node.log_density - target(axes.theta(z), None).log_density

    units = np.eye(len(axes.mode))
    found = optimize.minimize(fall, 0.3 * units[0], method="BFGS", options={"eps": 1e-3}, tol=1e-3)
    assert np.abs(found.x).max() < 0.005
    for z in (*units, units.sum(axis=0) / math.sqrt(len(units))):
        assert (fall(0.05 * z) + fall(-0.05 * z)) / 0.05**2 == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("name", ["laplace", "copula", "vb"])
@pytest.mark.parametrize("integration", SHORTCUTS)
def test_a_design_moves_only_the_fixed_effects(name, integration):
    model = STUDIES["binary"].model(0)
    full, short = (
        method_named(text)(model).summary() for text in (name, f"{name}(integration={integration})")
    )
    gaps = (short["mean"] - full["mean"]).abs() / full["sd"]
    assert short.drop(list(model.fixed_names)).equals(full.drop(list(model.fixed_names)))
    assert 0 < gaps["Intercept"] < 0.5


def test_mode_gives_the_fixed_effects_at_one_theta():
    model = STUDIES["binary"].model(0)
    target = Target(model, Copula(model, 5.0, skew=False))
    best = optimize.minimize_scalar(lambda x: -target(np.array([x]), None).log_density, (-1, 1))
    node = target(np.array([best.x]), None)
    table = method_named("copula(integration='mode')")(model).summary().loc[list(model.fixed_names)]
    assert table["mean"].to_numpy() == pytest.approx(node.mean, abs=1e-3)
    assert table["sd"].to_numpy() == pytest.approx(node.sd, rel=1e-3)


@pytest.mark.parametrize("text", ["laplace(integration=eb)", "vb(integration=2)"])
def test_an_unknown_design_is_refused_before_any_fit(text):
    with pytest.raises(InputError, match="full, ccd, ccd-old, grid, mode"):
        method_named(text)


@pytest.mark.parametrize("prior_there", [-1e4, -1.0])
def test_ccd_passes_over_a_failure_only_where_the_prior_has_no_mass(prior_there):
    def target(theta, start):
        if theta[0] > 10:
            raise FitError("singular")
        return Node(-(1e-4 if theta[0] > 0 else 0.5) * theta[0] ** 2, None, theta, theta, theta)

    target.prior = SimpleNamespace(log_density=lambda theta: prior_there)
    axes = Axes(np.zeros(1), target(np.zeros(1), None), np.eye(1))
    if prior_there == -1.0:
        with pytest.raises(FitError, match="singular"):
            SHORTCUTS["ccd"](target, axes)
    else:
        densities = [node.log_density for node in SHORTCUTS["ccd"](target, axes)[2]]
        assert densities == pytest.approx([0.0, -math.inf, -(1.1**2) / 2])


def test_ccd_fits_a_posterior_with_a_flat_half_axis():
    model = STUDIES["slope-large-rho0.5"].model(50)
    full, short = (method_named(m)(model).summary() for m in ("copula", "copula(integration=ccd)"))
    assert ((short["mean"] - full["mean"]).abs() / full["sd"]).max() < 0.5
