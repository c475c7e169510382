"""The memory of one fit, measured in a process of its own."""

import json
import pickle
import sys
import tempfile
import tracemalloc
from pathlib import Path

from experiments.speed.cases import Case
from experiments.speed.processes import megabytes, output_of

PEAK, ALLOCATED = "peak megabytes of the process", "peak megabytes allocated by the fit"


def memory_of(case: Case, method: str, warm_up: Case | None = None) -> dict[str, float]:
    """PEAK, which includes Python, its libraries and the data, and ALLOCATED, from tracemalloc.

    Args:
        case: What is fitted. Fit it here first, so that the compiler's memory is in no peak.
        method: Ours.
        warm_up: A small case of the same model, which loads the compiled code. Without it,
            ALLOCATED includes that code.
    """
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "case")).write_bytes(pickle.dumps((case, method, warm_up)))
        command = [sys.executable, "-m", __name__, str(file)]
        return json.loads(output_of(command, f"the fit of {case.name}"))


def _measure_here(case: Case, method: str, warm_up: Case | None) -> dict[str, float]:
    if warm_up:
        warm_up.fit(method)
    tracemalloc.start()
    case.fit(method)
    return {PEAK: megabytes(peak=True), ALLOCATED: tracemalloc.get_traced_memory()[1] / 1e6}


if __name__ == "__main__":
    print(json.dumps(_measure_here(*pickle.loads(Path(sys.argv[1]).read_bytes()))))
