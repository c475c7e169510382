"""The gate's data sets, and the fits on them."""

import dataclasses
from collections.abc import Mapping, Sequence

from experiments.gate.baseline import METRICS, Entry
from experiments.metrics import NUMBERS
from experiments.runner.collect import records
from experiments.runner.compute import compute
from experiments.runner.methods import Method
from experiments.runner.options import Options
from experiments.runner.plan import Plan, make_plan
from experiments.runner.selection import select
from experiments.runner.user_code import digest
from experiments.store.results import Results
from experiments.studies import BEYOND, STUDIES
from inla_core import InputError

METHODS = ("laplace", "copula", "copula-skew", "ep", "auto")

_COLUMNS = [NUMBERS.index(metric) for metric in METRICS]


def _is_slow(name: str) -> bool:
    """Whether a study's fits take so long that the gate has one of its data sets, not three."""
    return name.startswith("slope-") or (name in BEYOND and name != "crossed")


def gate_data_sets() -> dict[str, list[int]]:
    """The first data sets of every design, by the name of its first study."""
    by_design = {study.design: study for study in reversed(STUDIES.values())}
    counts = {
        study.name: 1 if _is_slow(study.name) else min(study.replicates, 3)
        for study in reversed(by_design.values())
        # Figure 4 varies only σ on toenail's design.
        if study.figure != 4
    }
    return {name: list(range(counts[name])) for name in STUDIES if name in counts}


def plan_gate(
    methods: Mapping[str, Method], data_sets: Mapping[str, Sequence[int]], options: Options
) -> Plan:
    """The plan for these replicates of each study, all of which must have a shipped reference."""
    studies = [(selected, data_sets[selected.study.name]) for selected in select(data_sets)]
    named = [dataclasses.replace(method, label=name) for name, method in methods.items()]
    plan = make_plan(studies, named, dataclasses.replace(options, draw_errors=True))
    for part in plan.parts:
        for data_set in part.data_sets:
            if data_set.shipped is None:
                raise InputError(
                    f"the gate runs no chains, and replicate {data_set.replicate} of "
                    f"{part.info.name} has no shipped reference. {data_set.error}".rstrip()
                )
    return plan


def reference_hash(line: bytes | None) -> str:
    """What a baseline keeps of a stored reference, to notice if it is replaced."""
    return digest(line)[:12]


def measure(plan: Plan) -> list[Entry]:
    """Fit every data set afresh: the gate reuses nothing."""
    compute(plan, results := Results())
    entries = []
    for part, data_set, name, record in records(plan, results):
        scores = {
            parameter: [float(f"{numbers[column]:.5g}") for column in _COLUMNS]
            for parameter, numbers in record.get("scores", {}).items()
        }
        errors = {
            parameter: [float(f"{error:.3g}") for error in numbers]
            for parameter, numbers in record.get("errors", {}).items()
        }
        place = (part.info.name, data_set.replicate, reference_hash(data_set.shipped))
        entries.append(Entry(name, *place, scores, record.get("error", ""), errors))
    return entries
