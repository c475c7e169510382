import subprocess
import sys

import matplotlib
import numpy as np
import pytest

import inla_core
from inla_core import InputError
from inla_core.posterior import display
from tests.inla_core.hard_data import KINDS, trial

matplotlib.use("agg")
ODD = "<b>$\\x$"


@pytest.fixture(scope="module")
def posterior():
    frame = trial().replace({"arm": {"a": "0 first", "b": ODD}})
    return inla_core.fit("y ~ I(x / 2) + arm + (1|id)", frame, method="laplace")


def test_the_notebook_view_has_the_numbers_and_keeps_text_as_text(posterior):
    page = posterior._repr_html_()
    assert "480 used" in page and str(posterior.verdict())[:11] in page
    assert f"{posterior.marginal('Intercept').mean:.3f}" in page
    assert "arm[&lt;b&gt;" in page and ODD not in page


def test_printed_digits_follow_each_parameters_spread():
    for name in ("seconds since 1970", "tiny units", "counts in the millions"):
        posterior = inla_core.fit(KINDS[name].model(), method="laplace")
        summary = posterior.summary()
        shown = np.array(
            [row[1:] for row in display.summary_cells(posterior.summary())[1:]], dtype=float
        )
        assert ((summary - shown).abs().div(summary["sd"], axis=0) < 0.01).all().all()


def test_the_plot_draws_each_density(posterior):
    figure = posterior.plot()
    figure.canvas.draw()
    assert [axes.get_xlabel() for axes in figure.axes] == [*posterior.model.fixed_names, "sd[id]"]
    x, density = figure.axes[-1].lines[0].get_data()
    assert np.trapezoid(density, x) == pytest.approx(1, abs=0.01)
    with pytest.raises(InputError, match="no parameter"):
        posterior.plot(["sd[ward]"])


def test_arviz_reads_the_joint_draws(posterior, monkeypatch):
    import arviz

    data = posterior.to_arviz(draws=2000)
    assert data.posterior["1|id"].sel(id_level=59).shape == (1, 2000)
    means = arviz.summary(data, var_names=["sd[id]", "I(x ÷ 2)"], kind="stats")["mean"]
    own = posterior.summary()["mean"]
    np.testing.assert_allclose(means.astype(float), own[["sd[id]", "I(x / 2)"]], atol=0.03)
    monkeypatch.setattr(display, "LARGEST_EXPORT", 1000)
    with pytest.raises(InputError, match="at most draws=14"):
        posterior.to_arviz()


def test_nothing_heavy_loads_with_the_package():
    code = (
        "import sys, inla_core, experiments.own_data.fit_output;"
        "print({'matplotlib', 'arviz', 'pymc', 'openpyxl'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
