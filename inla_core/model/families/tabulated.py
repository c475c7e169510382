"""A quick inner loop of `quadrature`, for densities that are sums of successes and failures.

Such a row's kernel is a log p(η) + b log(1 − p(η)), apart from a constant. The two logarithms are
looked up in a table of cubic pieces, which match them and their slopes at each piece's ends. That
is good to about nine digits, and several times quicker than working them out.
"""

from functools import cache

import numpy as np

from inla_core.model.families.base import Family
from inla_core.numerics.arrays import Floats, Ints
from inla_core.numerics.compiled import kernel

_PIECES_PER_UNIT = 32
"""A piece of width h errs by h⁴/384 times the fourth derivative."""
_REACH = 64
"""The table covers η within this of zero, which holds the nodes of any σ up to about 8."""


def covers(shifts: Floats, nodes: Floats) -> bool:
    """Whether every shift + node is within the table."""
    return bool(np.abs(shifts).max() + np.abs(nodes).max() < _REACH - 1)


@cache
def pieces(link: Family) -> Floats:
    """The cubics of one success and of one failure under `link`, shaped (2, pieces, 4)."""
    eta = np.linspace(-_REACH, _REACH, 2 * _REACH * _PIECES_PER_UNIT + 1)
    table = np.empty((2, len(eta) - 1, 4))
    for own, y in zip(table, (1.0, 0.0), strict=True):
        data = link.data(np.full(len(eta), y), np.ones(len(eta)))
        value = link.log_kernel(data, eta[None], ())[0]
        slope, rise = link.expand(data, eta, ())[1] / _PIECES_PER_UNIT, np.diff(value)
        left, right = slope[:-1], slope[1:]
        own.T[:] = value[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise
    return table


@kernel
def add_sums(
    table: Floats, counts: Floats, starts: Ints, shifts: Floats, nodes: Floats, out: Floats
) -> None:
    """As `Family.cluster_sums`. `counts` has each row's a, b and constant, shaped (3, rows)."""
    places = (nodes + _REACH) * _PIECES_PER_UNIT
    for cluster in range(len(starts) - 1):
        rows = range(starts[cluster], starts[cluster + 1])
        constant = counts[2, starts[cluster] : starts[cluster + 1]].sum()
        for sample in range(len(shifts)):
            for k in range(nodes.shape[1]):
                out[cluster, sample, k] += constant
            for j in rows:
                shift = shifts[sample, j] * _PIECES_PER_UNIT
                for side in range(2):
                    count = counts[side, j]
                    for k in range(nodes.shape[1] if count else 0):
                        place = shift + places[j, k]
                        piece = np.uint32(np.int32(place))
                        t = place - piece
                        bend = table[side, piece, 2] + t * table[side, piece, 3]
                        value = table[side, piece, 0] + t * (table[side, piece, 1] + t * bend)
                        out[cluster, sample, k] += count * value
