"""The Model: plain, immutable data that every method reads."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate, pairwise
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from inla_core.errors import InputError
from inla_core.formula import INTERCEPT, Source, read_formula
from inla_core.limits import check_limit
from inla_core.model.assign import Priors
from inla_core.model.defaults import default_priors
from inla_core.model.families import Family, family_named
from inla_core.model.priors import Prior
from inla_core.model.scales import derived_names, on_every_scale
from inla_core.model.terms import FORMS, Term, make_terms
from inla_core.numerics.arrays import Floats, frozen_floats


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A latent Gaussian model. Row j's response follows `family`, given its linear predictor

        ηⱼ = fixed[j] @ β + what each of `terms` adds + offset[j].

    β and the terms' effects make up the paper's latent field x, which is Gaussian given the
    hyperparameters θ. Make a model with `from_formula` or `from_arrays`. Its arrays are read-only.

    Attributes:
        response: Each row's response y. For the binomial family, its number of successes.
        family: The name of the likelihood: "binomial", "poisson", "negbinomial" or "gaussian".
        fixed: The design of the fixed effects β, shaped (rows, fixed effects).
        fixed_names: The name of each column of `fixed`.
        terms: The random terms, such as `Grouped` and `AR1`.
        priors: The prior in force on every parameter, defaults included, keyed by the quantity
            that it is put on: a fixed effect's name, or the like of "sd[id]".
        trials: Each row's number of trials, which is 1 outside the binomial family.
        offset: The known part of each row's η.
        formula: The formula that made the model, if one did.
        source: What that formula took from its frame: the rows used, and the coding of new rows.
        link: "probit" or "cloglog" for a binomial model with that link. None is the family's usual
            link, even where that was asked for by name.

    Example:
        >>> model = Model.from_formula("y ~ x + (1|id)", frame, priors={"sd[id]": "exponential(1)"})
        >>> model.parameters
        ('Intercept', 'x', 'log_prec[id]', 'sd[id]', 'var[id]')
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
    link: str | None = None

    def __post_init__(self) -> None:
        family = self.likelihood
        response = frozen_floats(self.response, "the response", (None,))
        rows, names = len(response), tuple(map(str, self.fixed_names))
        if not rows:
            raise InputError("the model has no rows")
        check_limit("rows", rows)
        check_limit("fixed effects", len(names))
        check_limit("fixed design cells (rows × fixed effects)", rows * len(names))
        check_limit("random effects", sum(term.size for term in self.terms))
        vars(self).update(
            link=None if family is family_named(self.family) else self.link,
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
        priors = Priors(self.priors, names, self.terms, family, defaults)
        vars(self).update(priors=priors)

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
        link: str | None = None,
    ) -> "Model":
        """A model from plain arrays.

        Args:
            response: Each row's response.
            fixed: A column for each fixed effect. If omitted, an intercept alone.
            terms: The random terms, as from `Grouped.from_labels` or `AR1.from_times`.
            fixed_names: The names of the columns of `fixed`. If omitted, x0, x1 and so on.
            family: The name of the likelihood.
            priors: Priors by quantity, as text or objects. The rest take defaults.
            trials: The binomial's number of trials, for each row or for all. If omitted, 1.
            offset: The known part of η, for each row or for all. If omitted, 0.
            link: "probit" or "cloglog", in place of the binomial family's logit.

        Example:
            >>> Model.from_arrays(y, terms=[Grouped.from_labels("id", ids)], family="poisson")
        """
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
            link=link,
        )

    @classmethod
    def from_formula(
        cls,
        formula: str,
        frame: Any,
        family: str = "binomial",
        priors: Mapping[str, Any] | None = None,
        link: str | None = None,
        graphs: Mapping[str, Any] | None = None,
        weights: str | ArrayLike | None = None,
    ) -> "Model":
        """A model from an lme4 formula and a data frame.

        Args:
            formula: As in "y ~ t*x + (1|id)". docs/models.md has the language.
            frame: A pandas frame, or any table with Arrow's stream interface. A row that lacks a
                value which the formula needs is dropped.
            family: The name of the likelihood.
            priors: Priors by quantity, as text or objects. The rest take defaults.
            link: "probit" or "cloglog", in place of the binomial family's logit.
            graphs: For each column of areas in `besag` or `bym2`, who neighbours whom, in any of
                the forms that `Besag.from_labels` takes.
            weights: The trials of a binomial proportion: a column's name, or one for each row.
        """
        columns = read_formula(
            formula, frame, family, family_named(family, link).check, priors, FORMS, weights
        )
        terms, source = make_terms(columns.terms, graphs), columns.source
        for notes, warnings in (term.remarks() for term in terms):
            source = replace(
                source, notes=source.notes + notes, warnings=source.warnings + warnings
            )
        fields: dict[str, Any] = columns._asdict() | {"terms": terms, "source": source}
        return cls(**fields, family=family, formula=formula, link=link)

    def with_response(self, response: ArrayLike) -> "Model":
        """The same design and the same priors, with other responses."""
        return replace(self, response=cast(Floats, response))

    def restricted(self, rows: Any, terms: Sequence[Term], offset: Floats | None = None) -> "Model":
        """A part of this model, with the priors of the parameters that remain.

        Args:
            rows: The rows to keep, as an index or a slice.
            terms: Terms over those rows, each named as one of this model's is.
            offset: An offset for all of this model's rows, in place of its own.
        """
        gone = {name for term in self.terms for name in term.hyperparameters}
        gone -= {name for term in terms for name in term.hyperparameters}
        priors = {on: p for on, p in self.priors.items() if self.covered_by(on)[0] not in gone}
        offset = (self.offset if offset is None else offset)[rows]
        response, fixed, trials = self.response[rows], self.fixed[rows], self.trials[rows]
        fields = (
            response,
            self.family,
            fixed,
            self.fixed_names,
            tuple(terms),
            priors,
            trials,
            offset,
        )
        return Model(*fields, link=self.link)

    def covered_by(self, quantity: str) -> tuple[str, ...]:
        """The fixed effect, or the θ, that the prior `priors[quantity]` sets."""
        return cast(Priors, self.priors).covers[quantity]

    @cached_property
    def likelihood(self) -> Family:
        """The family as an object, which has the log density and its derivatives."""
        return family_named(self.family, self.link)

    @cached_property
    def hyperparameters(self) -> tuple[str, ...]:
        """The names of θ, on the internal scale: each term's in turn, and then the family's."""
        own = (name for term in self.terms for name in term.hyperparameters)
        return (*own, *self.likelihood.hyperparameters)

    @cached_property
    def reported_hyperparameters(self) -> tuple[str, ...]:
        """The same, with a plain correlation in the place of each partial one.

        The two differ only for a term of three or four correlated effects.
        """
        own = (name for term in self.terms for name in term.reported_hyperparameters)
        return (*own, *self.likelihood.hyperparameters)

    def reported(self, theta: Floats) -> Floats:
        """The values of `reported_hyperparameters`, for θ shaped (…, hyperparameters)."""
        values = np.array(theta, dtype=float)
        for term, span in zip(self.terms, self.theta_spans, strict=True):
            values[..., span] = term.reported(values[..., span])
        return values

    def parameter_values(self, fixed: Floats, theta: Floats) -> dict[str, Floats]:
        """Each of `parameters`, from values of β and of θ that are in the arrays' last axes."""
        columns = np.moveaxis(np.concatenate([fixed, self.reported(theta)], axis=-1), -1, 0)
        internal = dict(zip(self.internal_parameters, columns, strict=True))
        return on_every_scale(self.reported_hyperparameters, internal)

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
        """The fixed effects and `reported_hyperparameters`. Any other is a function of one."""
        return self.fixed_names + self.reported_hyperparameters

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """All that a posterior reports: fixed effects, then each of θ on all its scales."""
        scales = (n for name in self.reported_hyperparameters for n in (name, *derived_names(name)))
        return (*self.fixed_names, *scales)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Plain arrays for another program, ready for `numpy.savez`. Indices start at 0."""
        arrays: dict[str, NDArray[Any]] = {
            "family": np.array(self.family),
            "link": np.array(self.likelihood.link),
            "response": self.response,
            "trials": self.trials,
            "offset": self.offset,
            "fixed": self.fixed,
            "fixed_names": np.array(self.fixed_names, dtype=str),
            "hyperparameters": np.array(self.reported_hyperparameters, dtype=str),
            "priors": np.array([f"{name}={prior}" for name, prior in self.priors.items()]),
        }
        for number, term in enumerate(self.terms):
            arrays |= {
                f"term{number}_kind": np.array(term.kind),
                f"term{number}_labels": np.array(term.labels),
                f"term{number}_levels": term.levels.astype(str),
                f"term{number}_index": term.index,
                f"term{number}_values": term.values,
            }
            arrays |= {f"term{number}_{key}": np.array(v) for key, v in term.description().items()}
        return arrays

    def __repr__(self) -> str:
        what = self.formula or ", ".join(self.internal_parameters)
        family = f"{self.family}, {self.link} link" if self.link else self.family
        return f"Model({what}; {family}, {len(self.response):,} rows)"
