"""Draws of the random effects from q, reshaped to have each factor's corrected density.

The result is a Gaussian copula: the dependence is q's, and the factors' marginals are corrected.
"""

import math

import numpy as np
from scipy.special import ndtri

from inla_core.latent.corrected.grid import Rule
from inla_core.latent.corrected.levels import Densities
from inla_core.numerics.arrays import Floats


def reshape(level: Densities, given: Floats, out: Floats) -> None:
    """Move the stage's own effects in `out`, to make its factors corrected images of `given`'s.

    Both are shaped (draw, effect), and have a mean of zero. One dimension takes the map between
    quantiles, and more take the corrected covariance. Reshape coarse stages before finer ones.
    """
    stage, white, own = level.stage, level.white, level.rule
    if not stage.own:
        return
    factors = np.einsum("cea,sca->sce", white, given[:, stage.effects])
    chances = np.maximum(level.chances, 0.0)
    chances /= chances.sum(axis=1)[:, None]
    centred = own.points - (chances @ own.points.T)[:, :, None]
    if len(own.points) == 1:
        wanted = _quantiles(chances, centred[:, 0], own, factors[:, :, 0].T).T[:, :, None]
    else:
        spread, axes = np.linalg.eigh(centred * chances[:, None] @ centred.transpose(0, 2, 1))
        root = axes * np.sqrt(np.abs(spread))[:, None] @ axes.transpose(0, 2, 1)
        wanted = np.einsum("cef,scf->sce", root, factors)
    wanted -= np.einsum("cea,sca->sce", white, out[:, stage.effects])
    lever = np.linalg.pinv(white[:, :, : stage.own])
    out[:, stage.effects[:, : stage.own]] += np.einsum("cae,sce->sca", lever, wanted)


def _quantiles(chances: Floats, points: Floats, grid: Rule, normal: Floats) -> Floats:
    """For each level, the values of `points` with the same ranks as the draws in `normal`."""
    ranks = ndtri(np.clip(np.cumsum(chances, axis=1), 1e-12, 1 - 1e-12))
    # Sums up to the midpoints belong to a density that is narrower by Sheppard's step²/12.
    edges = (points + grid.step / 2) / math.sqrt(1 - grid.step**2 / 12)
    return np.array([np.interp(*level) for level in zip(normal, ranks, edges, strict=True)])
