"""The references that ship with the package: one gzipped file of JSON lines for each design.

`python -m experiments.library [STUDY]...` runs the chains that are missing and adds them. It can be
stopped and started again, and several copies can work at once on different designs.
"""

import gzip
import sys
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from experiments.study import Study
from inla_core import Model
from reference_mcmc import Reference, reference_key, run_reference

FOLDER = Path(__file__).parent / "references"
_SAVE_EVERY = 10


def _read(path: Path) -> dict[str, bytes]:
    lines = gzip.decompress(path.read_bytes()).splitlines() if path.exists() else []
    return {line.split(b'"', 4)[3].decode(): line for line in lines}


def _write(path: Path, lines: dict[str, bytes]) -> None:
    if lines.keys() - (saved := _read(path)).keys():
        partial = path.with_suffix(".partial")
        partial.write_bytes(gzip.compress(b"\n".join((saved | lines).values()) + b"\n", mtime=0))
        partial.replace(path)


@cache
def shipped() -> dict[str, bytes]:
    """The stored line of every shipped reference, by key."""
    paths = sorted(FOLDER.glob("*.jsonl.gz"))
    return {key: line for path in paths for key, line in _read(path).items()}


def find_reference(model: Model, ess: int) -> Reference | None:
    """The shipped reference of these data and this model, if there is one."""
    line = shipped().get(reference_key(model, ess))
    return None if line is None else Reference.from_json(line)


def fill(study: Study, replicates: Iterable[int], folder: Path = FOLDER) -> None:
    """Add the study's missing references at seed 0, saving as they come."""
    path = folder / f"{study.design}.jsonl.gz"
    lines = _read(path)
    for count, replicate in enumerate(replicates, start=1):
        model = study.model(replicate)
        if reference_key(model, study.ess) in lines:
            continue
        reference = run_reference(model, study.ess, study.design, replicate)
        lines[reference.key] = reference.to_json().encode()
        if count % _SAVE_EVERY == 0:
            _write(path, lines)
        state = "FLAGGED" if reference.flagged else "ok"
        print(
            study.name, replicate, state, reference.cpu_seconds, reference.diagnostics, flush=True
        )
    _write(path, lines)


if __name__ == "__main__":
    from experiments.studies import STUDIES

    for name in sys.argv[1:] or STUDIES:
        fill(STUDIES[name], range(STUDIES[name].replicates))
