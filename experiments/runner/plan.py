"""Works out every result that a run needs, its key, and which of them are still to be made."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from experiments.runner.methods import Method, MethodLike, in_standard_order
from experiments.runner.options import Options
from experiments.runner.selection import Selected
from experiments.runner.tasks import Fit, Job, Record
from experiments.runner.user_code import describe, digest, own_fingerprint
from experiments.store.results import Results, Slot
from experiments.store.run_data import StudyInfo
from experiments.store.shipped import shipped
from experiments.studies.stream import data_seed
from experiments.studies.study import Study
from inla_core import InputError, Model
from reference_mcmc import reference_key


class DataSet(NamedTuple):
    """One replicate of one study. If it could not be simulated, it has only an `error`."""

    replicate: int
    data_key: str = ""
    reference_key: str = ""
    shipped: bytes | None = None
    """The shipped reference, where there is one and the run takes it."""
    fits: tuple[Fit, ...] = ()
    error: str = ""

    def reference(self, results: Results) -> bytes | None:
        return self.shipped or results.references.get(self.reference_key)


@dataclass(frozen=True)
class Part:
    """One study's part in a run."""

    selected: Selected
    info: StudyInfo
    data_sets: list[DataSet]
    example: Model


@dataclass(frozen=True)
class Plan:
    """Every fit that a run asks for: a part for each study, and the methods by their labels."""

    parts: list[Part]
    methods: dict[str, Method]
    options: Options


class _Seen(NamedTuple):
    """What is kept of a simulated model, so that a plan is small whatever the size of the data."""

    key: str
    parameters: tuple[str, ...]


def _simulate(study: Study, replicate: int, seed: int) -> Model | str:
    """The model, or what went wrong."""
    try:
        model = study.model(replicate, seed)
    except (Exception, SystemExit) as error:
        return f"the simulation failed: {describe(error)}"
    if not isinstance(model, Model):
        raise InputError(f"study {study.name} must simulate a Model, not {type(model).__name__}")
    return model


class _Planner:
    def __init__(self, options: Options, advance: Callable[[], None]):
        self.options, self.advance = options, advance
        self.methods: dict[str, Method] = {}
        self._seen: dict[tuple[int, str, int, int], _Seen | str] = {}
        self.shipped = shipped() if options.reference == "stored" else {}

    def resolve(self, specs: Sequence[MethodLike | Method]) -> list[Method]:
        found: dict[str, Method] = {}
        for spec in specs:
            method = spec if isinstance(spec, Method) else Method.of(spec)
            if self.methods.setdefault(method.label, method) != method:
                raise InputError(f"two different methods are named {method.label}. Rename one")
            found[method.label] = method
        return list(found.values())

    def _see(self, study: Study, replicate: int) -> _Seen | str:
        shared = (id(study.simulate), study.design, study.ess, replicate)
        if shared not in self._seen:
            made = _simulate(study, replicate, self.options.seed)
            self._seen[shared] = (
                made
                if isinstance(made, str)
                else _Seen(reference_key(made, study.ess), made.parameters)
            )
        self.advance()
        return self._seen[shared]

    def _example(self, study: Study, seen: Mapping[int, _Seen | str]) -> Model:
        replicate = next((r for r, made in seen.items() if isinstance(made, _Seen)), min(seen))
        model = _simulate(study, replicate, self.options.seed)
        if isinstance(model, str):
            raise InputError(f"study {study.name} gives no data set: {model}")
        first = seen[replicate]
        if isinstance(first, str) or reference_key(model, study.ess) != first.key:
            raise InputError(
                f"study {study.name} gave two different data sets for one seed. Draw every random "
                "number from the seed that simulate is given"
            )
        return model

    def _reference_of(self, data_key: str) -> tuple[str, bytes | None]:
        if self.options.reference == "quadrature":
            return f"{data_key}-quadrature-{own_fingerprint('inla_core')[:12]}", None
        return data_key, self.shipped.get(data_key)

    def part(self, selected: Selected, replicates: Sequence[int], methods: list[Method]) -> Part:
        study = selected.study
        if not methods:
            raise InputError(f"study {study.name} has no method to run")
        seen = {replicate: self._see(study, replicate) for replicate in replicates}
        example = self._example(study, seen)
        parameters = tuple(dict.fromkeys(study.parameters)) or example.parameters
        if unknown := [name for name in parameters if name not in example.parameters]:
            raise InputError(
                f"study {study.name} scores {unknown[0]}, which its model lacks. "
                f"It has {', '.join(example.parameters)}"
            )
        curves, scoring = study.figure is not None, own_fingerprint("experiments/metrics.py")
        recipes = {m.label: digest(m.fingerprint, scoring, parameters, curves) for m in methods}
        data_sets = []
        for replicate, made in seen.items():
            if isinstance(made, _Seen) and (lost := set(parameters) - set(made.parameters)):
                made = f"the simulation failed: its model lacks {min(lost)}"
            if isinstance(made, str):
                data_sets.append(DataSet(replicate, error=made))
                continue
            key, shipped = self._reference_of(made.key)
            against = digest(key, shipped)
            fits = tuple(
                Fit(digest(against + recipe), study.name, label, parameters, curves)
                for label, recipe in recipes.items()
            )
            data_sets.append(DataSet(replicate, made.key, key, shipped, fits))
        info = StudyInfo(
            name=study.name,
            title=study.title or study.name,
            design=study.design,
            table=study.table,
            figure=study.figure,
            parameters=parameters,
            truth={name: float(value) for name, value in study.truth.items()},
            chosen=tuple(study.chosen),
            methods=tuple(recipes),
            replicates=len(replicates),
        )
        return Part(selected, info, data_sets, example)


def replicates_of(study: Study, options: Options) -> range:
    """A figure draws one data set, however many replicates are asked for."""
    wanted = None if study.figure is not None else options.replicates
    return range(wanted or study.replicates)


def make_plan(
    studies: Sequence[tuple[Selected, Sequence[int]]],
    methods: Sequence[MethodLike | Method],
    options: Options,
    advance: Callable[[], None] = lambda: None,
) -> Plan:
    """Simulate each study's replicates, to learn their keys. `methods` replace their own."""
    planner = _Planner(options, advance)
    given = in_standard_order(planner.resolve(methods))
    chosen = [given or planner.resolve(selected.study.methods) for selected, _ in studies]
    parts = [planner.part(*study, own) for study, own in zip(studies, chosen, strict=True)]
    return Plan(parts, planner.methods, options)


def _holds(record: Record | None, options: Options) -> bool:
    """Whether a result under the right key also answers these options."""
    if record is None:
        return False
    if "error" in record:
        same_limit = record.get("time_limit", options.time_limit) == options.time_limit
        return same_limit and not record.get("shared") and not options.retry_failed
    return "trusted" in record or not options.verdicts


class Work(NamedTuple):
    """The fits of a plan that have no result yet, as jobs, and how many have one (`reused`)."""

    jobs: list[Job]
    slots: dict[str, Slot]
    """Of each fit to be made, by its key."""
    reused: int
    stale: int
    """How many of the fits to be made have a result from other data, settings or code."""


def work_left(plan: Plan, results: Results) -> Work:
    """One job for each data set, however many studies share it, so that its chains run once."""
    jobs: dict[str, Job] = {}
    slots: dict[str, Slot] = {}
    reused = stale = 0
    for part in plan.parts:
        study = part.selected.study
        for data_set in part.data_sets:
            replicate, reference = data_set.replicate, data_set.reference(results)
            needed = []
            for fit in data_set.fits:
                if reference is not None and _holds(results.fits.get(fit.key), plan.options):
                    reused += 1
                elif fit.key not in slots:
                    needed.append(fit)
                    slots[fit.key] = (study.name, replicate, fit.method)
                    stale += fit.key not in results.fits and slots[fit.key] in results.slots
            if not needed:
                continue
            job = jobs.get(data_set.data_key) or Job(
                study=study.name,
                design=study.design,
                replicate=replicate,
                seed=data_seed(plan.options.seed, study.design, replicate),
                ess=study.ess,
                data_key=data_set.data_key,
                reference_key=data_set.reference_key,
                reference=reference,
                fits=(),
            )
            jobs[job.data_key] = job._replace(fits=(*job.fits, *needed))
    return Work(list(jobs.values()), slots, reused, stale)
