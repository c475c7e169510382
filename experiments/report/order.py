"""The one order of studies and methods, whatever the order of a command's arguments."""

import re
from collections.abc import Iterable

from experiments.store.run_data import StudyInfo
from experiments.studies import STUDIES
from inla_core.methods import METHODS


def _position(name: str, known: Iterable[str]) -> int:
    return [*known, name].index(name)


def _natural(name: str) -> tuple[list[str | int], str]:
    """A key under which `xi=5` comes before `xi=10`."""
    parts = re.split(r"([0-9]{1,18})", name)
    return [int(part) if odd % 2 else part for odd, part in enumerate(parts)], name


def ordered_methods(methods: Iterable[str]) -> list[str]:
    """Built-in methods from the plainest on, each before its variants, and then users' by name."""
    return sorted(set(methods), key=lambda m: (_position(m.split("(")[0], METHODS), _natural(m)))


def ordered_studies(studies: Iterable[StudyInfo]) -> list[StudyInfo]:
    """Built-in studies as `inla-bench list` has them, and then users' by name."""
    return sorted(studies, key=lambda s: (_position(s.name, STUDIES), _natural(s.name)))
