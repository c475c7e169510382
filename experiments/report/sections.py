"""The parts that a report is put together from, beside its studies' own tables."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from experiments.report.layout import Listing
from experiments.store.run_data import StudyInfo

Thing = TypeVar("Thing")


@dataclass(frozen=True)
class Picture:
    """A picture of the report.

    Attributes:
        path: Its file, relative to the run's folder.
        title: Its heading, and its text for a reader who cannot see it.
        caption: How to read it.
        png: The image.
    """

    path: str
    title: str
    caption: str
    png: bytes


@dataclass(frozen=True)
class Section:
    """A heading, with paragraphs and tables. Its pictures, if any, go one with each table."""

    heading: str
    paragraphs: tuple[str, ...]
    pictures: tuple[Picture, ...] = ()
    listings: tuple[Listing, ...] = ()


def by_study(cells: Iterable[Thing], info: Callable[[Thing], StudyInfo]) -> list[Sequence[Thing]]:
    """The cells of each study together. A study without factors is one cell."""
    groups: dict[str, list[Thing]] = {}
    for cell in cells:
        groups.setdefault(info(cell).name, []).append(cell)
    return list(groups.values())
