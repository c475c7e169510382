"""An append-only file of checksummed lines. A line counts only if it is whole."""

import os
import time
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

_SYNC_SECONDS = 5.0
"""Between flushes to the disk. One for every batch would cost more than quick fits do."""


def _framed(content: bytes) -> bytes:
    return b"%08x %s\n" % (zlib.crc32(content), content)


class Journal:
    """Iterate to read the whole lines of the file at `path`, and `append` to add more."""

    def __init__(self, path: Path):
        self.path = path
        self.damaged = 0
        """How many lines the last reading skipped, not counting one cut short at the end."""
        self._descriptor: int | None = None
        self._synced = time.monotonic()

    def __iter__(self) -> Iterator[bytes]:
        self.damaged = 0
        if not self.path.exists():
            return
        with self.path.open("rb") as file:
            for line in file:
                if line == _framed(content := line[9:-1]):
                    yield content
                elif line.endswith(b"\n"):
                    self.damaged += 1

    def _open(self) -> int:
        """Open at the end of the last complete line, dropping what a killed run left after it."""
        with self.path.open("a+b") as file:
            file.seek(0)
            file.truncate(sum(len(line) for line in file if line.endswith(b"\n")))
        return os.open(self.path, os.O_WRONLY | os.O_APPEND | getattr(os, "O_BINARY", 0))

    def append(self, contents: Iterable[bytes]) -> None:
        """When this returns, the lines outlive the process; a few seconds on, the machine too."""
        data = memoryview(b"".join(map(_framed, contents)))
        try:
            while data:
                if self._descriptor is None:
                    self._descriptor = self._open()
                data = data[os.write(self._descriptor, data) :]
            if self._descriptor is not None and time.monotonic() - self._synced > _SYNC_SECONDS:
                os.fsync(self._descriptor)
                self._synced = time.monotonic()
        except OSError as error:
            self.close()
            raise OSError(error.errno, error.strerror, str(self.path)) from error

    def close(self) -> None:
        if self._descriptor is not None:
            descriptor, self._descriptor = self._descriptor, None
            os.close(descriptor)
