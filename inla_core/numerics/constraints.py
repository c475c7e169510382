"""A Gaussian under linear constraints Cu = 0, by conditioning (Rue and Held 2005, section 2.3.3).

Its precision Q need be positive definite only where Cu = 0. To make it so everywhere, k effects are
pinned: Q̃ = Q + Eᵀ diag(κ) E, with E the rows of the identity that pick them out. After the
conditioning, Woodbury's identity takes the pins out again, exactly. The covariance is then

    Σ = Q̃⁻¹ − AᵀA + BᵀB

where A and B have k rows: AᵀA is what the constraints remove, and BᵀB what the pins had removed.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from inla_core.numerics.arrays import Floats, Ints
from inla_core.numerics.cholesky import Factor, Pattern
from inla_core.numerics.dense import inverse_root


class Constraints(NamedTuple):
    """Cu = 0.

    Attributes:
        basis: Orthonormal rows that span those of C.
        pins: As many effects, chosen so that their columns of C are far from dependent.
    """

    basis: Floats
    pins: Ints

    @classmethod
    def of(cls, matrix: Floats) -> "Constraints":
        """From C, whose rows must be independent."""
        basis = np.ascontiguousarray(np.linalg.qr(matrix.T)[0].T)
        return cls(basis, qr(basis, mode="r", pivoting=True)[1][: len(basis)])


class ConstrainedFactor(Factor):
    """A Factor whose solves, inverse and draws are those of Σ above.

    Args:
        pattern: The factor's pattern.
        entries: Q's lower triangle, which is overwritten.
        constraints: In the pattern's order.
        strengths: κ. Any will do, but rounding is least near the effects' own precision.

    Attributes:
        log_det: The log determinant of Q on the subspace Cu = 0.
    """

    def __init__(
        self, pattern: Pattern, entries: Floats, constraints: Constraints, strengths: Floats
    ):
        basis, pins = constraints
        diagonal = pattern.starts[pins]
        # Rounding must not swallow a pin, and what is taken out must be what it let in.
        strengths = np.maximum(strengths, 1e-11 * entries[diagonal])
        strengths = (entries[diagonal] + strengths) - entries[diagonal]
        entries[diagonal] += strengths
        super().__init__(pattern, entries)
        solved = np.vstack([basis, np.arange(basis.shape[1]) == pins[:, None]])
        super().solve(solved)
        along, pinned = np.split(solved, 2)
        root, constraint_log_det = inverse_root(along @ basis.T)
        self._removed, self._whitener = root @ along, root @ basis
        pinned -= self._removed[:, pins].T @ self._removed
        root, pin_log_det = inverse_root(
            np.ascontiguousarray(np.diag(1 / strengths) - pinned[:, pins])
        )
        self._restored = root @ pinned
        self.log_det += constraint_log_det + pin_log_det + np.log(strengths).sum()

    def solve(self, vectors: Floats) -> None:
        change = sum(sign * (vectors @ part.T) @ part for sign, part in self._parts())
        super().solve(vectors)
        vectors += change

    def inverse(self) -> Floats:
        inverse, heights = super().inverse(), np.diff(self.pattern.starts)
        for sign, part in self._parts():
            for row in part:
                inverse += row[self.pattern.rows] * np.repeat(sign * row, heights)
        return inverse

    def sample(self, noise: Floats) -> Floats:
        """A draw's Cu is independent of what conditioning leaves, so it is the noise for B too."""
        draws = super().sample(noise)
        return draws + draws @ self._whitener.T @ (self._restored - self._removed)

    def _parts(self) -> tuple[tuple[int, Floats], ...]:
        return (-1, self._removed), (1, self._restored)
