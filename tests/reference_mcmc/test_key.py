import numpy as np
import pytest
from known import case

from inla_core import AR1, BYM2, RW1, RW2, Besag, Grouped, Model
from reference_mcmc import reference_key

PRIORS = {"fixed": "normal(0, var=1)", "prec[g]": "gamma(1, 1)"}


def key(response=(0, 1, 1, 0), labels=(1, 1, 2, 2), ess=1000, **changes):
    options = {"terms": [Grouped.from_labels("g", labels)], "priors": PRIORS} | changes
    return reference_key(Model.from_arrays(response, **options), ess)


def test_version_1_of_the_key_never_changes():
    assert reference_key(case("fong_a"), 1000) == "v1-c57b0d852afbf94f2189e6e3ac97bc56-ess1000"


def test_labels_and_spellings_do_not_matter():
    assert key(labels=list("zzaa")) == key()
    assert key(priors={"prec[g]": "gamma(1.0, rate=1)", "Intercept": "normal(0, sd=1)"}) == key()
    assert key(offset=-0.0) == key()


@pytest.mark.parametrize(
    "change",
    [
        {"response": (1, 1, 1, 0)},
        {"labels": (1, 2, 1, 2)},
        {"ess": 10_000},
        {"family": "poisson"},
        {"trials": 2},
        {"offset": 1e-9},
        {"fixed": np.full((4, 1), 2.0), "fixed_names": ["Intercept"]},
        {"priors": PRIORS | {"prec[g]": "gamma(1, 1.000001)"}},
        {"priors": {"fixed": "normal(0, var=1)", "sd[g]": "gamma(1, 1)"}},
    ],
)
def test_all_that_changes_the_posterior_changes_the_key(change):
    assert key(**change) != key()


def test_links_structures_and_the_newer_priors_each_change_the_key():
    times, path = [1, 2, 3, 4], {1: [2], 2: [1, 3], 3: [2, 4], 4: [3]}
    ring = path | {1: [2, 4], 4: [1, 3]}
    terms = [
        AR1.from_times("g", times),
        AR1.from_times("g", times, series=[1, 1, 2, 2]),
        RW1.from_times("g", times),
        RW2.from_times("g", times),
        RW2.from_times("g", times, cyclic=True),
        Besag.from_labels("g", times, path),
        Besag.from_labels("g", times, ring),
        Besag.from_labels("g", times, path | {5: []}),
        BYM2.from_labels("g", times, path),
    ]
    on_sd = ["halfnormal(sd=1)", "halfnormal(sd=2)", "halft(3, scale=1)", "halft(4, scale=1)"]
    on_sd += ["pc(1, 0.01)", "pc(1, 0.05)"]
    keys = [key(), key(link="probit"), key(link="cloglog"), key(family="negbinomial")]
    keys += [key(terms=[term]) for term in terms]
    keys += [key(priors={"fixed": PRIORS["fixed"], "sd[g]": prior}) for prior in on_sd]
    assert len(set(keys)) == len(keys)
    assert key(link="logit") == key()
