"""Files that are whole or absent, and JSON records that carry their format's version."""

import json
import os
import re
from pathlib import Path
from typing import Any

from inla_core import InputError


def write_whole(path: Path, data: bytes) -> None:
    """Replace the file in one step. If this fails, the old one is untouched."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        partial.unlink(missing_ok=True)


def read_record(path: Path, kind: str, newest: int) -> dict[str, Any]:
    """The JSON object in `path`, which must be of this kind and of a format that we know."""
    try:
        record = json.loads(path.read_bytes())
        ours = record["kind"] == f"inla-bench {kind}" and isinstance(record["format"], int)
    except (ValueError, KeyError, TypeError):
        ours = False
    if not ours:
        raise InputError(f"{path} is not the record of an inla-bench {kind}, or it is damaged")
    if record["format"] > newest:
        raise InputError(
            f"{path} has format {record['format']}, and this version of inla-bench reads up to "
            f"{newest}. Upgrade inla-bench"
        )
    return record


def csv_name(text: str) -> str:
    """The text as a CSV cell. A leading apostrophe keeps a spreadsheet from running it."""
    return "'" + text if re.match(r"[\t\r\n]|\s*[=+@-]", text) else text
