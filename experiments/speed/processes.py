"""Run a program to its end, on one thread."""

import subprocess
from collections.abc import Sequence

from experiments.speed.timing import one_thread_environment
from inla_core import FitError


def output_of(command: Sequence[str], what: str) -> str:
    """A failure is never timed as a success."""
    done = subprocess.run(
        command, capture_output=True, text=True, errors="replace", env=one_thread_environment()
    )
    if done.returncode:
        last = done.stderr.strip().rpartition("\n")[2]
        raise FitError(f"{what} ended with status {done.returncode}. {last}".strip())
    return done.stdout
