"""A baseline: how far each method was from the reference, on each data set of the gate."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from experiments.store.files import read_record, write_whole
from inla_core import InputError

FORMAT = 2
SHIPPED = Path(__file__).with_name("baseline.json")
METRICS = ("bias", "variance_ratio", "coverage", "wasserstein", "tail")
_FORMAT_1_METRICS = 3
"""Format 1 had the first three. Its fits keep just those until they are recorded again."""


@dataclass(frozen=True)
class Entry:
    """One fit. It has `scores`, the METRICS of each parameter, or else an `error`."""

    name: str
    study: str
    replicate: int
    reference: str
    """A hash of the reference, and so of the data and the model."""
    scores: Mapping[str, list[float]]
    error: str = ""
    mcse: Mapping[str, list[float]] = field(default_factory=dict)
    """The Monte Carlo errors of the scores, for each parameter that was given as draws."""


@dataclass(frozen=True)
class Baseline:
    methods: Mapping[str, str]
    """The method that was run under each name."""
    entries: tuple[Entry, ...]

    @classmethod
    def read(cls, path: Path) -> "Baseline":
        """Raises InputError if the file is missing, damaged or of a later format."""
        if not path.is_file():
            raise InputError(f"there is no baseline {path}. Record one with --update")
        record = read_record(path, "baseline", FORMAT)
        try:
            entries = tuple(Entry(**entry) for entry in record["fits"])
            methods = {name: str(record["methods"][name]) for name in record["methods"]}
            whole = {entry.name for entry in entries} == set(methods) and all(map(_whole, entries))
        except (KeyError, TypeError, AttributeError):
            whole = False
        if not whole or not entries:
            raise InputError(f"the baseline {path} is damaged. Remove it, and record it again")
        return cls(methods, entries)

    def write(self, path: Path) -> None:
        """One line to a fit, so that a diff shows which fits moved."""
        head = {"kind": "inla-bench baseline", "format": FORMAT, "methods": self.methods}
        fits = ",\n".join(_line(entry) for entry in self.entries)
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, f'{json.dumps(head)[:-1]}, "fits": [\n{fits}\n]}}\n'.encode())


def _line(entry: Entry) -> str:
    fields = {name: value for name, value in vars(entry).items() if value or name != "mcse"}
    return json.dumps(fields, separators=(",", ":"))


def _whole(entry: Entry) -> bool:
    numbers = all(
        len(values) in (_FORMAT_1_METRICS, len(METRICS))
        and all(isinstance(value, int | float) for value in values)
        for values in (*entry.scores.values(), *entry.mcse.values())
    )
    placed = isinstance(entry.study, str) and isinstance(entry.replicate, int)
    return numbers and placed and bool(entry.scores) != bool(entry.error)
