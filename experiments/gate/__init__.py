"""The accuracy gate: fails when a method is further from the references than it was."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from experiments.gate.baseline import SHIPPED, Baseline, Entry
from experiments.gate.fits import METHODS, gate_data_sets, measure, plan_gate, reference_hash
from experiments.gate.junit import check_place, write_junit
from experiments.gate.rule import Comparison, compare
from experiments.runner.methods import Method, Methods, listed, split_label
from experiments.runner.options import TIME_LIMIT, Options
from experiments.runner.plan import Plan
from experiments.runner.selection import select
from experiments.runner.user_code import is_installed
from experiments.store.messages import counted, tell
from experiments.studies import STUDIES
from inla_core import FitError, InputError


def _by_name(methods: Methods) -> dict[str, Method | str]:
    """Methods by their names in the baseline. A bare name is left for the baseline to resolve."""
    if isinstance(methods, Mapping):
        return {name: Method.of(method) for name, method in methods.items()}
    named: dict[str, Method | str] = {}
    for item in listed(methods):
        value: Method | str
        if not isinstance(item, str) or split_label(item)[0] is not None:
            value = Method.of(item)
            name = value.label
        else:
            name = value = item.strip()
        if named.setdefault(name, value) != value:
            raise InputError(f"two different methods are named {name}")
    return named


def _resolved(named: Mapping[str, Method | str], baseline: Baseline | None) -> dict[str, Method]:
    def meaning(name: str) -> Method:
        recorded = {} if baseline is None or name in METHODS else baseline.methods
        return Method.of(recorded.get(name, name))

    return {name: meaning(m) if isinstance(m, str) else m for name, m in named.items()}


def _within(data_sets: dict[str, list[int]], studies: list[str]) -> dict[str, list[int]]:
    if not studies:
        return data_sets
    chosen: dict[str, list[int]] = {}
    for study in studies:
        names = [found.study.name for found in select([study]) if found.study.name in data_sets]
        if not names:
            raise InputError(f"{study} is not among the data sets: {', '.join(data_sets)}")
        chosen |= {name: data_sets[name] for name in names}
    return chosen


def _data_sets(entries: Iterable[Entry]) -> dict[str, list[int]]:
    found: dict[str, set[int]] = {}
    for entry in entries:
        found.setdefault(entry.study, set()).add(entry.replicate)
    return {study: sorted(replicates) for study, replicates in found.items()}


def _pairs(old: Iterable[Entry], new: Iterable[Entry]) -> list[tuple[Entry, Entry]]:
    """The fits that both have, on the same reference and parameters."""
    now = {(entry.name, entry.study, entry.replicate, entry.reference): entry for entry in new}
    found = ((e, now.get((e.name, e.study, e.replicate, e.reference))) for e in old)
    return [(a, b) for a, b in found if b and (b.error or a.scores.keys() <= b.scores.keys())]


def _standing(entries: list[Entry], plan: Plan, path: Path) -> list[Entry]:
    """The fits whose data set and reference are still today's. No others can be compared."""
    current = {
        (part.info.name, data_set.replicate, reference_hash(data_set.shipped)): part.info.parameters
        for part in plan.parts
        for data_set in part.data_sets
    }
    standing = [
        entry
        for entry in entries
        if (parameters := current.get((entry.study, entry.replicate, entry.reference)))
        and entry.scores.keys() <= set(parameters)
    ]
    if unchecked := {entry.name for entry in entries} - {entry.name for entry in standing}:
        raise InputError(
            f"every fit of {min(unchecked)} in {path} was recorded on another data set or "
            "reference than today's. Record it again with --update"
        )
    return standing


def compare_with(path: Path, methods: Methods, studies: list[str], options: Options) -> Comparison:
    """Fit the baseline's data sets again, and set the scores beside those in `path`."""
    baseline = Baseline.read(path)
    named = _by_name(methods) or {name: name for name in baseline.methods}
    if unknown := [name for name in named if name not in baseline.methods]:
        raise InputError(
            f"the baseline has no method {unknown[0]}, only {', '.join(baseline.methods)}. Compare "
            "with one of those by --method NAME=M, or record one by --baseline FILE --update"
        )
    entries = [entry for entry in baseline.entries if entry.name in named]
    if gone := [entry.study for entry in entries if entry.study not in STUDIES]:
        raise InputError(f"{path} has the unknown study {gone[0]}. Record it again with --update")
    data_sets = _within(_data_sets(entries), studies)
    entries = [entry for entry in entries if entry.study in data_sets]
    if unserved := named.keys() - {entry.name for entry in entries}:
        raise InputError(f"{path} has no fit of {min(unserved)} on {', '.join(data_sets)}")
    resolved = _resolved(named, baseline)
    plan = plan_gate(resolved, data_sets, options)
    standing = _standing(entries, plan, path)
    return compare(_pairs(standing, measure(plan)), len(entries) - len(standing))


def record(path: Path, methods: Methods, studies: list[str], options: Options) -> Comparison:
    """Write these methods' fits into the baseline, keeping its others. Says what has moved."""
    if path == SHIPPED and is_installed(path):
        raise InputError("the installed baseline is not rewritten: name yours with --baseline FILE")
    old = Baseline.read(path) if os.path.lexists(path) else Baseline({}, ())
    usual = METHODS if path == SHIPPED else old.methods or METHODS
    resolved = _resolved(_by_name(methods) or {name: name for name in usual}, old)
    if path == SHIPPED and any(m.built_in is None or m.spec != n for n, m in resolved.items()):
        raise InputError("the shipped baseline holds built-in methods alone: add --baseline FILE")
    data_sets = _within(gate_data_sets(), studies)
    fresh = measure(plan_gate(resolved, data_sets, options))
    for name in resolved:
        errors = [entry.error for entry in fresh if entry.name == name]
        if all(errors):
            raise FitError(f"{name} failed on every data set, so nothing is recorded: {errors[0]}")
        if failed := list(filter(None, errors)):
            count = counted(len(failed), "data set")
            tell(f"warning: {name} fails on {count}, and the baseline will allow it: {failed[0]}")
    kept = (
        e for e in old.entries if e.name not in resolved or (studies and e.study not in data_sets)
    )
    labels = {**old.methods, **{name: method.spec for name, method in resolved.items()}}
    entries = sorted((*kept, *fresh), key=lambda e: (e.name, e.study, e.replicate))
    Baseline(labels, tuple(entries)).write(path)
    tell(f"Recorded {counted(len(fresh), 'fit')} in {path}.")
    return compare(_pairs(old.entries, fresh))


def run_gate(
    path: Path, methods: Methods, studies: list[str], options: Options, update: bool, junit: Any
) -> Comparison:
    """Record or compare, and write the comparison as JUnit XML if `junit` is a path."""
    if junit is not None:
        if update:
            raise InputError("--update checks nothing, so there is nothing for --junit to write")
        check_place(Path(junit))
    comparison = (record if update else compare_with)(path, methods, studies, options)
    if junit is not None:
        write_junit(comparison, Path(junit))
    return comparison


def check(
    methods: Methods = (),
    *,
    baseline: str | os.PathLike[str] | None = None,
    update: bool = False,
    studies: str | Iterable[str] = (),
    jobs: int | None = None,
    time_limit: float = TIME_LIMIT,
    junit: str | os.PathLike[str] | None = None,
) -> Comparison:
    """Run the gate, and raise AssertionError with its report if it fails.

    Example:
        def test_accuracy():
            experiments.check({"mine": fit}, baseline="accuracy.json")

    Args:
        methods: Names in the baseline, `NAME=M` to run M against NAME's scores, or a mapping from
            names to methods, which may be functions. All of the baseline's by default.
        baseline: A baseline's file; the shipped one by default.
        update: Record the baseline, and assert nothing.
        studies: Only these studies' data sets.
        jobs: Worker processes; one for each core by default. 0 fits in this process.
        time_limit: Seconds after which a fit has failed.
        junit: A file for the result as JUnit XML, with a test for each method and study.

    Returns:
        The scores that moved.
    """
    __tracebackhide__ = True  # pytest then shows the report at the caller's line.
    path = SHIPPED if baseline is None else Path(baseline)
    options = Options(jobs=jobs, time_limit=time_limit)
    comparison = run_gate(path, methods, listed(studies), options, update, junit)
    if not update and not comparison:
        raise AssertionError(f"the accuracy gate failed\n{comparison}")
    return comparison
