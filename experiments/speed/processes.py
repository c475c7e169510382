"""Run another program to its end, and read the memory of a process."""

import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from experiments.speed.timing import one_thread_environment
from inla_core import FitError


def output_of(command: Sequence[str], what: str) -> str:
    """Run a program on one thread, and return its standard output.

    Args:
        command: The program and its arguments.
        what: What to call it in an error.

    Raises:
        FitError: If its exit status is not 0, so that a failure is never timed as a success.
    """
    done = subprocess.run(
        command, capture_output=True, text=True, errors="replace", env=one_thread_environment()
    )
    if done.returncode:
        last = done.stderr.strip().rpartition("\n")[2]
        raise FitError(f"{what} ended with status {done.returncode}. {last}".strip())
    return done.stdout


def megabytes(process: int | None = None, peak: bool = False) -> float:
    """The resident memory of a process, in millions of bytes.

    Args:
        process: Its id. The default is this process.
        peak: Give the most that it has ever held. Off Linux that is known of this process only.
    """
    process = process or os.getpid()
    # On Linux, getrusage's peak would start at that of the parent process.
    if (status := Path(f"/proc/{process}/status")).exists():
        # A process that has just ended is still listed, with no memory.
        after = status.read_text().partition("VmHWM:" if peak else "VmRSS:")[2]
        kibibytes = float(after.split()[0]) if after else 0.0
    elif peak:
        import resource

        most = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        kibibytes = most / 1024 if sys.platform == "darwin" else most
    else:
        kibibytes = float(output_of(["ps", "-o", "rss=", "-p", str(process)], "ps"))
    return kibibytes * 1024 / 1e6
