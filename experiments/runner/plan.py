"""Works out every result that a run needs, its key, and which of them are still to be made."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from experiments.runner.data_sets import Surveyor
from experiments.runner.manifest import without_path
from experiments.runner.methods import Method, MethodLike, in_standard_order, method_list
from experiments.runner.options import Options
from experiments.runner.selection import Selected
from experiments.runner.tasks import Fit, Job, Record
from experiments.runner.user_code import digest, own_fingerprint
from experiments.store.results import Results, Slot
from experiments.store.run_data import RESERVED_COLUMNS, StudyInfo
from experiments.store.shipped import shipped
from experiments.studies.stream import data_seed
from experiments.studies.study import Settings, Study
from inla_core import InputError, Model


class DataSet(NamedTuple):
    """One replicate of one study. If it cannot be scored, it has only an `error`."""

    replicate: int
    data_key: str = ""
    reference_key: str = ""
    """Empty in a run without references."""
    shipped: bytes | None = None
    """The shipped reference, where there is one and the run takes it."""
    fits: tuple[Fit, ...] = ()
    truth: Mapping[str, float] | None = None
    """The true values that were drawn for it, if any were."""
    error: str = ""

    def reference(self, results: Results) -> bytes | None:
        """Its stored reference. None if that is still to be made, and empty if it needs none."""
        if not self.reference_key:
            return b""
        return self.shipped or results.references.get(self.reference_key)


@dataclass(frozen=True)
class Part:
    """The part in a run of one study, or of one cell of a study with factors."""

    selected: Selected
    info: StudyInfo
    data_sets: list[DataSet]
    example: Model


@dataclass(frozen=True)
class Plan:
    """Every fit that a run asks for: its parts, and the methods by their labels."""

    parts: list[Part]
    methods: dict[str, Method]
    options: Options


class _Planner:
    def __init__(self, options: Options, advance: Callable[[], None]):
        self.options, self.surveyor = options, Surveyor(options.seed, advance)
        self.methods: dict[str, Method] = {}
        self.shipped = shipped() if options.reference == "stored" else {}

    def resolve(self, specs: Sequence[MethodLike | Method]) -> list[Method]:
        found: dict[str, Method] = {}
        for spec in specs:
            method = spec if isinstance(spec, Method) else Method.of(spec)
            if self.methods.setdefault(method.label, method) != method:
                raise InputError(
                    f"two different methods are named {method.label}. Give each a label of its "
                    "own, as in --method LABEL=M or methods={LABEL: function}"
                )
            found[method.label] = method
        return list(found.values())

    def _reference_of(self, data_key: str) -> tuple[str, bytes | None]:
        if self.options.reference == "quadrature":
            return f"{data_key}-quadrature-{own_fingerprint('inla_core')[:12]}", None
        return data_key * (self.options.reference != "none"), self.shipped.get(data_key)

    def part(
        self, selected: Selected, cell: Settings, replicates: Sequence[int], methods: list[Method]
    ) -> Part:
        study = selected.study
        if not methods:
            raise InputError(f"study {study.name} has no method to run")
        if taken := cell.keys() & RESERVED_COLUMNS:
            raise InputError(
                f"study {study.name} has a factor named {min(taken)}, which the tables need for a "
                "column of their own. Rename it"
            )
        seen, example, parameters, truth, drawn = self.surveyor.survey(study, cell, replicates)
        # A figure draws each density over its reference.
        figure = None if self.options.reference == "none" else study.figure
        curves, scoring = figure is not None, own_fingerprint("experiments/metrics.py")
        recipes = {m.label: digest(m.fingerprint, scoring, parameters, curves) for m in methods}
        data_sets = []
        for replicate, made in seen.items():
            if isinstance(made, str):
                data_sets.append(DataSet(replicate, error=made))
                continue
            key, shipped = self._reference_of(made.key)
            own = {name: made.truth[name] for name in parameters if name in made.truth} or None
            against = digest(made.key, key, shipped, own)
            fits = tuple(
                Fit(digest(against + recipe), study.name, label, parameters, curves, own)
                for label, recipe in recipes.items()
            )
            data_sets.append(DataSet(replicate, made.key, key, shipped, fits, own))
        info = StudyInfo(
            name=study.name,
            title=study.title or study.name,
            design=study.design_of(cell),
            table=study.table,
            figure=figure,
            parameters=parameters,
            truth=truth,
            chosen=tuple(study.chosen),
            methods=tuple(recipes),
            replicates=len(seen),
            settings=cell,
            drawn=drawn,
            labelled={m.label: without_path(m.spec) for m in methods if m.label != m.spec},
        )
        return Part(selected, info, data_sets, example)


def make_plan(
    studies: Sequence[tuple[Selected, Sequence[int]]],
    methods: Sequence[MethodLike | Method],
    options: Options,
    advance: Callable[[], None] = lambda: None,
) -> Plan:
    """Simulate each study's replicates, to learn their keys. `methods` replace their own."""
    planner = _Planner(options, advance)
    given = in_standard_order(planner.resolve(methods))
    chosen = [given or planner.resolve(method_list(s.study.methods)) for s, _ in studies]
    parts = [
        planner.part(selected, cell, replicates, own)
        for (selected, replicates), own in zip(studies, chosen, strict=True)
        for cell in selected.study.cells
    ]
    return Plan(parts, planner.methods, options)


def replicates_of(study: Study, options: Options) -> range:
    """A figure draws one data set, however many replicates are asked for."""
    wanted = None if study.figure is not None else options.replicates
    return range(wanted or study.replicates)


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
                    slots[fit.key] = (part.info.key, replicate, fit.method)
                    stale += fit.key not in results.fits and slots[fit.key] in results.slots
            if not needed:
                continue
            job = jobs.get(data_set.data_key) or Job(
                study=study.name,
                design=part.info.design,
                replicate=replicate,
                seed=data_seed(plan.options.seed, part.info.design, replicate),
                ess=study.ess,
                data_key=data_set.data_key,
                reference_key=data_set.reference_key,
                reference=reference,
                fits=(),
                settings=part.info.settings,
            )
            jobs[job.data_key] = job._replace(fits=(*job.fits, *needed))
    return Work(list(jobs.values()), slots, reused, stale)
