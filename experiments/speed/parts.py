"""The parts of the benchmark."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from matplotlib.figure import Figure

from experiments.speed import (
    accuracy,
    growth,
    harness,
    held_out,
    peers,
    pictures,
    startup,
    textbook,
)
from experiments.speed.measurement import Results, Settings
from inla_core import InputError


@dataclass(frozen=True)
class Part:
    """A part of the benchmark.

    Attributes:
        title: Its heading.
        measure: Does the work.
        picture: Draws the results, if the part has a picture.
        by_default: Whether it runs when no part is named.
    """

    title: str
    measure: Callable[[Settings], Results]
    picture: Callable[[Results], Figure] | None = None
    by_default: bool = True


PARTS = {
    "textbook": Part("Textbook models", textbook.measure, pictures.peers_picture),
    "held-out": Part("Real models that we did not tune on", held_out.measure),
    "peers": Part("The studies' designs", peers.measure, pictures.peers_picture),
    "families": Part("Other families and links", peers.measure_families),
    "structured": Part("A smooth and a disease map", peers.measure_structured),
    "growth": Part("Growth with size", growth.measure, pictures.growth_picture),
    "growth-terms": Part("Growth of other terms", partial(growth.measure, ladders=growth.TERMS)),
    "startup": Part("Start-up", startup.measure),
    "accuracy": Part("Accuracy for cost", accuracy.measure, pictures.accuracy_picture),
    "harness": Part("The harness", harness.measure, by_default=False),
}


def chosen_parts(names: Sequence[str]) -> list[str]:
    """The named parts in the order of PARTS, or the default ones if none is named."""
    for name in names:
        if name not in PARTS:
            raise InputError(f"unknown part {name!r}. Choose from {', '.join(PARTS)}")
    return [name for name, part in PARTS.items() if (name in names if names else part.by_default)]
