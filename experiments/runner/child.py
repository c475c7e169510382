"""The process that fits: it reads batches from its supervisor, and writes back what happens."""

import ctypes
import os
import pickle
import signal
import sys
import threading
import time
from typing import Any

from experiments.runner.tasks import Batch

_PR_SET_PDEATHSIG = 1
"""Linux's request for a signal when the parent dies: see prctl(2)."""
_WATCH_SECONDS = 0.5
"""Elsewhere a thread looks this often, so a killed run is outlived by no more than this."""


def end_with(parent: int) -> None:
    """End this process when its parent is gone, so that a killed run leaves nothing running."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    if sys.platform != "win32":
        threading.Thread(target=watch, daemon=True).start()


def serve(parent: int) -> None:
    """Fit the batches that arrive on standard input, until it closes or `parent` ends."""
    end_with(parent)
    if sys.platform == "linux":
        # Unlike a thread, the kernel can also end compiled code that holds the interpreter's lock.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
    # The pipes move aside: what a method prints goes to standard error, and it reads nothing.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr

    def emit(kind: str, value: Any) -> None:
        outgoing.write(pickle.dumps((kind, value)))
        # A result leaves with the announcement of the next step, which follows at once.
        if kind in ("step", "compiling", "done"):
            outgoing.flush()

    from experiments.runner.fitting import Fitter

    fitter = None
    try:
        while True:
            batch: Batch = pickle.load(incoming)
            fitter = fitter or Fitter(pickle.loads(batch.setup), emit)
            fitter.run(batch.jobs)
            emit("done", None)
    except (EOFError, BrokenPipeError, KeyboardInterrupt):
        os._exit(1)
