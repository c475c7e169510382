"""The published data sets, and the references that ship for them."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from experiments.store import shipped as library
from experiments.studies import STUDIES
from experiments.studies.clustered import BETA
from experiments.studies.stream import Stream, data_seed

OWN_DESIGNS = [name for name in STUDIES if not name.startswith("remarks")]


@pytest.mark.parametrize("name", OWN_DESIGNS)
def test_every_published_data_set_finds_its_reference(name):
    study = STUDIES[name]
    for replicate in range(study.replicates):
        model = study.model(replicate)
        reference = library.find_reference(model, study.ess)
        assert reference is not None, f"replicate {replicate}"
        assert (reference.design, reference.replicate) == (study.design, replicate)
        assert reference.response == list(model.response)
        assert set(reference.moments) == set(model.parameters)
        assert bool(reference.histograms) == (study.figure is not None)
        seen = reference.diagnostics
        clears = min(seen["ess_bulk"], seen["ess_tail"]) >= study.ess and seen["r_hat"] <= 1.01
        assert reference.flagged or clears and seen["divergences"] == 0 and seen["chains"] == 4


def test_another_seed_finds_none():
    assert library.find_reference(STUDIES["binary"].model(0, seed=1), 1000) is None


def test_studies_with_one_design_share_data_sets():
    first, second = (STUDIES[name].model(5, seed=3) for name in ("binary", "remarks-binary"))
    assert np.array_equal(first.response, second.response)
    assert not np.array_equal(first.response, STUDIES["binary"].model(6, seed=3).response)
    assert len({data_seed(s, d, r) for s in (0, 1) for d in "ab" for r in (0, 1)}) == 8


def test_the_stream_has_the_distributions_that_it_names():
    stream, size = Stream(1), 20_000
    assert stats.kstest(stream.normal(size), "norm").pvalue > 0.001
    for draws, law in (
        (stream.binomial(4, np.full(size, 0.3)), stats.binom(4, 0.3)),
        (stream.poisson(np.full(size, 2.5)), stats.poisson(2.5)),
    ):
        shares = np.bincount(draws.astype(int))[:5] / size
        assert shares == pytest.approx(law.pmf(range(5)), abs=0.012)


def test_the_slope_design_has_its_stated_covariance():
    study, z = STUDIES["slope-large-rho0.9"], np.linspace(-6, 6, 241)
    models = [study.model(replicate, seed=1) for replicate in range(300)]
    seen = np.mean([model.response.reshape(2, 50, 7)[0] for model in models], axis=(0, 1)) / 2
    t = np.arange(-3, 4)
    sd = np.sqrt(3 + 0.5 * t**2 + 2 * 0.9 * np.sqrt(1.5) * t)
    chance = expit(BETA["Intercept"] + BETA["t"] * t + sd * z[:, None])
    assert seen == pytest.approx(
        np.trapezoid(chance * stats.norm.pdf(z)[:, None], z, axis=0), abs=0.012
    )
