"""`inla-bench report`."""

import sys
from pathlib import Path
from typing import Annotated

import typer


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a finished run.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write the report's files here, and nothing else."),
    ] = None,
) -> None:
    """Print a run's tables, and write its tables, figures and page again. Nothing is refitted."""
    from experiments.report import print_tables
    from experiments.runner.reporting import rewrite_report

    data, written = rewrite_report(folder, out)
    print_tables(data)
    say_written(written)


def say_written(paths: list[Path]) -> None:
    sys.stdout.flush()
    print("\nWrote " + "\n      ".join(map(str, paths)), file=sys.stderr)
