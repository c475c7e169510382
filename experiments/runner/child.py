"""The process that fits: it reads batches from its supervisor, and writes back what happens."""

import ctypes
import os
import pickle
import signal
import sys
from typing import Any

from experiments.runner.supervisor import end_with
from experiments.runner.tasks import Batch

_PR_SET_PDEATHSIG = 1


def serve(parent: int) -> None:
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
