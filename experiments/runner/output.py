"""What fits print: passed on to the user, and kept for the error of a program that fails.

A child's output goes to a file with no name, which its supervisor copies to standard error as it
grows. So when a program that a method ran has failed, the child can read back its last words.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator

READ_BACK = "INLA_BENCH_OUTPUT"
"""Set in the environment of a child whose standard error is such a file."""
_LAST_BYTES = 400
"""About five lines: enough for a program's error, and short enough for a table of failures."""


class Relay:
    """The supervisor's end. `file` is None on Windows, where a child prints for itself."""

    def __init__(self) -> None:
        self.file = tempfile.TemporaryFile(buffering=0) if sys.platform != "win32" else None  # noqa: SIM115
        self._copied, self._lock = 0, threading.Lock()

    def copy(self, empty: bool = False) -> None:
        """Pass on what is new. The file may be emptied only while the child is idle."""
        with self._lock, contextlib.suppress(OSError, ValueError):
            while self.file and (data := os.pread(self.file.fileno(), 1 << 16, self._copied)):
                self._copied += os.write(2, data)
            if self.file and empty and self._copied:
                self.file.truncate(0)
                self._copied = self.file.seek(0)  # The child shares this position.

    def close(self) -> None:
        """Pass on the rest."""
        self.copy()
        with self._lock:
            if self.file:
                self.file.close()


@contextlib.contextmanager
def last_words() -> Iterator[None]:
    """Give a CalledProcessError the end of what its program printed, if the caller did not."""
    start = os.fstat(2).st_size if os.environ.get(READ_BACK) == str(os.getppid()) else None
    try:
        yield
    except subprocess.CalledProcessError as error:
        if start is not None and not error.stderr:
            start = max(start, os.fstat(2).st_size - _LAST_BYTES)
            error.stderr = os.pread(2, _LAST_BYTES, start)
        raise
