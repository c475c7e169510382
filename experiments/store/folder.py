"""A folder that one process writes at a time, and in which it touches only its own files."""

import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from experiments.store.files import read_record, write_whole
from inla_core import InputError

FORMATS = {"run": 2, "report": 1}
"""The newest format of each kind of folder. An older run keeps its own until it is continued."""
RECORDS = {"run": "run.json", "report": ".inla-bench-report.json"}
"""The name of the JSON record in each kind of folder."""
_LOCK, _STAGING = ".inla-bench.lock", ".inla-bench.partial"


class Folder:
    """`record` is the folder's JSON record, whose `files` are all that we may replace."""

    def __init__(self, path: Path, kind: str):
        self.path, self._record_path = path, path / RECORDS[kind]
        self.record: dict[str, Any] = {"kind": f"inla-bench {kind}", "format": FORMATS[kind]}
        self.record["files"] = []
        if os.path.lexists(self._record_path):
            self.record |= read_record(self._record_path, kind, FORMATS[kind])

    def update(self, **fields: Any) -> None:
        """Set these fields of the record, on disk too."""
        if fields.items() <= self.record.items() and self._record_path.exists():
            return
        text = json.dumps(self.record | fields, indent=1, ensure_ascii=False)
        write_whole(self._record_path, f"{text}\n".encode())
        self.record |= fields

    def require_free(self, names: Iterable[str]) -> None:
        """Refuse if any of these files exists and is not ours."""
        for name in names:
            in_the_way = [self.path / p for p in Path(name).parents if (self.path / p).is_file()]
            if os.path.lexists(self.path / name) and name not in self.record["files"]:
                in_the_way.append(self.path / name)
            if in_the_way:
                raise InputError(
                    f"{in_the_way[0]} would be overwritten, and this command did not make it. "
                    "Move it, or choose another folder with --out"
                )

    def claim(self, names: Iterable[str]) -> None:
        """Record files as ours before they are made, so that a kill cannot orphan one."""
        self.require_free(names := list(names))
        self.update(files=sorted({*self.record["files"], *names}))

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """An empty folder inside this one, removed afterwards."""
        staging = self.path / _STAGING
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir()
        try:
            yield staging
        finally:
            shutil.rmtree(staging, ignore_errors=True)

    def publish(self, write: Callable[[Path], object], keep: Iterable[str] | None) -> list[Path]:
        """Have `write` fill an empty folder, and move each file here once all are whole.

        Our earlier files go, but for those in `keep`; if that is None, all of them stay.
        """
        with self.staging() as staging:
            write(staging)
            made = (path for path in sorted(staging.rglob("*")) if path.is_file())
            names = [path.relative_to(staging).as_posix() for path in made]
            self.claim(names)
            for name in names:
                (self.path / name).parent.mkdir(parents=True, exist_ok=True)
                (staging / name).replace(self.path / name)
        if keep is not None:
            current = {*names, *keep}
            for name in set(self.record["files"]) - current:
                if (self.path / name).resolve().is_relative_to(self.path.resolve()):
                    (self.path / name).unlink(missing_ok=True)
            self.update(files=sorted(current))
        return [self.path / name for name in names]


@contextmanager
def writing(path: Path, kind: str) -> Iterator[Folder]:
    """Lock the folder. The system releases the lock however the process ends."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file, and a folder is needed")
    path.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path / _LOCK, blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"another inla-bench is writing {path}. Wait for it, or choose another --out"
        ) from None
    try:
        yield Folder(path, kind)
    finally:
        if kind == "report":  # Such a folder is for sharing, or for committing.
            with suppress(OSError):
                (path / _LOCK).unlink()
        lock.release()
