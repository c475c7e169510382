"""Write tables as CSV, so that text stays text and no file of the user's is replaced."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from experiments.own_data.datafiles import cells
from experiments.store.files import csv_name
from inla_core import InputError


def _as_text(cell: Any) -> Any:
    return csv_name(cell) if isinstance(cell, str) and cells.number(cell, ".") is None else cell


def csv_text(table: pd.DataFrame) -> str:
    """The table, with its index as the first columns."""
    # A user's column may be called "mean" or "rows", as the table's own are.
    flat = table.reset_index(allow_duplicates=True)
    for place, kind in enumerate(flat.dtypes):
        if kind.kind not in "iufbMm":
            flat.isetitem(place, flat.iloc[:, place].map(_as_text))
    return flat.rename(columns=_as_text).to_csv(index=False, lineterminator="\n")


def check_output(path: Path, *headers: Sequence[str]) -> None:
    """Refuse, before the work, a `path` that is unwritable, or has none of these `headers`."""
    if path.is_dir() or not path.parent.is_dir():
        cause = "it is a folder" if path.is_dir() else f"there is no folder {path.parent}"
        raise InputError(f"cannot write {path}: {cause}")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: permission denied")
    if path.is_file():
        with path.open("rb") as file:
            first = file.readline(1000).rstrip()
        ours = [csv_text(_empty(header)).rstrip().encode() for header in headers]
        if path.stat().st_size and first not in ours:
            raise InputError(
                f"{path} exists, and is not an earlier output of this kind. "
                "Choose another name, or remove it"
            )


def _empty(header: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame(columns=list(header[1:]), index=pd.Index([], name=header[0]))


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write `table` to `path` in UTF-8, with its index as the first columns."""
    path.write_text(csv_text(table), encoding="utf-8", newline="")
