"""Tables, pictures and predictions of smooths, areas, grouped series and correlated effects."""

import matplotlib
import numpy as np
import oracle
import pandas as pd
import pytest
from known import FOLDER, distance, expected

import inla_core
from inla_core import FitWarning, InputError, Model, Posterior
from inla_core.posterior import Draws

matplotlib.use("agg")
RNG = np.random.default_rng(0)
FRAME = pd.DataFrame({"t": np.tile(np.arange(1990, 2010), 6), "id": np.repeat(list("abcdef"), 20)})
FRAME = FRAME.assign(x=RNG.uniform(0, 3, 120), z=RNG.normal(size=120))
FRAME["y"] = np.sin(2 * FRAME.x) + FRAME.x + RNG.normal(0, 0.2, 120)
CHAIN = pd.DataFrame({"from": list("abcdef"), "to": list("bcdefg")})


def at_one_draw(formula, theta, **options):
    """A posterior that is certain of θ and the effects, so that predictions are known exactly."""
    model = Model.from_formula(f"y ~ {formula}", FRAME, "gaussian", **options)
    effects = model.terms[0].draw(theta, np.random.default_rng(1))

    def sampler(size, rng):
        fixed = np.zeros((size, len(model.fixed_names)))
        return Draws(fixed, np.tile([*theta, 0], (size, 1)), (np.tile(effects, (size, 1, 1)),))

    return Posterior(model, "certain", {}, _sampler=sampler), effects[:, 0]


def assert_predicts(posterior, new, means, sds):
    table = posterior.predict(pd.DataFrame(new), "link", draws=40_000)
    assert table["sd"].tolist() == pytest.approx(sds, rel=0.02, abs=1e-9)
    assert (np.abs(table["mean"] - means) <= 0.02 * np.array(sds) + 1e-9).all()


def test_a_walk_goes_on_past_either_end():
    new = {"t": [1995, 2011, 1987]}
    posterior, u = at_one_draw("rw1(t)", [0.0])
    step = posterior.model.terms[0].scale ** -0.5
    assert_predicts(posterior, new, u[[5, -1, 0]], step * np.sqrt([0, 2, 3]))
    posterior, u = at_one_draw("rw2(t)", [0.0])
    step = posterior.model.terms[0].scale ** -0.5
    means = [u[5], 3 * u[-1] - 2 * u[-2], 4 * u[0] - 3 * u[1]]
    assert_predicts(posterior, new, means, step * np.sqrt([0, 1 + 4, 1 + 4 + 9]))


def test_a_cyclic_walk_wraps_and_a_binned_one_finds_its_bins():
    posterior, u = at_one_draw("rw2(t, cyclic=TRUE)", [0.0])
    assert "has the period 20, as its rows run from 1990 to 2009" in posterior.model.source.notes[0]
    assert_predicts(posterior, {"t": [2010, 1989, 2035]}, u[[0, -1, 5]], [0, 0, 0])
    posterior, u = at_one_draw("rw1(x, bins=7)", [0.0])
    assert_predicts(posterior, FRAME[:9], u[posterior.model.terms[0].index[:9]], [0] * 9)
    top, step = FRAME.x.max(), posterior.model.terms[0].scale ** -0.5
    assert_predicts(posterior, {"x": [top, top + 0.1]}, u[[-1, -1]], [0, step])


def test_each_group_continues_its_own_series():
    (posterior, u), cor = at_one_draw("ar1(t|id)", [0.0, -1.0]), np.tanh(-0.5)
    new = {"id": ["b", "b", "c", "new"], "t": [1991, 2010, 1988, 1995]}
    means, sds = [u[21], cor * u[39], cor**2 * u[40], 0], np.sqrt([0, 1 - cor**2, 1 - cor**4, 1])
    assert_predicts(posterior, new, means, sds)
    assert posterior.effects("t|id", draws=2).loc[("b", 1991), "mean"] == pytest.approx(u[21])


def test_a_new_group_has_the_covariance_of_three_effects():
    theta, values = [0.3, -0.2, 1.0, 1.5, -1.0, 2.0], np.array([1, 2, -3])
    posterior, _ = at_one_draw("(x + z|id)", theta)
    variance = values @ oracle.term_covariance(posterior.model.terms[0], theta) @ values
    assert_predicts(posterior, {"id": ["new"], "x": [2], "z": [-3]}, [0], [np.sqrt(variance)])


def test_an_area_without_data_is_predicted_and_one_off_the_map_is_named():
    posterior, u = at_one_draw("bym2(id)", [0.0, 1.0], graphs={"id": CHAIN})
    assert_predicts(posterior, {"id": ["g", "a"]}, u[[6, 0]], [0, 0])
    with pytest.raises(InputError, match="lacks G. The data have 'G' where the graph has 'g'"):
        posterior.predict(pd.DataFrame({"id": ["a", "G"]}))
    with pytest.warns(FitWarning, match="lacks z, predicted as islands"):
        assert_predicts(posterior, {"id": ["z", "b"]}, [0, u[1]], [1, 0])
    listed = dict(zip("abcdef", "badcfe", strict=True))
    posterior, _ = at_one_draw(
        "besag(id)", [0.0], graphs={"id": {a: [b] for a, b in listed.items()}}
    )
    with pytest.raises(InputError, match="the graph of id lacks z"):
        posterior.predict(pd.DataFrame({"id": ["z"]}))


def test_the_table_of_areas_joins_to_a_map():
    frame = FRAME.assign(y=RNG.poisson(np.repeat([1, 1, 2, 4, 8, 8], 20)))
    posterior = inla_core.fit("y ~ besag(id)", frame, "poisson", graphs={"id": CHAIN})
    shapes = pd.DataFrame({"id": list("gfa")}).join(posterior.effects("id", "exp"), on="id")
    assert shapes.rows.tolist() == [0, 20, 20]
    assert shapes.p_positive[1] > 0.99 and shapes.p_positive[2] < 0.01
    # The area without data follows its one neighbour, less surely.
    assert shapes.q50[0] == pytest.approx(shapes.q50[1], rel=0.1) and shapes.sd[0] > shapes.sd[1]
    with pytest.raises(InputError, match="no random effect 'area'. It has: id"):
        posterior.effects("area")


def test_a_smooth_is_drawn_with_its_line_and_its_band():
    posterior = inla_core.fit("y ~ rw2(x, bins=25)", FRAME, "gaussian")
    curve = posterior.effects("x")
    truth = np.sin(2 * curve.index) + curve.index
    assert np.abs(curve["mean"] - (truth - np.mean(truth))).max() < 0.2
    figure = posterior.plot()
    figure.canvas.draw()
    labels = ["x", "Intercept", "x", "sd[x]", "sd[residual]"]
    assert [axes.get_xlabel() for axes in figure.axes] == labels
    band = figure.axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == (curve.q025.min(), curve.q975.max())
    assert len(posterior.plot("rw2(x)").axes) == 1


@pytest.mark.parametrize(
    ("name", "formula", "options", "priors"),
    [
        ("probit_a", "y ~ x + (1|id)", {"link": "probit"}, {"sd[id]": "exponential(1)"}),
        (
            "negbinomial_a",
            "y ~ x + (1|id)",
            {"family": "negbinomial"},
            {"sd[id]": "exponential(1)", "log_size[residual]": "normal(0, sd=2)"},
        ),
        ("tokyo", "p(rainy, years) ~ rw2(day, cyclic=TRUE)", {}, {"sd[day]": "exponential(1)"}),
    ],
)
def test_auto_matches_long_chains(name, formula, options, priors):
    folder = FOLDER.parents[1] / "experiments" / "data" if name == "tokyo" else FOLDER
    frame, priors = pd.read_csv(folder / f"{name}.csv"), priors | {"fixed": "normal(0, sd=10)"}
    posterior = inla_core.fit(formula, frame, priors=priors, **options)
    assert max(distance(posterior, expected(name, "nuts"))) < 0.05
    assert posterior.verdict().trusted


@pytest.mark.parametrize(
    ("name", "formula", "labels"),
    [
        ("series_a", "y ~ x + ar1(time|id)", ["time|id"]),
        ("three_a", "y ~ a + b + (1 + a + b|id)", ["id", "a|id", "b|id"]),
    ],
)
def test_auto_is_near_long_chains_and_its_draws_have_its_correlations(name, formula, labels):
    priors = {f"sd[{label}]": "exponential(1)" for label in labels} | {"fixed": "normal(0, sd=10)"}
    posterior = inla_core.fit(formula, pd.read_csv(FOLDER / f"{name}.csv"), priors=priors)
    assert max(distance(posterior, expected(name, "nuts"))) < 0.1
    sample, last = posterior.sample(1000), posterior.parameters[-1]
    draws, marginal = posterior.model.parameter_values(*sample[:2])[last], posterior.marginal(last)
    assert (draws.mean(), draws.std()) == pytest.approx((marginal.mean, marginal.sd), abs=0.02)
