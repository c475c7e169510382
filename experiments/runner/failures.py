"""Tells the user of failed and doubtful fits, and how to see a failure again."""

import dataclasses
import shlex
from collections import Counter
from pathlib import Path

from experiments.runner.collect import records
from experiments.runner.manifest import arguments
from experiments.runner.plan import Part, Plan
from experiments.runner.user_code import Pickled
from experiments.store.messages import counted, tell
from experiments.store.results import Results

_SHOWN = 5
"""Failures that are printed in full. More would push the tables off the screen."""


def replay_command(plan: Plan, part: Part, replicate: int, method: str, out: Path | None) -> str:
    """A command where one can name the study and method, and otherwise a Python expression."""
    selected = part.selected
    options = dataclasses.replace(plan.options, replicates=None, jobs=None, scheduler=None)
    if selected.argument is None or isinstance(plan.methods[method].code, Pickled):
        cell = "".join(f", {factor}={level!r}" for factor, level in part.info.settings.items())
        return f"in Python, the data set is study.model({replicate}, seed={options.seed}{cell})"
    words = arguments([selected.argument], [plan.methods[method].text], options)
    words += ["--replay", str(replicate)]
    return shlex.join(words if out is None else [*words, "--out", str(out)])


def report_trouble(plan: Plan, results: Results, out: Path | None) -> None:
    """The first failure of each study and method, with counts; then any warnings."""
    counts: Counter[tuple[str, str]] = Counter()
    first, warned, total = {}, [], 0
    for part, data_set, method, record in records(plan, results):
        total += 1
        where = f"{method} on {part.info.key}, replicate {data_set.replicate}"
        if "error" in record:
            counts[part.info.name, method] += 1
            if (part.info.name, method) not in first:
                command = replay_command(plan, part, data_set.replicate, method, out)
                first[part.info.name, method] = (where, record["error"], command)
        elif "warnings" in record:
            warned.append(f"{where}: {record['warnings'][0]}")
    if warned:
        tell(
            f"warning: {counted(len(warned), 'fit')} came with a warning. The first is {warned[0]}"
        )
    if not counts:
        return
    tell(f"error: {counts.total():,} of {counted(total, 'fit')} failed.")
    for pair, (where, error, command) in list(first.items())[:_SHOWN]:
        others = f" (and {counts[pair] - 1:,} more)" if counts[pair] > 1 else ""
        tell(f"  {where}{others}: {error}\n    replay: {command}")
    if len(first) > _SHOWN:
        tell("  The others are in the column `error` of the run's scores.")
