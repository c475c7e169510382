"""A finished run's scores: writing them into a folder, and reading them back."""

import dataclasses
from pathlib import Path

import pandas as pd

from experiments.metrics import SHAPE
from experiments.store.files import read_record
from experiments.store.folder import FORMATS, RECORDS, Folder
from experiments.store.messages import tell
from experiments.store.results import FITS, REFERENCES
from experiments.store.run_data import CURVE_TYPES, SCORE_TYPES, RunData, StudyInfo
from inla_core import InputError

SCORES, CURVES, UNSCORED = "scores.parquet", "curves.parquet", "unscored.parquet"
DATA_FILES = (FITS, REFERENCES, SCORES, CURVES, UNSCORED)


def save_run(data: RunData, folder: Folder) -> None:
    """Replace the folder's scores and curves, and mark its run as finished."""

    def write(staging: Path) -> None:
        data.scores.to_parquet(staging / SCORES, index=False)
        data.curves.to_parquet(staging / CURVES, index=False)
        if data.unscored is not None:
            data.unscored.to_parquet(staging / UNSCORED, index=False)
        # From here until the record is complete, the tables may belong to either command.
        folder.update(finished=None)

    folder.publish(write, keep=None)
    finished = {
        "requested": list(data.requested),
        "reference": data.reference,
        "manifest": data.manifest,
        "studies": [dataclasses.asdict(study) for study in data.studies],
    }
    folder.update(format=FORMATS["run"], finished=finished, unfinished=None)


def _from_format_1(scores: pd.DataFrame, studies: tuple[StudyInfo, ...]) -> pd.DataFrame:
    """The truth comes from the studies. What format 1 did not work out is NaN."""
    truth = {(study.name, name): value for study in studies for name, value in study.truth.items()}
    places = zip(scores["study"], scores["parameter"], strict=True)
    known = scores.assign(truth=[truth.get(place) for place in places], settings="")
    return known.reindex(columns=list(SCORE_TYPES))


def read_run(path: Path) -> RunData:
    """What the last command to finish in this folder gave."""
    if not (path / RECORDS["run"]).is_file():
        raise InputError(f"{path} is not the folder of a run: it has no {RECORDS['run']}")
    record = read_record(path / RECORDS["run"], "run", FORMATS["run"])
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
        scores, first = pd.read_parquet(path / SCORES), record["format"] == 1
        return RunData(
            studies=studies,
            requested=tuple(finished["requested"]),
            reference=finished["reference"],
            manifest=finished["manifest"],
            scores=(_from_format_1(scores, studies) if first else scores).astype(SCORE_TYPES),
            curves=pd.read_parquet(path / CURVES).astype(CURVE_TYPES),
            unscored=pd.read_parquet(path / UNSCORED) if UNSCORED in record["files"] else None,
            absent=SHAPE if first else (),
        )
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"the run in {path} is damaged ({error}). Running its command again rebuilds it"
        ) from error
