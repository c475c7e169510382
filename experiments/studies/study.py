"""What a study declares."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from experiments.studies.stream import data_seed
from inla_core import InputError, Model

METHODS = ("laplace", "copula", "vb", "ep", "auto")
"""What a study runs unless it names its own."""

TABLE_ESS = 1_000
"""The effective sample size of a table's reference: its means are then good to 0.03 sd."""
FIGURE_ESS = 10_000
"""That of a figure's, whose histogram must look smooth."""


@dataclass(frozen=True, kw_only=True)
class Study:
    """A Model for each seed, and what to fit and score on it.

    Example:
        Study(name="pairs", simulate=simulate, replicates=200, truth={"sd[id]": 1.5})

    Attributes:
        name: What the tables and the command line call it.
        simulate: Makes one data set from a seed, and from nothing else.
        replicates: The number of data sets.
        design: The frozen key that the seeds come from; the name if empty. Studies with equal
            keys share their data sets.
        title: A heading for its table; the name if empty.
        methods: The methods to run, unless the run names its own.
        parameters: Those to score, in the order of the table's columns; all of them if empty.
        truth: The simulating values, by parameter.
        table: The paper's table that this study reproduces.
        figure: The paper's figure that draws this study's one data set, over a longer reference.
        chosen: The settings that the paper does not state. Reports mark them with a dagger.
    """

    name: str
    simulate: Callable[[int], Model]
    replicates: int = 100
    design: str = ""
    title: str = ""
    methods: tuple[str, ...] = METHODS
    parameters: tuple[str, ...] = ()
    truth: Mapping[str, float] = field(default_factory=dict)
    table: int | None = None
    figure: int | None = None
    chosen: tuple[str, ...] = ()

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
