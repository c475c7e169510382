"""Fits and scores the data sets of a batch, announcing each step before it is taken."""

import contextlib
import faulthandler
import os
import random
import time
import traceback
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numba.core import event

from experiments.metrics import Target, summarise, targets
from experiments.runner.answers import Answer
from experiments.runner.answers.noise import draws_of, rank, score_errors
from experiments.runner.methods import Method
from experiments.runner.output import last_words
from experiments.runner.r.session import session
from experiments.runner.references import compile_sampler, quadrature_reference
from experiments.runner.selection import Source
from experiments.runner.tasks import Fit, Job, Record, Step
from experiments.runner.user_code import describe, digest, own_fingerprint
from experiments.studies.study import Simulate, split_simulated
from inla_core import FitError, InputError, Model
from inla_core.posterior import Posterior
from reference_mcmc import Reference, reference_key, run_reference

Emit = Callable[[str, Any], None]

_CURVE_POINTS = 241
"""Points on a drawn density: enough to look smooth at the width of a page."""
_MOST_WARNINGS = 10
"""Kept of one fit. A method can raise a different one at every iteration."""
_WARM_UP_SECONDS = 60.0
"""Added to the limit of a warm-up, for imports. Numba's compiling is never counted."""


def code_version() -> str:
    """A hash of the code that client and workers must share."""
    return digest(*map(own_fingerprint, ("inla_core", "reference_mcmc", "experiments/metrics.py")))


def shape_of(model: Model) -> Hashable:
    """Models of one shape go through the same compiled kernels."""
    return model.family, tuple((type(term).__name__, len(term.labels)) for term in model.terms)


def is_compiled(method: Method) -> bool:
    """Whether it is a built-in method that runs on inla_core's kernels."""
    return method.built_in not in (None, "mcmc")


@dataclass(frozen=True)
class Setup:
    """What is the same for every batch of a run."""

    studies: dict[str, Source]
    methods: dict[str, Method]
    quadrature: bool
    verdicts: bool
    time_limit: float
    version: str
    explain: bool = False
    """Whether a failure comes with the calls that led to it."""
    draw_errors: bool = False


def _cpu_seconds() -> float:
    """Of this process, and of the programs that it has run or keeps running."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system + session.seconds


class _Compilation(event.Listener):
    """Stops the time limit while Numba compiles or reads its cache, and adds up that CPU time."""

    def __init__(self, emit: Emit):
        self.seconds, self._depth, self._emit = 0.0, 0, emit

    def on_start(self, happening: Any) -> None:
        self._depth += 1
        if self._depth == 1:
            self._emit("compiling", True)
            self.seconds -= time.process_time()

    def on_end(self, happening: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.seconds += time.process_time()
            self._emit("compiling", False)


class _Read(NamedTuple):
    """A data set's reference, and its marginals of the parameters that are scored."""

    whole: Reference
    targets: dict[str, Target]


def _ranks(
    posterior: Posterior | Answer, truth: Mapping[str, float], reference: _Read | None, seed: int
) -> dict[str, list[float]]:
    """The rank of each true value in the posterior, and in the reference if there is one."""
    ranks = {}
    for name, value in truth.items():
        draws = draws_of(posterior.marginal, posterior.model, name)
        uniform = int(digest(seed, name)[:8], 16) / 16**8
        ranks[name] = [rank(posterior.marginal(name), draws, value, uniform)]
        if reference:
            ranks[name].append(float(reference.targets[name].cdf(value)))
    return ranks


def _curves(posterior: Posterior | Answer, reference: Reference) -> dict[str, list[list[float]]]:
    """Each density, over both its own range and the reference's."""
    curves = {}
    for name in posterior.model.internal_parameters:
        try:
            marginal, theirs = posterior.marginal(name), reference.internal_quantiles(name)
        except FitError:
            continue  # A method need give only the parameters that are scored.
        low, high = marginal.quantile(np.array([0.0005, 0.9995]))
        own = np.linspace(low, high, _CURVE_POINTS)
        wide = np.linspace(theirs[0], theirs[-1], _CURVE_POINTS // 3)
        x = np.concatenate([wide[wide < low], own, wide[wide > high]])
        curves[name] = [x.tolist(), marginal.density(x).tolist()]
    return curves


class Fitter:
    """Does the work of a run in one process.

    Args:
        setup: The run's studies, methods and options.
        emit: Takes a kind of message (`step`, `fit`, `reference`, `note`, `compiling` or `refusal`)
            and its value. The supervisor learns from these what to blame for a hang or a crash.
    """

    def __init__(self, setup: Setup, emit: Emit):
        self._setup, self._emit = setup, emit
        self._compilation = _Compilation(emit)
        self._studies: dict[str, Simulate] = {}
        self._methods: dict[str, Callable[[Model], Posterior | Answer]] = {}
        self._warm: set[Hashable] = set()

    def run(self, jobs: Iterable[Job]) -> None:
        """Emit a record for every fit of these jobs. An error becomes the record of its fit."""
        try:
            self._load()
        except InputError as error:
            self._emit("refusal", str(error))
            return
        with event.install_listener("numba:compiler_lock", self._compilation):
            for job in jobs:
                self._run_job(job)

    def _load(self) -> None:
        if self._studies:
            return
        if code_version() != self._setup.version:
            raise InputError(
                "a worker's inla-bench is not the same as this one. Install one version "
                "everywhere, and do not edit it during a run"
            )
        if self._setup.explain:
            with contextlib.suppress(OSError, ValueError):
                faulthandler.enable()
        self._methods = {label: method.answering() for label, method in self._setup.methods.items()}
        self._studies = {name: source.load() for name, source in self._setup.studies.items()}

    def _failure(self, error: BaseException, prefix: str = "") -> Record:
        if self._setup.explain:
            calls = "".join(traceback.format_tb(error.__traceback__))
            self._emit("note", f"{type(error).__name__} was raised here:\n{calls.rstrip()}")
        return {"error": prefix + describe(error)}

    def _run_job(self, job: Job) -> None:
        keys, what = tuple(fit.key for fit in job.fits), "the simulation"
        try:
            self._emit("step", Step(keys, what, shared=True))
            with last_words():
                model, _ = split_simulated(self._studies[job.study](job.seed, **job.settings or {}))
            if reference_key(model, job.ess) != job.data_key:
                raise FitError("it gave two different data sets for one seed")
            what = "the reference"
            reference = None if job.reference == b"" else self._reference(job, model, keys)
        except (Exception, SystemExit) as error:
            failure = self._failure(error, f"{what} failed: ") | {"shared": True}
            for key in keys:
                self._emit("fit", (key, dict(failure)))
            return
        for fit in job.fits:
            try:
                record = self._fit(job, fit, model, reference)
            except (Exception, SystemExit) as error:
                record = self._failure(error)
            self._emit("fit", (fit.key, record))

    def _reference(self, job: Job, model: Model, keys: tuple[str, ...]) -> _Read:
        line = job.reference
        if line is None:
            if self._setup.quadrature:
                self._emit("step", Step(keys, "the reference", shared=True))
                made = quadrature_reference(model, job)
            else:
                self._emit("step", Step(keys, "the reference", once=True, shared=True))
                compile_sampler(model)
                self._emit("step", Step(keys, "the reference", shared=True))
                made = run_reference(model, job.ess, job.design, job.replicate)
            # Fits are scored against the stored form, as those of a later run will be.
            line = made.to_json().encode()
            self._emit("reference", (job.reference_key, line))
        whole = Reference.from_json(line)
        return _Read(whole, targets(whole, model, {n for fit in job.fits for n in fit.parameters}))

    def _prepare(self, job: Job, fit: Fit, model: Model) -> None:
        """Take what is paid only once out of the fit's time, and make its randomness repeatable."""
        method = self._setup.methods[fit.method]
        if method.built_in == "mcmc":
            self._emit("step", Step((fit.key,), "compiling the sampler", once=True))
            compile_sampler(model)
        elif not is_compiled(method):
            seed = int(digest(job.data_key)[:8], 16)
            random.seed(seed)
            np.random.seed(seed)  # noqa: NPY002
        elif (shape := (fit.method, shape_of(model))) not in self._warm:
            limit = self._setup.time_limit + _WARM_UP_SECONDS
            self._emit("step", Step((fit.key,), "the first fit", limit, once=True))
            method.load()(model).summary()
            self._warm.add(shape)

    def _fit(self, job: Job, fit: Fit, model: Model, reference: _Read | None) -> Record:
        self._prepare(job, fit, model)
        self._emit("step", Step((fit.key,), "the fit", self._setup.time_limit))
        started = _cpu_seconds() - self._compilation.seconds
        # Warnings are counted at the end of the run, and not printed a thousand times over.
        with last_words(), warnings.catch_warnings(record=True) as raised:
            posterior = self._methods[fit.method](model)
        # A posterior may put off its densities until they are asked for, and they are its work.
        summaries = {name: summarise(posterior.marginal, model, name) for name in fit.parameters}
        seconds = _cpu_seconds() - self._compilation.seconds - started
        record: Record = {
            "scores": {
                name: reference.targets[name].score(summary) if reference else summary.numbers
                for name, summary in summaries.items()
            },
            "seconds": round(seconds, 7),
            "used": str(posterior.method),
            "flagged": bool(reference and reference.whole.flagged),
        }
        if said := [*posterior.warnings, *(warning.message for warning in raised)]:
            record["warnings"] = list(dict.fromkeys(map(str, said)))[:_MOST_WARNINGS]
        if fit.truth:
            record["ranks"] = _ranks(posterior, fit.truth, reference, job.seed)
        if reference and self._setup.draw_errors:
            drawn = ((name, draws_of(posterior.marginal, model, name)) for name in fit.parameters)
            record["errors"] = {
                name: score_errors(draws, reference.targets[name])
                for name, draws in drawn
                if draws is not None
            }
        if reference and fit.curves:
            record["curves"] = _curves(posterior, reference.whole)
        if self._setup.verdicts:
            self._emit("step", Step((fit.key,), "the verdict", self._setup.time_limit))
            trusted = posterior.verdict().trusted if isinstance(posterior, Posterior) else None
            record["trusted"] = None if trusted is None else bool(trusted)
        return record
