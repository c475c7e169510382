"""The Model: plain, immutable data that every method reads."""

import dataclasses
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from inla_core.errors import InputError
from inla_core.formula import INTERCEPT, Source, read_formula
from inla_core.limits import check_limit
from inla_core.model.assign import assign_priors
from inla_core.model.defaults import default_priors
from inla_core.model.families import FAMILIES, family_named
from inla_core.model.priors import Prior
from inla_core.model.scales import derived_names, split_name
from inla_core.model.terms import TERMS, Term
from inla_core.numerics.arrays import Floats, frozen_floats


class _Priors(Mapping[str, Prior]):
    """A read-only mapping that, unlike a mapping proxy, can be sent to a worker."""

    def __init__(self, priors: dict[str, Prior]):
        self._priors = priors

    def __getitem__(self, quantity: str) -> Prior:
        return self._priors[quantity]

    def __iter__(self) -> Iterator[str]:
        return iter(self._priors)

    def __len__(self) -> int:
        return len(self._priors)

    def __repr__(self) -> str:
        return repr({quantity: str(prior) for quantity, prior in self.items()})


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A latent Gaussian model: η = fixed @ β + the terms' effects + offset.

    Make one with `from_formula` or `from_arrays`. `priors` holds the prior in force on every
    parameter, defaults included. `trials` is 1 outside the binomial family.
    """

    response: Floats
    family: str
    fixed: Floats
    fixed_names: tuple[str, ...]
    terms: tuple[Term, ...]
    priors: Mapping[str, Prior]
    trials: Floats
    offset: Floats
    formula: str | None = None
    source: Source | None = None
    """How a formula made this model from a frame: the rows used, and the coding of new rows."""

    def __post_init__(self) -> None:
        family = family_named(self.family)
        response = frozen_floats(self.response, "the response", (None,))
        rows, names = len(response), tuple(map(str, self.fixed_names))
        if not rows:
            raise InputError("the model has no rows")
        check_limit("rows", rows)
        check_limit("fixed effects", len(names))
        check_limit("fixed design cells (rows × fixed effects)", rows * len(names))
        check_limit("random effects", sum(term.size for term in self.terms))
        vars(self).update(
            response=response,
            fixed=frozen_floats(self.fixed, "the fixed design", (rows, len(names))),
            fixed_names=names,
            terms=tuple(self.terms),
            trials=frozen_floats(self.trials, "the number of trials", (rows,)),
            offset=frozen_floats(self.offset, "the offset", (rows,)),
        )
        for term in self.terms:
            if len(term.index) != rows:
                raise InputError(f"{term.group} has {len(term.index)} rows, the response {rows}")
        if not names and not self.terms:
            raise InputError("the model has no fixed or random effect")
        for name, count in Counter(self.parameters).items():
            if count > 1:
                raise InputError(f"two parameters are named {name}: remove or rename a term")
        check_limit("hyperparameters", len(self.hyperparameters))
        family.check(self.response, self.trials)
        design = self.response, self.trials, self.offset, self.fixed, names, self.terms
        defaults = partial(default_priors, family, *design)
        priors = assign_priors(self.priors, names, self.terms, self.hyperparameters, defaults)
        vars(self).update(priors=_Priors(priors))

    @classmethod
    def from_arrays(
        cls,
        response: ArrayLike,
        fixed: ArrayLike | None = None,
        terms: Sequence[Term] = (),
        *,
        fixed_names: Sequence[str] | None = None,
        family: str = "binomial",
        priors: Mapping[str, Any] | None = None,
        trials: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> "Model":
        """`fixed` has a column for each fixed effect, and is an intercept alone if omitted."""
        response = frozen_floats(response, "the response", (None,))
        rows = len(response)
        if fixed is None:
            fixed, fixed_names = np.ones((rows, 1)), fixed_names or [INTERCEPT]
        fixed = frozen_floats(fixed, "the fixed design", (rows, None))
        if fixed_names is None:
            fixed_names = [f"x{column}" for column in range(fixed.shape[1])]

        def per_row(values: ArrayLike | None, default: float) -> Any:
            values = default if values is None else values
            return np.full(rows, values) if np.ndim(values) == 0 else values

        return cls(
            response,
            family,
            fixed,
            tuple(fixed_names),
            tuple(terms),
            priors or {},
            per_row(trials, 1.0),
            per_row(offset, 0.0),
        )

    @classmethod
    def from_formula(
        cls,
        formula: str,
        frame: pd.DataFrame,
        family: str = "binomial",
        priors: Mapping[str, Any] | None = None,
    ) -> "Model":
        """Read an lme4 formula against a data frame."""
        columns = read_formula(formula, frame, family, family_named(family).check, priors)
        terms = tuple(TERMS[term.kind].from_columns(term) for term in columns.terms)
        fields: dict[str, Any] = columns._asdict() | {"terms": terms}
        return cls(**fields, family=family, formula=formula)

    def with_response(self, response: ArrayLike) -> "Model":
        """The same design and the same priors, with other responses."""
        changes: dict[str, Any] = {"response": response}
        return dataclasses.replace(self, **changes)

    def restricted(self, rows: Any, terms: Sequence[Term], offset: Floats | None = None) -> "Model":
        """Some rows of this model, with `terms` that have some of its terms' names and priors."""
        names = {name for term in terms for name in term.hyperparameters}
        priors = {
            quantity: prior
            for quantity, prior in self.priors.items()
            if quantity in self.fixed_names
            or quantity in names
            or f"log_prec[{split_name(quantity)[1]}]" in names
            and not quantity.startswith("logit_cor")
        }
        offset = (self.offset if offset is None else offset)[rows]
        response, fixed, trials = self.response[rows], self.fixed[rows], self.trials[rows]
        return Model(
            response, self.family, fixed, self.fixed_names, tuple(terms), priors, trials, offset
        )

    @cached_property
    def hyperparameters(self) -> tuple[str, ...]:
        """The names of θ, on the internal scale: each term's in turn, and then the family's."""
        own = (name for term in self.terms for name in term.hyperparameters)
        return (*own, *FAMILIES[self.family].hyperparameters)

    @cached_property
    def theta_spans(self) -> tuple[slice, ...]:
        """Each term's part of θ."""
        ends = list(accumulate((len(term.hyperparameters) for term in self.terms), initial=0))
        return tuple(slice(*pair) for pair in pairwise(ends))

    def by_row(self, effects: Sequence[Floats]) -> list[Floats]:
        """What each term adds to each row's η, from its effects shaped (…, levels, effects)."""
        pairs = zip(self.terms, effects, strict=True)
        return [(u[..., term.index, :] * term.values).sum(axis=-1) for term, u in pairs]

    def fixed_prior(self) -> tuple[Floats, Floats]:
        """The prior means and variances of the fixed effects."""
        priors: list[Any] = [self.priors[name] for name in self.fixed_names]
        return np.array([p.mean for p in priors]), np.array([p.var for p in priors])

    @property
    def internal_parameters(self) -> tuple[str, ...]:
        """The fixed effects and θ. Every other parameter is a function of one of these."""
        return self.fixed_names + self.hyperparameters

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """All that a posterior reports: fixed effects, then each of θ on all its scales."""
        scales = (n for name in self.hyperparameters for n in (name, *derived_names(name)))
        return (*self.fixed_names, *scales)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Plain arrays for another program, ready for `numpy.savez`. Indices start at 0."""
        arrays: dict[str, NDArray[Any]] = {
            "family": np.array(self.family),
            "response": self.response,
            "trials": self.trials,
            "offset": self.offset,
            "fixed": self.fixed,
            "fixed_names": np.array(self.fixed_names, dtype=str),
            "hyperparameters": np.array(self.hyperparameters, dtype=str),
            "priors": np.array([f"{name}={prior}" for name, prior in self.priors.items()]),
        }
        for number, term in enumerate(self.terms):
            arrays |= {
                f"term{number}_kind": np.array(type(term).__name__.lower()),
                f"term{number}_labels": np.array(term.labels),
                f"term{number}_levels": term.levels.astype(str),
                f"term{number}_index": term.index,
                f"term{number}_values": term.values,
            }
        return arrays

    def __repr__(self) -> str:
        what = self.formula or ", ".join(self.internal_parameters)
        return f"Model({what}; {self.family}, {len(self.response):,} rows)"
