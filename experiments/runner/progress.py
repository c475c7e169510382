"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from experiments.store.messages import tell

_LOG_SECONDS = 20.0
"""Between lines in a log: a sign of life that adds little to a CI job's output."""


def _left(seconds: float | None) -> str:
    return "" if seconds is None else f"about {timedelta(seconds=round(seconds))} left"


@contextmanager
def progress(
    what: str, total: int, seconds_left: Callable[[], float | None] = lambda: None
) -> Iterator[Callable[..., None]]:
    """Gives a function that is called with the number of things just done, 1 by default."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

        columns = (what, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
        console = Console(stderr=True)
        with Progress(*columns, "{task.description}", console=console, transient=True) as bar:
            task = bar.add_task("", total=total)
            yield lambda count=1: bar.update(task, advance=count, description=_left(seconds_left()))
        return
    done, logged = 0, time.monotonic()

    def advance(count: int = 1) -> None:
        nonlocal done, logged
        done += count
        if time.monotonic() - logged > _LOG_SECONDS:
            logged = time.monotonic()
            tell(f"{what}: {done:,} of {total:,}, {_left(seconds_left())}".rstrip(", "))

    yield advance
