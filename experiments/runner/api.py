"""A run from start to end."""

import contextlib
import dataclasses
import os
import re
import shlex
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from experiments.runner import collect
from experiments.runner.compute import compute, refuse_unserved
from experiments.runner.failures import report_trouble
from experiments.runner.manifest import arguments, manifest, without_path
from experiments.runner.methods import Method, MethodLike, Methods, listed, method_list
from experiments.runner.options import TIME_LIMIT, Options
from experiments.runner.plan import Plan, make_plan, replicates_of
from experiments.runner.progress import progress
from experiments.runner.reporting import save_report
from experiments.runner.selection import StudyLike, select
from experiments.runner.user_code import digest
from experiments.store.finished import DATA_FILES, read_run, save_run
from experiments.store.folder import writing
from experiments.store.results import FITS, REFERENCES, Results
from experiments.store.run_data import CURVE_TYPES, SCORE_TYPES, RunData
from experiments.studies.study import Study
from inla_core import InputError

_LONGEST_NAME = 80
"""Characters in a default folder's name, well inside every file system's limit."""


class Finished(NamedTuple):
    """A run's scores, the plan and the records behind them, and the files of its report."""

    data: RunData
    plan: Plan
    results: Results
    report: list[Path]


def _named(studies: Iterable[StudyLike]) -> list[str]:
    return [study.name if isinstance(study, Study) else os.fspath(study) for study in studies]


def default_folder(studies: Sequence[StudyLike], options: Options) -> Path:
    """A folder under runs/. More replicates or other methods give the same one, and extend it."""
    names = sorted(
        {re.sub(r"[^\w.-]", "_", Path(n).name.removesuffix(".py")) for n in _named(studies)}
    )
    name = "+".join(names)
    if len(name) > _LONGEST_NAME:
        name = f"{name[: _LONGEST_NAME - 9]}-{digest(name)[:8]}"
    seed = f"-seed{options.seed}" if options.seed else ""
    reference = "" if options.reference == "stored" else f"-{options.reference}"
    return Path("runs", name + seed + reference)


def plan_run(
    studies: Sequence[StudyLike], methods: Sequence[MethodLike | Method], options: Options
) -> Plan:
    """Simulate the studies to learn what the run needs, and refuse what cannot work at all."""
    if not studies:
        raise InputError("name a study to run. `inla-bench list` shows the built-in ones")
    chosen = [(selected, replicates_of(selected.study, options)) for selected in select(studies)]
    total = sum(len(selected.study.cells) * len(replicates) for selected, replicates in chosen)
    with progress("Data sets", total) as advance:
        plan = make_plan(chosen, methods, options, advance)
    refuse_unserved(plan)
    return plan


def _filled(outline: RunData, plan: Plan, results: Results) -> RunData:
    compute(plan, results)
    scores, curves = collect.scores(plan, results), collect.curves(plan, results)
    unscored = collect.unscored(plan, results)
    return dataclasses.replace(outline, scores=scores, curves=curves, unscored=unscored)


def execute(
    studies: Sequence[StudyLike],
    methods: Sequence[MethodLike | Method],
    options: Options,
    out: Path | None,
) -> Finished:
    """Run, and if there is a folder, continue from it and write the scores and the report."""
    plan = plan_run(studies, methods, options)
    given = [method.text for method in plan.methods.values()] if methods else []
    words = arguments(_named(studies), given, options)
    outline = RunData(
        studies=tuple(part.info for part in plan.parts),
        requested=tuple(dict.fromkeys(map(without_path, _named(studies)))),
        reference="mcmc" if options.reference == "stored" else options.reference,
        manifest=manifest(words, options),
        scores=pd.DataFrame(columns=list(SCORE_TYPES)).astype(SCORE_TYPES),
        curves=pd.DataFrame(columns=list(CURVE_TYPES)).astype(CURVE_TYPES),
    )
    if out is None:
        return Finished(_filled(outline, plan, results := Results()), plan, results, [])
    from experiments.report import report_files

    with writing(out, "run") as folder:
        folder.require_free([*DATA_FILES, *report_files(outline)])
        folder.claim([FITS, REFERENCES])
        folder.update(unfinished=shlex.join([*words, "--out", str(out)]))
        with contextlib.closing(Results(out)) as results:
            data = _filled(outline, plan, results)
        save_run(data, folder)
        return Finished(data, plan, results, save_report(data, folder))


def replay(
    studies: Sequence[StudyLike],
    methods: Sequence[MethodLike | Method],
    options: Options,
    replicate: int,
    out: Path,
) -> pd.DataFrame:
    """Fit one data set afresh, showing where errors come from. `out` lends its references."""
    if replicate < 0:
        raise InputError(f"replicates are counted from 0, so there is no replicate {replicate}")
    plan = make_plan([(selected, [replicate]) for selected in select(studies)], methods, options)
    refuse_unserved(plan)
    results = Results()
    results.references = Results(out).references
    compute(plan, results, explain=True)
    return collect.scores(plan, results)


def run(
    studies: StudyLike | Iterable[StudyLike],
    *,
    methods: Methods = (),
    replicates: int | None = None,
    seed: int = 0,
    reference: str = "stored",
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    verdicts: bool = False,
    time_limit: float = TIME_LIMIT,
    retry_failed: bool = False,
) -> pd.DataFrame:
    """Run studies, and return a row for each data set, method and parameter.

    A failed fit has rows too, with `failed` true. docs/running.md describes the columns.

    Example:
        scores = experiments.run("table1", methods=["laplace", "copula"], replicates=20)
        scores.groupby(["parameter", "method"])["bias"].mean()

    Args:
        studies: One or several of: a name from `inla-bench list`, a file.py, or a `Study`.
        methods: One or several to run in place of each study's own: a name such as
            `copula(xi=10)`, `file.py:function`, `file.R:function`, or a function of a Model. The
            keys of a mapping are labels for the tables, as is LABEL in `LABEL=M`.
        replicates: Data sets in each study, in place of its own number.
        seed: The seed from which the data sets' own seeds are derived.
        reference: What fits are scored against: `stored` (shipped chains, or else fresh ones),
            `mcmc` (fresh chains), `quadrature`, or `none` for the truth alone.
        out: A folder to continue from, and to write the results and the report to. Nothing is
            saved without one.
        jobs: Worker processes; one for each core by default. 0 fits in this process.
        scheduler: The address of a Dask cluster to run on.
        verdicts: Whether to work out each fit's verdict on itself as well.
        time_limit: Seconds after which a fit has failed.
        retry_failed: Whether to run again the fits that `out` holds as failed.
    """
    options = Options(
        replicates=replicates,
        seed=seed,
        reference=reference,
        verdicts=verdicts,
        time_limit=time_limit,
        retry_failed=retry_failed,
        jobs=jobs,
        scheduler=scheduler,
    )
    folder = None if out is None else Path(out)
    finished = execute(listed(studies), method_list(methods), options, folder)
    report_trouble(finished.plan, finished.results, folder)
    return finished.data.scores


def load_run(folder: str | os.PathLike[str]) -> pd.DataFrame:
    """The rows of a finished run, as `run` returned them.

    Args:
        folder: The run's `out`.
    """
    return read_run(Path(folder)).scores
