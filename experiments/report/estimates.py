"""Each metric as an estimate from a study's data sets, with its Monte Carlo standard error.

Most are an average over n data sets, whose error is their standard deviation over √n. Those against
the truth follow Morris, White and Crowther (2019), with e = posterior mean − truth:

    truth_bias      the mean of e
    empirical_se    the sd of e, with error  empirical_se / √(2(n − 1))
    rmse            the root of the mean of e², with the error of that mean over 2 rmse
    truth_coverage  the share c of 95% intervals that hold the truth, with error √(c(1 − c)/n)
    width           the mean length of those intervals
"""

import math
from collections.abc import Mapping

import numpy as np

from experiments.metrics import SHAPE
from experiments.store.run_data import RunData, StudyInfo
from inla_core.numerics.arrays import Floats

PAPERS = ("mean", "bias", "variance_ratio", "coverage", "abs_bias")
"""The paper's panels, and the absolute bias."""
AGAINST_TRUTH = ("truth_bias", "empirical_se", "rmse", "truth_coverage")
METRICS = (*PAPERS, *SHAPE, *AGAINST_TRUTH, "width")
"""In the order of the tables."""


def metrics_of(study: StudyInfo, data: RunData) -> tuple[str, ...]:
    """The metrics that a study's reference and its truth allow."""
    known = any(name in study.truth for name in study.parameters) or bool(study.drawn)
    referred = data.reference != "none"
    own: tuple[str, ...] = (*PAPERS, *SHAPE) if referred else ("mean",)
    own += AGAINST_TRUTH * known + ("width",) * (known or not referred)
    return tuple(metric for metric in own if metric not in data.absent)


def per_data_set(metric: str, columns: Mapping[str, Floats]) -> Floats:
    """What each fit brings to a metric, from the columns of the scores."""
    with np.errstate(invalid="ignore"):
        if metric == "width":
            return columns["q975"] - columns["q025"]
        if metric not in AGAINST_TRUTH:
            return columns[metric]
        truth = columns["truth"]
        if metric == "truth_coverage":
            inside = (columns["q025"] <= truth) & (truth <= columns["q975"])
            return np.where(np.isnan(truth), np.nan, inside)
        return columns["mean"] - truth


def _linearised(metric: str, values: Floats) -> tuple[float, Floats]:
    """The estimate, and values whose mean has the same error, by the delta method."""
    if metric == "rmse":
        squares = values**2
        root = math.sqrt(squares.mean())
    elif metric == "empirical_se":
        squares = (values - values.mean()) ** 2
        root = math.sqrt(squares.sum() / (len(values) - 1)) if len(values) > 1 else math.nan
    else:
        return float(values.mean()), values
    return root, squares / (2 * root or 1)


def _error_of_mean(values: Floats) -> float:
    if len(values) < 2 or not np.isfinite(values).all():
        return math.nan
    return float(values.std(ddof=1)) / math.sqrt(len(values))


@np.errstate(invalid="ignore", over="ignore")
def estimate(metric: str, values: Floats) -> tuple[float, float]:
    """A metric and its error, which is NaN without two or more values, all finite."""
    if not len(values):
        return math.nan, math.nan
    value, linear = _linearised(metric, values)
    if math.isnan(error := _error_of_mean(linear)):
        return value, error
    if metric == "empirical_se":
        return value, value / math.sqrt(2 * (len(values) - 1))
    if metric == "truth_coverage":
        return value, math.sqrt(value * (1 - value) / len(values))
    return value, error


@np.errstate(invalid="ignore", over="ignore")
def difference(metric: str, first: Floats, second: Floats) -> tuple[float, float]:
    """One method's metric less another's on the same data sets, and the error of that.

    What the data sets do to both methods cancels, so this error is often far below either's own.
    """
    if not len(first):
        return math.nan, math.nan
    (one, linear), (other, paired) = _linearised(metric, first), _linearised(metric, second)
    return one - other, _error_of_mean(linear - paired)
