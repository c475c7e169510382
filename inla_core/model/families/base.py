"""What a likelihood has to provide."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from inla_core.errors import InputError
from inla_core.model.priors import Prior
from inla_core.numerics.arrays import Floats, Ints
from inla_core.numerics.compiled import kernel

_CELLS = 30_000
"""About how many kernels `cluster_sums` works out at once, so that they stay in the cache."""


class Family(ABC):
    """A density of the response y that is log-concave in its linear predictor η.

    The log-likelihood is `constant` + the sum of `log_kernel` over the rows. Kernels are near zero
    at their own maximum, so that counts in the millions do not drown the small changes that
    Newton's method watches. Wherever a method takes `theta`, that is the family's own part of θ.

    Attributes:
        name: What a user calls it.
        link: The name of the function that takes the mean to η.
        canonical: Whether y meets η only in a term y η, so that sums of responses are sufficient.
        hyperparameters: The internal names of its own part of θ.
        quadratic: Whether the log density is quadratic in η, so that Laplace's method is exact.
        log_link: Whether the mean is exp(η), which a long tail in σ leaves without moments.
    """

    name: str
    link: str
    canonical = False
    hyperparameters: tuple[str, ...] = ()
    quadratic = False
    log_link = False

    @abstractmethod
    def check(self, y: Floats, trials: Floats) -> None:
        """Raise InputError for a response that the family cannot have."""

    @abstractmethod
    def inverse_link(self, eta: Floats) -> Floats:
        """The mean of one trial."""

    @abstractmethod
    def link_scale(self, y: Floats, trials: Floats, offset: Floats) -> tuple[float, float]:
        """A typical η − offset, and the size of a large effect. Default priors follow both."""

    @abstractmethod
    def initial(self, y: Floats, trials: Floats) -> Floats:
        """A finite η close to each row's own response."""

    @abstractmethod
    def bounded(self, y: Floats, trials: Floats) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """The rows whose likelihood vanishes as η → −∞, and those where it does as η → +∞."""

    def peak(self, y: Floats, trials: Floats) -> Floats:
        """A number for each row that the kernels need, worked out once as it is free of η."""
        return np.zeros(len(y))

    @abstractmethod
    def constant(self, y: Floats, trials: Floats) -> float:
        """The part of the log-likelihood that depends on neither η nor θ."""

    @abstractmethod
    def log_kernel(self, data: Floats, eta: Floats, theta: Sequence[float]) -> Floats:
        """The rest of each row's log density. η is shaped (any, rows)."""

    @abstractmethod
    def expand(
        self, data: Floats, eta: Floats, theta: Sequence[float]
    ) -> tuple[float, Floats, Floats, Floats]:
        """At one η for each row: the sum of `log_kernel`, and each row's d¹, −d² and d³.

        These are the first three derivatives of the row's log density in its own η.
        """

    @abstractmethod
    def draw(
        self, eta: Floats, trials: Floats, theta: Sequence[float], rng: np.random.Generator
    ) -> Floats:
        """A response for each row, given its η."""

    def default_priors(self) -> dict[str, Prior]:
        """Its own defaults, by quantity, in place of those of model/defaults.py."""
        return {}

    def data(self, y: Floats, trials: Floats) -> Floats:
        """The `data` that the kernels take: y, the trials and `peak`, shaped (3, rows)."""
        return np.array([y, trials, self.peak(y, trials)])

    def cluster_sums(
        self,
        data: Floats,
        starts: Ints,
        shifts: Floats,
        nodes: Floats,
        out: Floats,
        theta: Sequence[float] = (),
    ) -> None:
        """Add to out[c, s, k] the kernels of cluster c's rows j, at η = shifts[s, j] + nodes[j, k].

        This is the inner loop of `quadrature`, which a family may override with a quicker one.
        """
        step, across = max(1, _CELLS // nodes.size), np.ascontiguousarray(nodes.T)
        for first in range(0, len(shifts), step):
            eta = (shifts[first : first + step, None] + across).reshape(-1, len(nodes))
            _add_by_cluster(self.log_kernel(data, eta, theta), starts, first, out)


@kernel
def _add_by_cluster(kernels: Floats, starts: Ints, first: int, out: Floats) -> None:
    """`kernels` has a row for each node of each sample from `first` on."""
    for line in range(len(kernels)):
        sample, node = divmod(line, out.shape[2])
        row, j = kernels[line], 0
        for cluster in range(len(out)):
            total = 0.0
            while j < starts[cluster + 1]:
                total += row[j]
                j += 1
            out[cluster, first + sample, node] += total


def require(holds: NDArray[np.bool_], values: Floats, rule: str) -> None:
    """Raise InputError at the first row that breaks a rule."""
    if not holds.all():
        row = int(np.argmin(holds))
        raise InputError(f"{rule}, and row {row + 1} has {values[row]:g}")


def is_count(values: Floats) -> NDArray[np.bool_]:
    """Which values are whole numbers from 0 to 2⁵³, past which a float cannot tell."""
    return (values >= 0) & (values == np.round(values)) & (values < 2.0**53)
