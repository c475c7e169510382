"""What a study declares."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from experiments.studies.stream import data_seed
from inla_core import InputError, Model

TABLE_ESS = 1_000
FIGURE_ESS = 10_000


@dataclass(frozen=True, kw_only=True)
class Study:
    """A Model for each seed, and what to fit and score on it."""

    name: str
    simulate: Callable[[int], Model]
    """Makes one data set from a seed, and from nothing else."""
    replicates: int = 100
    design: str = ""
    """The frozen key that the seeds come from; the name if empty. Equal keys share data sets."""
    title: str = ""
    methods: tuple[str, ...] = ("laplace", "copula", "ep", "auto")
    parameters: tuple[str, ...] = ()
    """The parameters to score, in the order of the table's columns. All of them if empty."""
    truth: Mapping[str, float] = field(default_factory=dict)
    """The simulating values, by parameter."""
    table: int | None = None
    """The paper's table that this study reproduces."""
    figure: int | None = None
    """The paper's figure that draws this study's one data set, over a longer reference."""
    chosen: tuple[str, ...] = ()
    """The settings that the paper does not state. Reports mark them with a dagger."""

    def __post_init__(self) -> None:
        if not self.name or not isinstance(self.name, str):
            raise InputError("a study needs a name")
        if not callable(self.simulate):
            raise InputError(f"simulate of study {self.name} must be a function of a seed")
        if not isinstance(self.replicates, int) or self.replicates < 1:
            raise InputError(f"study {self.name} needs 1 or more replicates")
        vars(self).update(design=self.design or self.name)

    @property
    def ess(self) -> int:
        """The effective sample size that its references must reach."""
        return TABLE_ESS if self.figure is None else FIGURE_ESS

    def model(self, replicate: int, seed: int = 0) -> Model:
        """The data set of one replicate, counted from 0, in a run with this seed."""
        return self.simulate(data_seed(seed, self.design, replicate))
