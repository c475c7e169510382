"""The fits and references made so far, each under the key of what made it."""

import json
import sys
from array import array
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from experiments.store.journal import Journal
from experiments.store.messages import counted, tell

FITS, REFERENCES = "fits.log", "references.log"

Record = dict[str, Any]
"""The result of one fit, as it is stored. docs/formats.md lists its fields."""

Slot = tuple[str, int, str]
"""A study, a replicate and a method."""


def _compact(record: Record) -> Record:
    """The record with its scores in arrays, which take a third of the room of lists of floats."""
    if "scores" not in record:
        return record
    scores = {sys.intern(name): array("d", row) for name, row in record["scores"].items()}
    return {sys.intern(field): value for field, value in record.items()} | {"scores": scores}


class Results:
    """In memory, and in the journals of `folder` if there is one."""

    def __init__(self, folder: Path | None = None):
        self.fits: dict[str, Record] = {}
        self.references: dict[str, bytes] = {}
        self.slots: set[Slot] = set()
        """Where there has been a result, under any key."""
        self._journals: dict[str, Journal] = {}
        if folder is not None:
            self._read(folder)

    def _read(self, folder: Path) -> None:
        self._journals = {name: Journal(folder / name) for name in (FITS, REFERENCES)}
        for line in self._journals[FITS]:
            record = json.loads(line)
            self.slots.add((record.pop("study"), record.pop("replicate"), record.pop("method")))
            key = record.pop("key")
            self.fits[key] = _compact(record)
        for line in self._journals[REFERENCES]:
            self.references[line.split(b'"', 4)[3].decode()] = line
        for journal in self._journals.values():
            if journal.damaged:
                tell(
                    f"note: {journal.path} has {counted(journal.damaged, 'damaged line')}, ignored"
                )

    def add(
        self, fits: Iterable[tuple[str, Slot, Record]], references: Mapping[str, bytes]
    ) -> None:
        """Keep fits, each as its key, slot and record, and references by their keys."""
        fits = list(fits)
        if self._journals:
            self._journals[REFERENCES].append(references.values())
            self._journals[FITS].append(
                json.dumps(
                    {"key": key, "study": study, "replicate": replicate, "method": method} | record,
                    separators=(",", ":"),
                ).encode()
                for key, (study, replicate, method), record in fits
            )
        self.references |= references
        self.fits |= {key: _compact(record) for key, _, record in fits}

    def close(self) -> None:
        for journal in self._journals.values():
            journal.close()
