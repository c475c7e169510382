"""A finished run's scores: writing them into a folder, and reading them back."""

import dataclasses
from pathlib import Path

import pandas as pd

from experiments.store.files import read_record
from experiments.store.folder import FORMAT, RECORDS, Folder
from experiments.store.messages import tell
from experiments.store.results import FITS, REFERENCES
from experiments.store.run_data import CURVE_TYPES, SCORE_TYPES, RunData, StudyInfo
from inla_core import InputError

SCORES, CURVES = "scores.parquet", "curves.parquet"
DATA_FILES = (FITS, REFERENCES, SCORES, CURVES)


def save_run(data: RunData, folder: Folder) -> None:
    """Replace the folder's scores and curves, and mark its run as finished."""

    def write(staging: Path) -> None:
        data.scores.to_parquet(staging / SCORES, index=False)
        data.curves.to_parquet(staging / CURVES, index=False)
        # From here until the record is complete, the tables may belong to either command.
        folder.update(finished=None)

    folder.publish(write, keep=None)
    finished = {
        "requested": list(data.requested),
        "reference": data.reference,
        "manifest": data.manifest,
        "studies": [dataclasses.asdict(study) for study in data.studies],
    }
    folder.update(finished=finished, unfinished=None)


def read_run(path: Path) -> RunData:
    """What the last command to finish in this folder gave."""
    if not (path / RECORDS["run"]).is_file():
        raise InputError(f"{path} is not the folder of a run: it has no {RECORDS['run']}")
    record = read_record(path / RECORDS["run"], "run", FORMAT)
    finished, command = record.get("finished"), record.get("unfinished")
    if not finished:
        raise InputError(f"the run in {path} has not finished. Continue it with: {command}")
    if command:
        tell(f"note: these are the results from before an unfinished command: {command}")
    try:
        studies = tuple(
            StudyInfo(**{k: tuple(v) if isinstance(v, list) else v for k, v in study.items()})  # type: ignore[arg-type]
            for study in finished["studies"]
        )
        return RunData(
            studies=studies,
            requested=tuple(finished["requested"]),
            reference=finished["reference"],
            manifest=finished["manifest"],
            scores=pd.read_parquet(path / SCORES).astype(SCORE_TYPES),
            curves=pd.read_parquet(path / CURVES).astype(CURVE_TYPES),
        )
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"the run in {path} is damaged ({error}). Running its command again rebuilds it"
        ) from error
