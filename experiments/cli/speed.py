"""`inla-bench speed`."""

from pathlib import Path
from typing import Annotated

import typer

from experiments.cli.report import say_written


def speed(
    part: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="textbook, held-out, peers, families, structured, growth, growth-terms, startup, "
            "accuracy or harness; may be repeated. The default is all but harness, which is long.",
        ),
    ] = None,
    repeats: Annotated[
        int, typer.Option(min=1, metavar="N", help="Rounds of timing. Slow calls sit some out.")
    ] = 9,
    out: Annotated[
        Path,
        typer.Option(metavar="DIR", help="Where the files speed* go. Other parts there are kept."),
    ] = Path("results"),
    chains: Annotated[bool, typer.Option(help="Time NUTS too, which must first compile.")] = True,
    quick: Annotated[
        bool, typer.Option("--quick", help="Try the command out at small sizes.")
    ] = False,
    rscript: Annotated[
        str | None,
        typer.Option(
            metavar="PROGRAM", help="The Rscript whose packages are timed; by default that on PATH."
        ),
    ] = None,
) -> None:
    """Time our methods beside lme4, glmmTMB and NUTS, and measure growth and start-up."""
    from experiments.speed.measurement import Settings
    from experiments.speed.run import run_speed

    say_written(run_speed(part or [], Settings(repeats, quick, chains, rscript), out))
