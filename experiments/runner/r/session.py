"""The one Rscript of this process, which starts when it is first needed and then stays up."""

import atexit
import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

from experiments.runner.r import wire
from inla_core import FitError, InputError

_GUARD = 'read line; kill -s KILL -- "-$1" 2>/dev/null; rm -rf -- "$2"'
"""A shell that waits for its input to close, as it does however this process ends, even by
SIGKILL. It then ends R with all that R has started, and removes their temporary files."""


class _Rscript:
    def __init__(self) -> None:
        if (program := shutil.which("Rscript")) is None:
            raise InputError(
                "a method in R needs Rscript on the PATH, and there is none. Install R"
            )
        self._folder = Path(tempfile.mkdtemp(prefix="inla-bench-r-"))
        script = self._folder / "serve.R"
        script.write_bytes((files(__package__) / script.name).read_bytes())
        self._process = subprocess.Popen(
            [program, str(script), str(self._folder)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"TMPDIR": str(self._folder)},
            start_new_session=True,
        )
        self._guard = None
        if sys.platform != "win32":
            command = ["/bin/sh", "-c", _GUARD, "guard", str(self._process.pid), str(self._folder)]
            self._guard = subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True)

    def ask(self, request: Mapping[str, Any]) -> dict[str, Any]:
        assert self._process.stdin and self._process.stdout
        with (self._folder / "request").open("wb") as file:
            file.writelines(wire.encode(request))
        with contextlib.suppress(OSError):
            os.write(self._process.stdin.fileno(), b"\n")
        for line in self._process.stdout:
            printed, ready, _ = line.decode(errors="replace").partition(self._folder.name)
            print(printed, end="", file=sys.stderr, flush=True)
            if ready:
                with (self._folder / "reply").open("rb") as reply:
                    return wire.decode(reply)
        raise FitError(f"R ended with exit status {self._process.wait()} before it answered")

    def close(self) -> None:
        if self._guard:
            self._guard.communicate()
        self._process.kill()
        self._process.communicate()
        shutil.rmtree(self._folder, ignore_errors=True)


class Session:
    """Asks R, and starts it again if it has ended. `seconds` is all the CPU time of its answers."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._running: _Rscript | None = None

    def ask(self, request: Mapping[str, Any]) -> dict[str, Any]:
        """R's reply: its `value` or its `error`, and its `warnings`."""
        self._running = self._running or _Rscript()
        try:
            reply = self._running.ask(request)
        except BaseException:
            self.stop()
            raise
        self.seconds += reply["seconds"].item()
        return reply

    def stop(self) -> None:
        """End R, if it is running."""
        running, self._running = self._running, None
        if running:
            running.close()


session = Session()
atexit.register(session.stop)
