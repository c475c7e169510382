"""Measure the chosen parts, and merge each into the folder's files as soon as it is done."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from experiments.report import style
from experiments.report.terminal import show
from experiments.runner.notices import announce_compilation
from experiments.speed.measurement import Settings
from experiments.speed.parts import PARTS, chosen_parts
from experiments.speed.record import RECORD, Recorded, read_parts, record_text, stamped
from experiments.speed.rscript import find_rscript
from experiments.speed.tables import picture_name, speed_csv, speed_markdown, terminal_text
from experiments.store.files import write_whole
from experiments.store.messages import tell
from inla_core import FitWarning, InputError

_CSV, _MARKDOWN = "speed.csv", "speed.md"


def _file_names(parts: Sequence[str]) -> list[str]:
    pictures = [picture_name(name) for name in parts if PARTS[name].picture]
    return [RECORD, _CSV, _MARKDOWN, *pictures] if parts else []


def _prepare(folder: Path, names: Sequence[str]) -> None:
    """Refuse, before the work, a folder that cannot take the files or has another's in the way."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and a folder is needed")
    earlier = list(read_parts(folder))
    if unknown := [name for name in earlier if name not in PARTS]:
        raise InputError(f"{folder / RECORD} has a part {unknown[0]} that this version lacks")
    for name in _file_names(names):
        if os.path.lexists(folder / name) and name not in _file_names(earlier):
            raise InputError(
                f"{folder / name} would be overwritten, and this command did not make it. "
                "Move it, or choose another folder with --out"
            )
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write in {folder}: permission denied")


def _save(folder: Path, name: str, recorded: Recorded) -> None:
    """The record goes first: it is what marks the other files as ours."""
    merged = read_parts(folder) | {name: recorded}
    parts = {part: merged[part] for part in PARTS if part in merged}
    write_whole(folder / RECORD, record_text(parts).encode())
    write_whole(folder / _CSV, speed_csv(parts).encode())
    write_whole(folder / _MARKDOWN, speed_markdown(parts).encode())
    if draw := PARTS[name].picture:
        with style.drawing():
            write_whole(folder / picture_name(name), style.png(draw(recorded.results)))


def run_speed(names: Sequence[str], settings: Settings, folder: Path) -> list[Path]:
    """Measure parts of the benchmark, print their tables and write their files.

    Args:
        names: Keys of PARTS. With none, the default parts run.
        settings: Passed to each part.
        folder: Where the files go. Other parts that it holds are kept.

    Returns:
        The files written.
    """
    names = chosen_parts(names)
    find_rscript(settings.rscript)
    _prepare(folder, names)
    announce_compilation()
    for name in names:
        tell(f"{PARTS[name].title}:")
        with threadpool_limits(1), warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)
            results = PARTS[name].measure(settings)
        if settings.quick:
            results.notes.append("This was a quick trial at small sizes. Do not quote its figures.")
        show(terminal_text(name, results))
        _save(folder, name, stamped(name, settings, results))
    return [folder / name for name in _file_names(names)]
