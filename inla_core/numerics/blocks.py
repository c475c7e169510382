"""The factorisation of cluster blocks and of chains, where every column is a short run."""

import numpy as np

from inla_core.numerics.arrays import Floats, Indices, Ints
from inla_core.numerics.compiled import kernel
from inla_core.numerics.triangular import Pattern


class Blocks(Pattern):
    """Row i goes to `position[i]`, and column j then reaches `heights[j]` rows from the diagonal.

    No column may end above the end of the one before it, so the factor has no fill.
    """

    def __init__(self, position: Ints, heights: Ints):
        starts = np.concatenate([[0], np.cumsum(heights)])
        self._shifts = starts[:-1] - np.arange(len(heights))
        self.position = position
        self.starts = starts.astype(np.uint32)
        self.rows = (np.arange(starts[-1]) - np.repeat(self._shifts, heights)).astype(np.uint32)

    def locate(self, first: Ints, second: Ints) -> Ints:
        return self._shifts[np.minimum(first, second)] + np.maximum(first, second)

    def factorise(self, entries: Floats) -> Floats:
        if len(entries) > len(self.position):
            _eliminate(self.starts, entries)
        return entries


@kernel
def _eliminate(starts: Indices, entries: Floats) -> None:
    for j in range(len(starts) - 1):
        first = np.int64(starts[j])
        height = np.int64(starts[j + 1]) - first
        for a in range(1, height):
            ratio = entries[first + a] / entries[first]
            for b in range(a, height):
                entries[np.int64(starts[j + a]) + b - a] -= ratio * entries[first + b]
            entries[first + a] = ratio
