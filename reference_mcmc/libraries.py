"""Import PyMC, nutpie and ArviZ, with a cache directory that this process has to itself."""

import atexit
import os
import shlex
import shutil
import sys
import tempfile
import warnings
from contextlib import suppress
from functools import cache
from unittest import mock

from filelock import FileLock, Timeout
from platformdirs import user_cache_path

_SLOTS = 1024
"""The most processes of one user that keep what they compile. Any more compile afresh."""
_held_locks: list[FileLock] = []


def _compile_directory() -> str:
    """A directory that no other running process has, and that a later one can reuse."""
    with suppress(OSError):
        root = user_cache_path("inla-bench", ensure_exists=True)
        for slot in range(_SLOTS):
            lock = FileLock(root / f"pytensor-{slot}.lock", blocking=False, thread_local=False)
            with suppress(Timeout):
                lock.acquire()
                _held_locks.append(lock)
                (kept := root / f"pytensor-{slot}").mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=kept).close()
                return str(kept)
    directory = tempfile.mkdtemp(prefix="inla-bench-")
    atexit.register(shutil.rmtree, directory, ignore_errors=True)
    return directory


@cache
def load_libraries() -> None:
    """Import the three libraries, without their notices about features that are not used."""
    directory, flags = _compile_directory(), os.environ.get("PYTENSOR_FLAGS", "")
    if "pytensor" not in sys.modules:
        # PyTensor splits its flags as a shell does.
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={shlex.quote(directory)},{flags}"
    try:
        with warnings.catch_warnings(action="ignore"):
            # ArviZ 0.23 writes the date to the user's cache as it is imported. That fails where
            # the cache cannot be written, and when two workers do it at once.
            with mock.patch("platformdirs.user_cache_dir", return_value=directory):
                import arviz  # noqa: F401
            import nutpie  # noqa: F401
            import pymc  # noqa: F401
    finally:
        os.environ["PYTENSOR_FLAGS"] = flags
