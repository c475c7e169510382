"""Runs a batch in a child process, and turns a hang or a crash into the failure of one fit."""

import contextlib
import json
import math
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace
from typing import IO, cast

from experiments.runner.output import READ_BACK, Relay
from experiments.runner.tasks import Batch, Job, Outcome, Record, Step

_ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "BLIS_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMBA_NUM_THREADS",
        "NUMEXPR_NUM_THREADS",
        "RAYON_NUM_THREADS",
    ),
    "1",
)
"""Each child has one core, so its libraries must not start threads of their own."""
_START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "from experiments.runner.child import serve; serve(int(sys.argv[2]))"
)
_TICK = 0.1
"""Seconds between looks at a child, and so the precision of a time limit."""
_IDLE_SECONDS = 600.0
"""A child whose client vanished from a cluster ends after this long."""
_FROM_OUTSIDE = ("SIGKILL", "SIGTERM", "SIGHUP")
"""Signals that an operator or a queueing system may have sent, through no fault of the fit."""


class Child:
    """A process that fits, and a thread that ends it when its step outlasts the limit."""

    def __init__(self) -> None:
        self._relay = Relay()
        # Its own session keeps Ctrl-C from it, and lets us end the programs that a method starts.
        self.process = subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-c",
                _START,
                json.dumps(sys.path, default=str),
                str(os.getpid()),
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._relay.file,
            env=os.environ | _ONE_THREAD | {READ_BACK: str(self._relay.file and os.getpid())},
            start_new_session=True,
        )
        self._input = cast(IO[bytes], self.process.stdin)
        self._output = cast(IO[bytes], self.process.stdout)
        self.step = Step((), "starting a worker", once=True)
        self.timed_out = False
        self._paused = False
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()

    def _watch(self) -> None:
        # Ticks are counted in place of reading a clock, so that a suspended run times nothing out.
        step, spent = self.step, 0.0
        while self.process.poll() is None and not self.timed_out:
            time.sleep(_TICK)
            self._relay.copy()
            if self.step is not step:
                step, spent = self.step, 0.0
            elif not self._paused:
                spent += _TICK
                self.timed_out = spent >= step.limit
        self._kill()

    def _kill(self) -> None:
        with contextlib.suppress(OSError):
            if sys.platform == "win32":
                self.process.kill()
            else:
                os.killpg(self.process.pid, signal.SIGKILL)

    def close(self) -> None:
        if self.process.poll() is None:
            self._kill()
        self.process.wait()
        self._relay.close()
        for pipe in (self._input, self._output):
            with contextlib.suppress(OSError):
                pipe.close()

    def run(self, batch: Batch, outcome: Outcome) -> bool:
        """Add the batch's results to `outcome`. False if the process ended first, in `step`."""
        self.step, began = Step((), "starting a worker", once=True), time.perf_counter()
        try:
            pickle.dump(batch, self._input)
            self._input.flush()
            while True:
                kind, value = pickle.load(self._output)
                if kind in ("step", "done"):
                    now = time.perf_counter()
                    outcome.seconds += 0.0 if self.step.once else now - began
                    self.step, began = value or Step((), "waiting", _IDLE_SECONDS), now
                    if kind == "done":
                        self._relay.copy(empty=True)
                        return True
                elif kind == "compiling":
                    self._paused = value
                else:
                    outcome.take(kind, value)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(5)
            self.close()
            outcome.seconds += time.perf_counter() - began
            return False

    def ending(self) -> str:
        """A signal's name, or the exit status."""
        status = self.process.returncode
        with contextlib.suppress(ValueError):
            return signal.Signals(-status).name
        return f"exit status {status}"


children: dict[tuple[str, int], Child] = {}
"""By run and thread: a Dask worker may have several of each."""


_released: set[str] = set()
"""The runs that are over. A batch of theirs that is still in flight must start no new child."""
_children_lock = threading.Lock()


def _child(run: str) -> Child | None:
    """This thread's child for the run, started if need be. None once the run is over."""
    key = (run, threading.get_ident())
    with _children_lock:
        if key in children and children[key].process.poll() is not None:
            children.pop(key).close()
        if key not in children and run not in _released:
            children[key] = Child()
        return children.get(key)


def release(run: str) -> None:
    """End this process's children for one run."""
    with _children_lock:
        _released.add(run)
        for key in [key for key in children if key[0] == run]:
            children.pop(key).close()


def _remaining(jobs: tuple[Job, ...], outcome: Outcome) -> tuple[Job, ...]:
    left = (
        job._replace(
            fits=tuple(fit for fit in job.fits if fit.key not in outcome.fits),
            reference=outcome.references.get(job.reference_key, job.reference),
        )
        for job in jobs
    )
    return tuple(job for job in left if job.fits)


def supervise(batch: Batch) -> Outcome:
    """Every fit of the batch gets a record, whatever its method does."""
    outcome = Outcome([job.data_key for job in batch.jobs])
    tried_again: set[tuple[str, ...]] = set()
    while batch.jobs and (child := _child(batch.run)) and not child.run(batch, outcome):
        step, ending = child.step, child.ending()
        failure: Record = {"error": f"{step.what} ended its worker with {ending}"}
        if step.shared:
            failure["shared"] = True
        if child.timed_out and step.fits and math.isfinite(step.limit):
            error = f"{step.what} passed the time limit of {step.limit:g} s"
            failure = {"error": error, "time_limit": step.limit}
        elif ending in _FROM_OUTSIDE and step.fits not in tried_again:
            # An operator or a queueing system may have sent it, so the fit gets one more try.
            tried_again.add(step.fits)
            outcome.notes.append(f"a worker got {ending} during {step.what}, which was tried again")
            failure = {}
        elif not step.fits:
            outcome.refusal = f"a worker ended with {ending} before it could fit anything"
            break
        for key in step.fits if failure else ():
            outcome.fits.setdefault(key, dict(failure))
        batch = replace(batch, jobs=_remaining(batch.jobs, outcome))
    return outcome
