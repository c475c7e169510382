"""`inla-bench check`."""

from pathlib import Path
from typing import Annotated

import typer

from experiments.cli.run import Jobs, TimeLimit


def check(
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[=M]",
            help="Check only NAME, or run M against NAME's baseline. Repeat it for more.",
        ),
    ] = None,
    baseline: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A baseline other than the shipped one.")
    ] = None,
    update: Annotated[
        bool, typer.Option("--update", help="Record the baseline in place of checking it.")
    ] = False,
    study: Annotated[
        list[str] | None,
        typer.Option("--study", metavar="STUDY", help="Only this study's data sets. Repeatable."),
    ] = None,
    jobs: Jobs = None,
    time_limit: TimeLimit = 600.0,
    junit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the result as JUnit XML.")
    ] = None,
) -> None:
    """Fail if a method is further from the references than its baseline, or newly fails."""
    from experiments.gate import run_gate
    from experiments.gate.baseline import SHIPPED
    from experiments.runner.options import Options

    options = Options(jobs=jobs, time_limit=time_limit)
    comparison = run_gate(baseline or SHIPPED, method or [], study or [], options, update, junit)
    if update:
        for line in comparison.changes():
            print(line)
        return
    print(comparison)
    raise typer.Exit(0 if comparison else 1)
