"""Put a run's report into a folder, beside its scores or alone."""

from pathlib import Path

from experiments.store.finished import DATA_FILES, read_run
from experiments.store.folder import RECORDS, Folder, writing
from experiments.store.run_data import RunData


def save_report(data: RunData, folder: Folder, keep: tuple[str, ...] = DATA_FILES) -> list[Path]:
    """Write the report, and remove our earlier files but for those in `keep`."""
    from experiments.report import write_report  # Matplotlib is slow to load.

    return folder.publish(lambda staging: write_report(data, staging), keep)


def rewrite_report(path: Path, out: Path | None) -> tuple[RunData, list[Path]]:
    """Write the report of the run in `path` again, there or alone in `out`."""
    if out is not None and out.resolve() != path.resolve():
        data = read_run(path)
        with writing(out, "report") as folder:
            return data, save_report(data, folder, keep=())
    if not (path / RECORDS["run"]).is_file():
        read_run(path)  # Refuses, before a lock is left in a folder that is not ours.
    with writing(path, "run") as folder:
        data = read_run(path)
        return data, save_report(data, folder)
