"""Coordinates in which the log evidence is smooth, and the shape that it is expected to have there.

The data see a term's covariance Σ only through Σ + V, with V the sampling covariance of one level's
own estimate. So σ → 0, which is a long tail in θ, is an ordinary point in log(Σ + V). With J equal
levels of Gaussian data the log evidence is exactly

    −(J/2) log|Σ + V| − ½ tr[S (Σ + V)⁻¹] + constant

for some matrix S. It is linear in log|Σ + V| and the entries of the inverse. These make the `trend`
of the surrogate, which leaves it little else to learn and gives it the right tails.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from inla_core.integration.surrogate import Points
from inla_core.model import Model
from inla_core.model.terms import AR1, BYM2, Grouped
from inla_core.numerics.arrays import Floats
from inla_core.numerics.compiled import kernel, log

_LENGTH = 4.0
"""The surrogate's unit of distance, in posterior sds times √dimensions. The evidence is smooth, so
it reaches across the bulk of the posterior."""
_TREND = 5.0
"""How much larger than the rest the surrogate expects each part of the trend to be."""
_FREQUENCIES = np.exp([-2.0, 0.0, 2.0, -4.0, -3.0, -1.0, 1.0, 3.5])
"""tan(ω/2) of some frequencies ω that span a series' spectrum."""


class Units(NamedTuple):
    """The affine map from coordinates and trend to the surrogate's units."""

    centre: Floats
    whitener: Floats
    trend_centre: Floats
    trend_scale: Floats

    def __call__(self, places: Floats, trend: Floats) -> Points:
        scaled = np.empty((1 + len(trend), trend.shape[1]))
        scaled[0], scaled[1:] = 10 * _TREND, (trend - self.trend_centre) * self.trend_scale
        # A tail may reach tens of sds, where the evidence is plain. So far points are drawn in.
        return Points(_drawn_in(self.whitener @ (places - self.centre)), scaled)


class Coordinates:
    """Call it with points of θ, for their coordinates and trend, with a column for each point.

    Args:
        model: Its rows give V, each by its information at an η near its own response.
        mode: A mode of θ, at which any hyperparameter of the family is held for that.

    Attributes:
        floor: For each coordinate, the least sd that the evidence could give it.
    """

    def __init__(self, model: Model, mode: Floats):
        family, self.model = model.likelihood, model
        data = family.data(model.response, model.trials)
        own = (
            [0.0] if family.quadratic else mode[len(mode) - len(family.hyperparameters) :].tolist()
        )
        weight = family.expand(data, family.initial(data[0], data[1]), own)[2]
        self.floor = np.full(len(model.hyperparameters), math.sqrt(2 / len(weight)))
        self._series: int | None = None
        self._roots, self._like_noise = [], np.zeros(len(mode))
        for term, span in zip(model.terms, model.theta_spans, strict=True):
            levels = np.count_nonzero(np.bincount(term.index))
            # Linked levels pool their rows, and so see a smaller variance than one level would.
            information = (
                term.values.T * weight @ term.values / levels ** (1 if term.independent else 0.5)
            )
            information += np.diag(1e-9 * information.diagonal() + 1e-100)
            self._roots.append(np.linalg.cholesky(information))
            self.floor[span] = math.sqrt(1 / levels)
            if family.quadratic and levels == len(weight):
                # With a level for each row, part of the term cannot be told from noise: about a
                # quarter of an effect's variance given its neighbours.
                own_variance = 1 / max(term.precision(mode[span].tolist())[0])
                share = own_variance * math.exp(mode[span.start]) * np.mean(term.values[:, 0] ** 2)
                self._like_noise[span.start] = share / 4
                self._series = span.start if isinstance(term, AR1) else self._series

    def __call__(self, theta: Floats) -> tuple[Floats, Floats]:
        model, places, trend = self.model, theta.T.copy(), []
        noise = np.ones(len(theta))
        if model.likelihood.quadratic:
            # Only here does V depend on θ, through the residual variance and what passes for it.
            noise = np.exp(-places[-1])
            for axis in np.flatnonzero(self._like_noise):
                noise += self._like_noise[axis] * np.exp(-places[axis])
                places[-1] = -np.log(noise)
        for term, span, root in zip(model.terms, model.theta_spans, self._roots, strict=True):
            if isinstance(term, Grouped) and len(root) > 1:
                spread = np.ascontiguousarray(term.root(theta[:, span]))
            else:
                spread = np.exp(-places[span.start] / 2)[:, None, None]
            if isinstance(term, BYM2):
                own, shape = _two_parts(spread, theta[:, span.stop - 1], root, noise, term)
            else:
                own, shape = _blurred(spread, root, noise)
            places[span.start : span.start + len(own)] = own
            trend.append(shape)
        trend += [1 / noise] * model.likelihood.quadratic
        if (series := self._series) is not None:
            spectrum = _spectrum(theta[:, series], theta[:, series + 1]) + np.exp(-theta[:, -1])
            places[[series, series + 1, -1]] = np.log(spectrum[:3])
            trend += [np.log(spectrum[3:]), 1 / spectrum]
        return places, np.vstack([places, *trend])

    def units(self, raw: tuple[Floats, Floats], weights: Floats | None) -> Units:
        """Units in which the points with these `raw` coordinates and `weights` are standardised."""
        places, trend = raw
        weights = np.full(places.shape[1], 1 / places.shape[1]) if weights is None else weights
        centre, trend_centre = (places @ weights)[:, None], (trend @ weights)[:, None]
        gaps = places - centre
        root = np.linalg.cholesky(gaps * weights @ gaps.T + np.diag(self.floor**2))
        whitener = np.linalg.inv(root) / (_LENGTH * math.sqrt(len(root)))
        # A part of the trend may be constant over the posterior, as where a term is switched off.
        spread = np.sqrt((trend - trend_centre) ** 2 @ weights)[:, None] + 1e-300
        spread += 1e-3 * self.floor.min() * np.abs(trend_centre)
        return Units(centre, whitener, trend_centre, _TREND / spread)


def _two_parts(
    spread: Floats, logit_mix: Floats, root: Floats, noise: Floats, term: BYM2
) -> tuple[Floats, Floats]:
    """`_blurred` for a map's spatial and independent parts, which the data see as two terms.

    Either may vanish while σ stays. The independent part's levels do not pool their rows.
    """
    shares = np.sqrt(expit([logit_mix, -logit_mix]))[..., None, None]
    spatial = _blurred(spread * shares[0], root, noise)
    independent = _blurred(spread * shares[1], root / len(term.levels) ** 0.25, noise)
    return np.vstack([spatial[0], independent[0]]), np.vstack([spatial[1], independent[1]])


def _spectrum(log_prec: Floats, logit_cor: Floats) -> Floats:
    """An AR1's spectral density at _FREQUENCIES, with a row for each.

    With one Gaussian row for each time, the data see the series and the noise only through the sum
    of their spectra f, and the log evidence is close to −½ Σ (log f + periodogram / f). So f at a
    low, a middle and a high frequency are the coordinates of their three hyperparameters.
    """
    odds, squares = np.exp(logit_cor), _FREQUENCIES[:, None] ** 2
    return np.exp(-log_prec) * (1 + squares) / (odds * squares + 1 / odds)


@kernel
def _blurred(spread: Floats, root: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """The coordinates and trend of M = RᵀΣR + noise × I, which is Σ + V in units of V.

    `spread` has a lower triangular root of Σ for each point, and R is `root`.

    With M = LLᵀ, the coordinates are log Mᵢᵢ and asinh(Lᵢⱼ/Lᵢᵢ); for two effects, the latter is
    Fisher's z of the correlation. The trend is the lower triangle of M⁻¹, and log|M|.
    """
    width, count = len(root), len(noise)
    entries = width * (width + 1) // 2
    places, trend = np.empty((entries, count)), np.zeros((entries + (width > 1), count))
    turned, lower, inverse = np.zeros((3, width, width, count))
    for a in range(width):
        for b in range(width):
            for c in range(max(a, b), width):
                for n in range(count):
                    turned[a, b, n] += root[c, a] * spread[n, c, b]
    place = 0
    for a in range(width):
        for b in range(a + 1):
            entry = lower[a, b]
            for c in range(width):
                for n in range(count):
                    entry[n] += turned[a, c, n] * turned[b, c, n]
            for n in range(count if a == b else 0):
                entry[n] += noise[n]
                places[a, n] = log(entry[n])
            for c in range(b):
                for n in range(count):
                    entry[n] -= lower[a, c, n] * lower[b, c, n]
            for n in range(count):
                entry[n] = np.sqrt(max(entry[n], noise[n])) if a == b else entry[n] / lower[b, b, n]
        for b in range(a + 1):
            row = inverse[a, b]
            for c in range(b, a):
                for n in range(count):
                    row[n] -= lower[a, c, n] * inverse[c, b, n]
            for n in range(count):
                row[n] = (row[n] + (a == b)) / lower[a, a, n]
        for b in range(a):
            for n in range(count):
                ratio = lower[a, b, n] / lower[a, a, n]
                size = log(abs(ratio) + np.sqrt(1 + ratio * ratio))
                places[width + place, n] = size if ratio > 0 else -size
            place += 1
    place = 0
    for a in range(width):
        for b in range(a + 1):
            for c in range(a, width):
                for n in range(count):
                    trend[place, n] += inverse[c, a, n] * inverse[c, b, n]
            place += 1
        for n in range(count if width > 1 else 0):
            trend[entries, n] += 2 * log(lower[a, a, n])
    return places, trend


@kernel
def _drawn_in(places: Floats) -> Floats:
    """x/(1 + x²)^¼ for each entry: x itself near zero, and its square root far away."""
    flat = places.reshape(-1)
    for n in range(len(flat)):
        flat[n] /= np.sqrt(np.sqrt(1 + flat[n] * flat[n]))
    return places
