"""How long a user waits for a whole process."""

import shutil
import sys
import sysconfig
import time
from functools import partial
from importlib.resources import as_file, files

from experiments.speed.measurement import Measurement, Results, Settings
from experiments.speed.processes import output_of
from experiments.speed.timing import interleaved
from experiments.store.messages import tell
from experiments.studies.toenail import FORMULA

_NOTE = (
    "From the start of the process to its end, after a first run that compiles the kernels. The "
    "fit has the default method and priors, and includes its verdict."
)


def _wall_seconds(name: str, arguments: list[str]) -> float:
    script = shutil.which("inla-bench", path=sysconfig.get_path("scripts"))
    program = [script] if script else [sys.executable, "-m", "experiments.cli"]
    started = time.perf_counter()
    output_of([*program, *arguments], name)
    return time.perf_counter() - started


def measure(settings: Settings) -> Results:
    """Time `--help` and a `fit` of toenail by the clock, each as a new process."""
    tell("startup: whole processes")
    with as_file(files("experiments") / "data" / "toenail.csv") as data:
        commands = {
            "inla-bench --help": ["--help"],
            "inla-bench fit on toenail": ["fit", str(data), FORMULA],
        }
        contenders = {name: partial(_wall_seconds, name, words) for name, words in commands.items()}
        interleaved(contenders, 1)
        times = interleaved(contenders, settings.repeats)
    medians = [Measurement.median("wall seconds", "process", *timed) for timed in times.items()]
    return Results(medians, [_NOTE])
