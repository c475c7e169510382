"""Seeds and random numbers for the published data sets.

NumPy may change what a seeded Generator gives, which would orphan every shipped reference. These
numbers come from SHAKE-256 and inverse distribution functions, which will not change.
"""

import hashlib

import numpy as np
from scipy.special import ndtri, pdtr

from inla_core.numerics.arrays import Floats


def data_seed(seed: int, design: str, replicate: int) -> int:
    """The seed of one data set: a function of these three values and of nothing else."""
    digest = hashlib.sha256(f"inla-bench data {seed} {design} {replicate}".encode()).digest()
    return int.from_bytes(digest[:8], "big") >> 1


class Stream:
    """Random numbers that are the same on every machine and under every version of NumPy.

    Each call hashes the seed with the call's number, so the order of the calls is part of a design.

    Args:
        seed: Any whole number, such as the one that a study's `simulate` is given.
    """

    def __init__(self, seed: int):
        self._seed, self._calls = seed, 0

    def uniform(self, *shape: int) -> Floats:
        """Strictly between 0 and 1."""
        self._calls += 1
        source = hashlib.shake_256(f"{self._seed} {self._calls}".encode())
        words = np.frombuffer(source.digest(8 * int(np.prod(shape))), dtype="<u8")
        return (((words >> np.uint64(12)) + 0.5) / 2.0**52).reshape(shape)

    def normal(self, *shape: int) -> Floats:
        """Standard normal numbers, in an array of this shape."""
        return ndtri(self.uniform(*shape))

    def binomial(self, trials: int, probability: Floats) -> Floats:
        """For each probability, the number of successes in `trials` trials."""
        return (self.uniform(trials, len(probability)) < probability).sum(axis=0).astype(float)

    def poisson(self, mean: Floats) -> Floats:
        """A count for each mean: the least whose distribution function reaches a uniform number."""
        uniform, counts = self.uniform(len(mean)), np.zeros(len(mean))
        while (short := pdtr(counts, mean) < uniform).any():
            counts += short
        return counts
