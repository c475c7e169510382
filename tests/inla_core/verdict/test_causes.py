import warnings

import numpy as np
import pandas as pd
import pytest
from known import FOLDER

import inla_core
from inla_core import FitError, Model
from inla_core.verdict.causes import exact_fit, lost_digits, raw_offset


def data(name):
    return pd.read_csv(FOLDER / "faults" / f"{name}.csv")


def said(*arguments):
    """The error of a fit, or else its warnings."""
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            inla_core.fit(*arguments)
    except FitError as error:
        return str(error)
    return " ".join(str(warning.message) for warning in caught)


def test_an_exact_fit_is_named():
    frame = data("perfect_fit")
    with pytest.raises(FitError, match="The fit is exact"):
        inla_core.fit("y ~ x + (1|g)", frame, "gaussian")
    grouped = frame.assign(y=frame.y + frame.g**2)
    assert "and random" in exact_fit(Model.from_formula("y ~ x + (1|g)", grouped, "gaussian"))
    noisy = grouped.assign(y=grouped.y + 1e-4 * np.sin(frame.index))
    assert exact_fit(Model.from_formula("y ~ x + (1|g)", noisy, "gaussian")) is None


@pytest.mark.parametrize("divisor", [1, 30])
def test_an_exposure_given_as_an_offset_is_named(divisor):
    frame = data("raw_offset").assign(h=lambda f: f.h / divisor)
    assert "offset is on the log scale" in said("y ~ x + offset(h) + (1|g)", frame, "poisson")


def test_an_offset_that_was_logged_beforehand_is_left_alone():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"h": rng.uniform(2, 12, 200)})
    frame["y"] = rng.poisson(np.exp(frame.h - 10 + rng.normal(size=200)))
    assert raw_offset(Model.from_formula("y ~ offset(h)", frame, "poisson")) is None


def test_powers_of_a_year_that_lose_every_digit_are_named():
    frame = data("year_squared").assign(y=lambda f: f.y > f.y.median())
    assert "Centre the covariate" in said("y ~ poly(year, 3, raw=TRUE) + (1|g)", frame)
    assert lost_digits(Model.from_formula("y ~ poly(year, 2, raw=TRUE)", frame)) is None
