"""Simulates a study's data sets once before a run, to learn their keys and to check the study.

A mistake in a study makes tables that look right. So a `simulate` that ignores its seed, or a
truth for no parameter, is refused here, and a data set whose parameters mean something other than
the rest's is marked as failed.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from experiments.runner.user_code import describe
from experiments.store.messages import tell
from experiments.studies.stream import data_seed
from experiments.studies.study import Settings, Study, settings_text, split_simulated
from inla_core import InputError, Model
from inla_core.model.scales import SCALES, derived_names, on_every_scale
from reference_mcmc import reference_key

_TRIES = 20
"""Small data sets can agree by chance. If this many do, `simulate` ignores its seed."""
_SEED_ADVICE = (
    ". Seeds here have 63 bits: write rng = np.random.default_rng(seed), and give SciPy "
    "random_state=rng. Where 32 bits are all that is taken, use seed % 2**32"
)


class Coding(NamedTuple):
    """What a model's parameters are, and what decides their meaning. Most data sets share one."""

    parameters: tuple[str, ...]
    fixed_names: tuple[str, ...]
    formula: str | None
    levels: tuple[tuple[str, tuple[str, ...]], ...]
    """Each factor among the fixed effects, with its levels that occur: the reference is first."""


class Seen(NamedTuple):
    """What is kept of a simulated model, so that a plan is small whatever the size of the data."""

    key: str
    coding: Coding
    truth: Mapping[str, float]
    """What `simulate` returned with the model, on every scale."""


class Survey(NamedTuple):
    """One cell of a study, simulated.

    Attributes:
        seen: By replicate: the data set, or why it cannot be scored.
        example: One of its models.
        parameters: Those to score.
        truth: The true values that all its data sets share.
        drawn: The parameters whose true values differ from one data set to the next.
    """

    seen: dict[int, Seen | str]
    example: Model
    parameters: tuple[str, ...]
    truth: dict[str, float]
    drawn: tuple[str, ...]


def _checked_truth(truth: Any, model: Model, where: str) -> dict[str, float]:
    """The true values as floats, with those that follow from them on other scales."""
    if not isinstance(truth, Mapping):
        raise InputError(f"the truth of {where} must be a dict from parameters to numbers")
    given: dict[str, float] = {}
    for name, value in truth.items():
        number = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
        if not isinstance(number, Real) or math.isnan(number):
            raise InputError(f"the truth of {name} in {where} must be a number, not {value!r}")
        given[name] = float(number)
    thetas: dict[str, Any] = {}
    for theta in model.reported_hyperparameters:
        for name, key in derived_names(theta).items():
            if name in given:
                low, high = SCALES[key].bounds
                if not low <= given[name] <= high:
                    raise InputError(f"the truth of {name} in {where} cannot be {truth[name]}")
                thetas[theta] = SCALES[key].to_internal(np.array(given[name]))
        if theta in given:
            thetas[theta] = np.array(given[theta])
    with np.errstate(over="ignore"):
        implied = on_every_scale(thetas, thetas)
    return {name: float(value) for name, value in implied.items() if np.isfinite(value)} | given


def _require_known(names: Iterable[str], known: Sequence[str], where: str, verb: str) -> None:
    if unknown := [name for name in names if name not in known]:
        raise InputError(
            f"{where} {verb} {unknown[0]}, which its model lacks. It has {', '.join(known)}"
        )


def _changed_meanings(codings: Counter[Coding]) -> dict[Coding, str]:
    """The codings in which a fixed effect is not what it is in the others, each with the reason.

    Without its reference level a factor is coded against the next one, under the same names. The
    study's reference is the level that is first wherever it occurs.
    """
    later = {(f, level) for c in codings for f, levels in c.levels for level in levels[1:]}
    reference: dict[str, str] = {}
    for coding, _ in codings.most_common():
        for factor, levels in coding.levels:
            if (factor, levels[0]) not in later:
                reference.setdefault(factor, levels[0])
    reasons = {}
    for coding in codings:
        alike = [c for c in codings if (c.formula, c.levels) == (coding.formula, coding.levels)]
        dropped = {name for c in alike for name in c.fixed_names} - set(coding.fixed_names)
        if coding.formula and dropped:
            reasons[coding] = f"{min(dropped)} was dropped as constant or collinear"
        for factor, levels in coding.levels:
            if reference.get(factor, levels[0]) != levels[0]:
                reasons[coding] = f"the reference level {reference[factor]} of {factor} is absent"
    ending = ", so its fixed effects do not mean what they do in the other data sets"
    return {coding: f"in this data set {reason}{ending}" for coding, reason in reasons.items()}


class Surveyor:
    """Simulates the cells of a run with this seed. `advance` is called after each data set."""

    def __init__(self, seed: int, advance: Callable[[], None]):
        self._seed, self._advance = seed, advance
        self._seen: dict[tuple[int, str, int], dict[int, Seen | str]] = {}
        self._codings: dict[Coding, Coding] = {}

    def _simulate(self, study: Study, settings: Settings, replicate: int) -> tuple[Any, Seen | str]:
        """The model and what is kept of it, or None and what went wrong."""
        seed = data_seed(self._seed, study.design_of(settings), replicate)
        try:
            model, truth = split_simulated(study.simulate(seed, **settings))
        except (Exception, SystemExit) as error:
            advice = _SEED_ADVICE if "2**32" in str(error) else ""
            return None, f"the simulation failed: {describe(error)}{advice}"
        if not isinstance(model, Model):
            raise InputError(
                f"study {study.name} must simulate a Model or (model, truth), not "
                f"{type(model).__name__}"
            )
        levels = tuple(model.source.levels.items()) if model.source else ()
        coding = Coding(model.parameters, model.fixed_names, model.formula, levels)
        coding = self._codings.setdefault(coding, coding)
        truth = _checked_truth(truth, model, f"study {study.name}")
        return model, Seen(reference_key(model, study.ess), coding, truth)

    def _see(self, study: Study, settings: Settings, replicate: int) -> Seen | str:
        # Studies that share their data sets simulate them once.
        seen = self._seen.setdefault((id(study.simulate), study.design_of(settings), study.ess), {})
        if replicate not in seen:
            seen[replicate] = self._simulate(study, settings, replicate)[1]
        return seen[replicate]

    def _ignores_seed(self, study: Study, settings: Settings, made: Iterable[Seen]) -> bool:
        keys = [seen.key for seen in made]
        others = (self._see(study, settings, replicate) for replicate in range(_TRIES))
        same = len(keys) > 1 and len(set(keys)) == 1
        return same and all(isinstance(seen, Seen) and seen.key == keys[0] for seen in others)

    def survey(self, study: Study, settings: Settings, replicates: Sequence[int]) -> Survey:
        """Simulate these replicates of one cell. Raises InputError for a mistake in the study."""
        where = f"study {study.name}" + (f" ({settings_text(settings)})" if settings else "")
        seen = {}
        for replicate in replicates:
            seen[replicate] = self._see(study, settings, replicate)
            self._advance()
        made = {replicate: one for replicate, one in seen.items() if isinstance(one, Seen)}
        if not made:
            raise InputError(f"{where} gives no data set: {seen[min(seen)]}")
        codings = Counter(one.coding for one in made.values())
        changed = _changed_meanings(codings)
        first = max(
            made, key=lambda r: (made[r].coding not in changed, len(made[r].coding.parameters))
        )
        example, again = self._simulate(study, settings, first)
        if again != made[first]:
            raise InputError(
                f"{where} gave two different data sets for one seed. Draw every random number "
                "from the seed that simulate is given"
            )
        if self._ignores_seed(study, settings, made.values()):
            if study.replicates > 1:
                raise InputError(
                    f"{where} gives the same data set for every seed. Draw its random numbers "
                    "from np.random.default_rng(seed), or declare replicates=1"
                )
            tell(f"note: {where} has one data set, whatever the seed, and keeps its one")
            seen = {first: made[first]}
        for factor, (absent, used) in (
            example.source.absent_references.items() if example.source else ()
        ):
            tell(
                f"note: no data set of {where} has {factor} = {absent}, so {used} is the reference"
            )
        known = list(dict.fromkeys(name for coding in codings for name in coding.parameters))
        parameters = tuple(dict.fromkeys(study.parameters)) or example.parameters
        _require_known(parameters, known, where, "scores")
        for replicate in seen.keys() & made.keys():
            coding = made[replicate].coding
            if coding in changed:
                seen[replicate] = changed[coding]
            elif lost := set(parameters) - set(coding.parameters):
                seen[replicate] = f"the simulation failed: its model lacks {min(lost)}"
        returned = [one.truth for one in seen.values() if isinstance(one, Seen)]
        truth, drawn = _truths(study, settings, example, returned, where)
        _require_known([*truth, *drawn], known, where, "has a truth for")
        return Survey(seen, example, parameters, truth, tuple(n for n in parameters if n in drawn))


def _truths(
    study: Study,
    settings: Settings,
    model: Model,
    returned: Sequence[Mapping[str, float]],
    where: str,
) -> tuple[dict[str, float], list[str]]:
    """The values that every data set shares, and the names of those that vary."""
    try:
        declared = study.truth(**settings) if callable(study.truth) else study.truth
    except Exception as error:
        raise InputError(f"the truth of {where} failed: {describe(error)}") from error
    truth, drawn = _checked_truth(declared, model, where), []
    for name in dict.fromkeys(name for values in returned for name in values):
        values = {values.get(name, truth.get(name)) for values in returned}
        if len(values) == 1:
            truth[name] = next(values[name] for values in returned if name in values)
        else:
            drawn.append(name)
    return truth, drawn
