"""`inla-bench effects-once`."""

from typing import Annotated

import typer


def effects_once(
    table: Annotated[
        list[int] | None,
        typer.Option(metavar="N", help="3 to 8, or 10 to 15; may be repeated. All by default."),
    ] = None,
    draws: Annotated[
        int, typer.Option(min=2, metavar="N", help="Draws of the effects for each table.")
    ] = 24,
    replicates: Annotated[
        int | None,
        typer.Option(min=2, metavar="N", help="Data sets for each draw; 6 or 10 by default."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="S", help="The seed of the data sets.")] = 0,
    jobs: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Worker processes; one for each core by default."),
    ] = None,
) -> None:
    """Measure how far the paper's tables stray if their random effects are drawn only once.

    Prints a CSV with a row for each cell: its mean, its sd over draws of the effects (spread), and
    the p-value of there being no such spread.
    """
    from experiments.runner.effects_once import measure

    found = measure(table or [], draws, replicates, seed, jobs)
    print(found.to_csv(index=False, float_format="%.4g", lineterminator="\n"), end="")
