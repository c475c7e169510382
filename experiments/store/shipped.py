"""The references that ship with the package: one gzipped file of JSON lines for each design."""

import gzip
from functools import cache
from pathlib import Path

from inla_core import Model
from reference_mcmc import Reference, reference_key

FOLDER = Path(__file__).parent / "references"


def read_lines(path: Path) -> dict[str, bytes]:
    """The lines of one design's file, by their references' keys. Empty if there is no file."""
    lines = gzip.decompress(path.read_bytes()).splitlines() if path.exists() else []
    return {line.split(b'"', 4)[3].decode(): line for line in lines}


def write_lines(path: Path, lines: dict[str, bytes]) -> None:
    """Add these lines to the file, keeping any that another process has added meanwhile."""
    if lines.keys() - (saved := read_lines(path)).keys():
        partial = path.with_suffix(".partial")
        partial.write_bytes(gzip.compress(b"\n".join((saved | lines).values()) + b"\n", mtime=0))
        partial.replace(path)


@cache
def shipped() -> dict[str, bytes]:
    """The stored line of every shipped reference, by key."""
    paths = sorted(FOLDER.glob("*.jsonl.gz"))
    return {key: line for path in paths for key, line in read_lines(path).items()}


def find_reference(model: Model, ess: int) -> Reference | None:
    """The shipped reference of these data and this model, if there is one."""
    line = shipped().get(reference_key(model, ess))
    return None if line is None else Reference.from_json(line)
