"""The parts of the benchmark."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure

from experiments.speed import accuracy, growth, peers, pictures, startup
from experiments.speed.measurement import Measurement, Results, Settings
from inla_core import InputError


@dataclass(frozen=True)
class Part:
    title: str
    measure: Callable[[Settings], Results]
    picture: Callable[[Results], Figure] | None = None
    by_default: bool = True


def _harness(settings: Settings) -> Results:
    from experiments.speed.harness import harness_ratios

    chains, fits = (8, 40) if settings.quick else (200, 10_000)
    chains *= settings.chains
    ratios = harness_ratios(chains, fits)
    note = (
        f"Table 1's study with {chains:,} fresh references, and with {fits:,} fits against stored "
        "ones. A speedup is two workers' throughput over one's, and a steady one leaves out their "
        "start. Memory growth is a worker's size late in a run over its size early on. Overhead "
        "is one worker's whole time over the fits' own, less 1."
    )
    cells = ((name.replace("_", " ").split(" ", 1), value) for name, value in ratios.items())
    return Results([Measurement("harness", case, what, x) for (case, what), x in cells], [note])


PARTS = {
    "peers": Part("Beside the peers", peers.measure, pictures.peers_picture),
    "growth": Part("Growth with size", growth.measure, pictures.growth_picture),
    "startup": Part("Start-up", startup.measure),
    "accuracy": Part("Accuracy for cost", accuracy.measure, pictures.accuracy_picture),
    "harness": Part("The harness", _harness, by_default=False),
}


def chosen_parts(names: Sequence[str]) -> list[str]:
    for name in names:
        if name not in PARTS:
            raise InputError(f"unknown part {name!r}. Choose from {', '.join(PARTS)}")
    return [name for name, part in PARTS.items() if (name in names if names else part.by_default)]
