"""Small dense matrices, factorised inside compiled code."""

import numpy as np

from inla_core.numerics.arrays import Floats
from inla_core.numerics.compiled import kernel


@kernel
def inverse_root(matrix: Floats) -> tuple[Floats, float]:
    """The lower triangular R with RᵀR = matrix⁻¹, and log|matrix|: NaN unless positive definite."""
    size, log_det = len(matrix), 0.0
    lower, root = np.zeros((size, size)), np.eye(size)
    for a in range(size):
        for b in range(a + 1):
            rest = matrix[a, b]
            for c in range(b):
                rest -= lower[a, c] * lower[b, c]
            if a > b:
                lower[a, b] = rest / lower[b, b]
                for c in range(b + 1):
                    root[a, c] -= lower[a, b] * root[b, c]
            elif rest > 1e-15 * matrix[a, a] and rest < np.inf:
                lower[a, a] = np.sqrt(rest)
                log_det += np.log(rest)
            else:
                return root, np.nan
        for c in range(a + 1):
            root[a, c] /= lower[a, a]
    return root, log_det
