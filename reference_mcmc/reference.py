"""A reference: what is kept of long chains, and its stored form. docs/formats.md describes it."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from inla_core import InputError, Model
from inla_core.model.scales import SCALES, split_name
from inla_core.numerics.arrays import Floats
from reference_mcmc.diagnostics import monte_carlo_errors
from reference_mcmc.engine import seed_from
from reference_mcmc.key import reference_key
from reference_mcmc.sampling import sample_to_bar

FORMAT = 1

_SCORES = np.linspace(-3.3, 3.3, 101)
PROBABILITIES = ndtr(_SCORES)
"""Where format 1 keeps quantiles: equal steps in normal score, so they are dense in the tails."""

_QUANTILE_STEPS_PER_SD = 2000
"""Quantiles are rounded to this fine a grid, far below their Monte Carlo error."""
_HISTOGRAM_ESS, _HISTOGRAM_BINS = 10_000, 60
"""From the ESS of a figure on, a reference keeps a histogram with this many bins."""


@dataclass(frozen=True, eq=False)
class Reference:
    """A summary of long chains, against which methods are scored. It is the stored record.

    Attributes:
        key: The model's `reference_key`.
        design: The design that the data set came from, if any.
        replicate: Its number in that design, from 0.
        formula: The model's formula, if it has one.
        family: The model's family.
        priors: The text of the prior on each quantity.
        response: The data set's responses.
        moments: For every scale: the mean, the sd, and the Monte Carlo error of each.
        quantiles: For the internal scale: `first`, `unit`, and the whole-number `steps` between
            the quantiles at PROBABILITIES.
        bins: For the internal scale, in a figure's reference: `low`, `high` and `density`.
        diagnostics: The fields of `Diagnostics` and `Settings`, and the number of `tries`.
        flagged: Whether the last try still missed the bar.
        cpu_seconds: The time of the chains, without compilation.
        seed: The seed of the chains.
        versions: The versions of the libraries that made it.
    """

    key: str
    design: str
    replicate: int
    formula: str | None
    family: str
    priors: Mapping[str, str]
    response: list[float]
    moments: Mapping[str, list[float]]
    quantiles: Mapping[str, Mapping[str, Any]]
    bins: Mapping[str, Mapping[str, Any]]
    diagnostics: Mapping[str, Any]
    flagged: bool
    cpu_seconds: float
    seed: int
    versions: Mapping[str, str]

    def mean(self, name: str) -> float:
        """The posterior mean of a parameter, on any scale."""
        return self.moments[name][0]

    def sd(self, name: str) -> float:
        """The posterior sd of a parameter, on any scale."""
        return self.moments[name][1]

    def internal_quantiles(self, name: str) -> Floats:
        """The quantiles at PROBABILITIES."""
        packed = self.quantiles[name]
        return packed["first"] + packed["unit"] * np.cumsum([0, *packed["steps"]])

    def cdf(self, name: str, x: ArrayLike) -> Floats:
        """The share of draws at or below x, on any scale. Beyond the last quantile it is 0 or 1."""
        x = np.asarray(x, dtype=float)
        if name in self.quantiles:
            quantiles = self.internal_quantiles(name)
            return ndtr(np.interp(x, quantiles, ndtri(PROBABILITIES), -np.inf, np.inf))
        kind, label = split_name(name)
        scale = SCALES[kind]
        share = self.cdf(f"{scale.internal}[{label}]", scale.to_internal(x))
        return share if scale.increasing else 1 - share

    @property
    def histograms(self) -> dict[str, tuple[Floats, Floats]]:
        """The edges and the density of each histogram."""
        return {
            name: (np.linspace(b["low"], b["high"], len(b["density"]) + 1), np.array(b["density"]))
            for name, b in self.bins.items()
        }

    def to_json(self) -> str:
        """One line, which starts with the key so that a file of them is indexed without parsing."""
        return json.dumps({**vars(self), "format": FORMAT}, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str | bytes) -> "Reference":
        """Read a line that `to_json` wrote, in this version or an earlier one."""
        try:
            record = json.loads(text)
            written = record.pop("format")
            if written <= FORMAT:
                return cls(**record)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"this is not a whole reference: {error}") from None
        raise InputError(
            f"the reference has format {written}, and this version of inla-bench reads up to "
            f"{FORMAT}. Upgrade inla-bench"
        )


def run_reference(model: Model, ess: int, design: str = "", replicate: int = 0) -> Reference:
    """Run chains to the bar and summarise them. The seed comes from the key alone.

    Args:
        model: The model to sample.
        ess: The bulk and tail effective sample size to reach on every parameter.
        design: The design's name, for the record.
        replicate: The data set's number, for the record.

    Example:
        >>> reference = run_reference(model, 1000)
        >>> reference.mean("sd[id]"), reference.flagged
    """
    key = reference_key(model, ess)
    outcome = sample_to_bar(model, ess, seed := seed_from(key))
    internal = {name: outcome.draws[name].ravel() for name in model.internal_parameters}
    return Reference(
        key=key,
        design=design,
        replicate=replicate,
        formula=model.formula,
        family=model.family,
        priors={quantity: str(prior) for quantity, prior in model.priors.items()},
        response=[int(y) if y.is_integer() else y for y in model.response.tolist()],
        moments={name: _moments(draws) for name, draws in outcome.draws.items()},
        quantiles={name: _packed_quantiles(draws) for name, draws in internal.items()},
        bins={name: _bins(draws) for name, draws in internal.items() if ess >= _HISTOGRAM_ESS},
        diagnostics={
            **{name: round(value, 5) for name, value in asdict(outcome.diagnostics).items()},
            **asdict(outcome.settings),
            "chains": len(outcome.chains),
            "tries": outcome.tries,
            "parameterisation": outcome.parameterisation,
        },
        flagged=bool(outcome.diagnostics.shortfalls(ess)),
        cpu_seconds=round(outcome.cpu_seconds, 2),
        seed=seed,
        versions=_versions(),
    )


def _digits(value: float, count: int) -> float:
    return float(f"{value:.{count}g}")


def _to_within(value: float, spread: float) -> float:
    """`value` to about a hundred-thousandth of `spread`, however far from zero it is."""
    return round(float(value), 5 - int(np.floor(np.log10(spread or 1.0))))


def _moments(draws: Floats) -> list[float]:
    sd = float(draws.std(ddof=1))
    errors = [_digits(error, 3) for error in monte_carlo_errors(draws)]
    return [_to_within(draws.mean(), sd), _digits(sd, 6), *errors]


def _packed_quantiles(draws: Floats) -> dict[str, Any]:
    quantiles = np.quantile(draws, PROBABILITIES)
    unit = _digits(draws.std() / _QUANTILE_STEPS_PER_SD, 3) or 1.0
    first = _to_within(quantiles[0], draws.std())
    steps = np.diff(np.round((quantiles - quantiles[0]) / unit)).astype(int)
    return {"first": first, "unit": unit, "steps": steps.tolist()}


def _bins(draws: Floats) -> dict[str, Any]:
    low, high = (_to_within(q, draws.std()) for q in np.quantile(draws, [0.0002, 0.9998]))
    counts, edges = np.histogram(draws, _HISTOGRAM_BINS, (low, high))
    density = counts / (len(draws) * np.diff(edges))
    return {"low": low, "high": high, "density": [_digits(value, 4) for value in density]}


@cache
def _versions() -> dict[str, str]:
    return {n: version(n) for n in ("inla-bench", "pymc", "pytensor", "nutpie", "arviz", "numpy")}
