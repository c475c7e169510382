"""What a study declares."""

import itertools
import json
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from experiments.studies.stream import data_seed
from inla_core import InputError, Model

METHODS = ("laplace", "copula", "vb", "ep", "auto")
"""What a study runs unless it names its own."""

TABLE_ESS = 1_000
"""The effective sample size of a table's reference: its means are then good to 0.03 sd."""
FIGURE_ESS = 10_000
"""That of a figure's, whose histogram must look smooth."""

Level = bool | int | float | str
Settings = Mapping[str, Level]
"""One cell of a study's grid: a level of each factor."""
Truth = Mapping[str, float]
Simulate = Callable[..., Model | tuple[Model, Truth]]


def settings_text(settings: Settings) -> str:
    """A cell as `rows=2, sigma=0.5`."""
    return ", ".join(f"{factor}={level}" for factor, level in settings.items())


def split_simulated(made: Any) -> tuple[Any, Any]:
    """What `simulate` returned, as a model and the truth that came with it, if any did."""
    return made if isinstance(made, tuple) and len(made) == 2 else (made, {})


def _levels(factor: Any, given: Any) -> tuple[Level, ...]:
    if not isinstance(factor, str) or not factor.isidentifier():
        raise InputError(f"the factor {factor!r} needs a name that an argument could have")
    if not isinstance(given, Iterable) or isinstance(given, str | Mapping | set | frozenset):
        raise InputError(f"the factor {factor} needs a list of levels, not {given!r}")
    levels = tuple(level.item() if isinstance(level, np.generic) else level for level in given)
    for level in levels:
        if not isinstance(level, Level) or isinstance(level, float) and math.isnan(level):
            raise InputError(
                f"a level of {factor} is {level!r}. Levels are numbers, words, True or False: "
                "give anything else a word, and look it up in simulate"
            )
    if not levels or min(len(set(levels)), len(set(map(str, levels)))) < len(levels):
        raise InputError(f"the factor {factor} needs one or more levels, each given once")
    return levels


@dataclass(frozen=True, kw_only=True)
class Study:
    """A Model for each seed, and what to fit and score on it.

    Example:
        Study(name="grid", simulate=simulate, factors={"rows": [2, 7], "sigma": [0.5, 2]},
              truth=lambda rows, sigma: {"sd[id]": sigma})

    Attributes:
        name: What the tables and the command line call it.
        simulate: Makes one data set from a seed and a level of each factor, which it takes by
            name, and from nothing else. It returns a Model, or `(model, truth)` where the truth
            is drawn anew each time.
        replicates: The number of data sets, in each cell if there are factors.
        design: The frozen key that the seeds come from; the name if empty. Studies with equal
            keys share their data sets.
        title: A heading for its table; the name if empty.
        methods: The methods to run, unless the run names its own.
        parameters: Those to score, in the order of the table's columns; all of them if empty.
        truth: The simulating values by parameter, or a function that gives them from the factors.
            A hyperparameter's value on one scale gives it on the others.
        factors: The levels of each setting that varies. Every combination is a cell of the study.
        table: The paper's table that this study reproduces.
        figure: The paper's figure that draws this study's one data set, over a longer reference.
        chosen: The settings that the paper does not state. Reports mark them with a dagger.
    """

    name: str
    simulate: Simulate
    replicates: int = 100
    design: str = ""
    title: str = ""
    methods: tuple[str, ...] = METHODS
    parameters: tuple[str, ...] = ()
    truth: Truth | Callable[..., Truth] = field(default_factory=dict)
    factors: Mapping[str, Iterable[Level]] = field(default_factory=dict)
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
        if not isinstance(self.factors, Mapping):
            raise InputError(f"factors of study {self.name} must map each name to its levels")
        if self.factors and (self.table, self.figure) != (None, None):
            raise InputError(f"study {self.name} has factors, so it is no table or figure")
        factors = {factor: _levels(factor, levels) for factor, levels in self.factors.items()}
        vars(self).update(design=self.design or self.name, factors=factors)

    @property
    def ess(self) -> int:
        """The effective sample size that its references must reach."""
        return TABLE_ESS if self.figure is None else FIGURE_ESS

    @property
    def cells(self) -> list[Settings]:
        """Every combination of levels, the last factor moving fastest. One, without factors."""
        combinations = itertools.product(*self.factors.values())
        return [dict(zip(self.factors, levels, strict=True)) for levels in combinations]

    def design_of(self, settings: Settings) -> str:
        """The key of one cell's seeds. Other cells, and the factors' order, do not enter it."""
        if settings.keys() != self.factors.keys():
            raise InputError(f"study {self.name} takes a level of each of {list(self.factors)}")
        # A level of 2.0 is the level 2.
        plain = {
            k: int(v) if isinstance(v, float) and v % 1 == 0 else v for k, v in settings.items()
        }
        return f"{self.design} {json.dumps(plain, sort_keys=True)}" if plain else self.design

    def model(self, replicate: int, seed: int = 0, **settings: Level) -> Model:
        """The data set of one replicate, counted from 0, in a run with this seed.

        A study with factors takes a level of each too, as in `study.model(0, rows=2, sigma=0.5)`.
        """
        made = self.simulate(data_seed(seed, self.design_of(settings), replicate), **settings)
        return split_simulated(made)[0]
