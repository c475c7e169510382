"""A user's file of methods, which the tests copy into a folder of their own.

They are for the study `binary`. Each call is logged beside the file, and the file `stall` holds up
one data set for as long as it exists.
"""

import ctypes
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from scipy import stats

from experiments.studies import STUDIES

HERE = Path(__file__).parent
SHIFT = 0.0


def replicate(model):
    responses = (STUDIES["binary"].model(number).response for number in range(12))
    return next((n for n, y in enumerate(responses) if np.array_equal(y, model.response)), None)


def rough(model):
    """Draws from NumPy's global generator, so they repeat only if the harness seeds it."""
    number = replicate(model)
    with (HERE / "calls").open("a") as log:
        print("rough", number, os.getpid(), os.getppid(), file=log)
    while number == 6 and (HERE / "stall").exists():
        time.sleep(0.05)
    centre = model.response.mean() + SHIFT
    return {name: np.random.normal(centre, 1, 200) for name in model.internal_parameters}  # noqa: NPY002


def normal(model):
    with (HERE / "calls").open("a") as log:
        print("normal", replicate(model), os.getpid(), os.getppid(), file=log)
    return dict.fromkeys(model.internal_parameters, stats.norm(model.response.mean(), 0.5))


def faulty(model):
    print("a method's chatter")
    match replicate(model):
        case 1:
            raise ZeroDivisionError("the method's own words")
        case 2:
            return dict.fromkeys(model.internal_parameters, np.array([0.0, 1.0, np.nan]))
        case 3:
            sys.exit(0)
        case 4:
            return 42
    return normal(model)


def deadly(model):
    match replicate(model):
        case 1:
            sleeper = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
            (HERE / "sleeper").write_text(str(sleeper.pid))
            # Compiled code that holds the interpreter's lock, and that no signal interrupts.
            signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
            ctypes.PyDLL(None).sleep(600)
        case 3:
            os._exit(0)
        case 4:
            os.kill(os.getpid(), signal.SIGKILL)
    return normal(model)


def threads(model):
    import numba
    from threadpoolctl import threadpool_info

    most = max(numba.config.NUMBA_NUM_THREADS, *(p["num_threads"] for p in threadpool_info()))
    return dict.fromkeys(model.internal_parameters, stats.norm(most, 1))
