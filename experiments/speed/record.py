"""`speed.json`: every part measured so far, each with its own date, hardware and versions."""

import json
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from experiments.runner.manifest import manifest
from experiments.runner.options import Options
from experiments.speed.measurement import Measurement, Results, Settings
from experiments.store.files import read_record
from inla_core import InputError

FORMAT = 1
RECORD = "speed.json"


@dataclass(frozen=True)
class Recorded:
    """One part's results, with how they were made.

    Attributes:
        command: The command that measures this part again.
        date: In ISO form.
        hardware: The processor, cores and memory, as text.
        versions: Of Python and its packages.
        results: What was measured.
    """

    command: str
    date: str
    hardware: dict[str, str]
    versions: dict[str, str]
    results: Results


def stamped(part: str, settings: Settings, results: Results) -> Recorded:
    """The results of `part` with today's date and this machine's description."""
    words = ["inla-bench", "speed", "--part", part, "--repeats", str(settings.repeats)]
    words += ["--quick"] * settings.quick + ["--no-chains"] * (not settings.chains)
    words += ["--rscript", "RSCRIPT"] * bool(settings.rscript and results.versions)
    made = manifest(words, Options())
    date = datetime.now(UTC).date().isoformat()
    return Recorded(made["command"], date, made["hardware"], made["versions"], results)


def _recorded(fields: dict[str, Any]) -> Recorded:
    results = fields.pop("results")
    measurements = [Measurement(**cell) for cell in results.pop("measurements")]
    return Recorded(**fields, results=Results(measurements, **results))


def read_parts(folder: Path) -> dict[str, Recorded]:
    """The parts recorded in `folder`, by name. Empty if it has no record."""
    if not (path := folder / RECORD).exists():
        return {}
    record = read_record(path, "benchmark", FORMAT)
    try:
        return {name: _recorded(fields) for name, fields in record["parts"].items()}
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({error}). Remove the files named speed*") from None


def record_text(parts: dict[str, Recorded]) -> str:
    """The text of `speed.json`."""
    record = {"kind": "inla-bench benchmark", "format": FORMAT}
    record["parts"] = {name: asdict(part) for name, part in parts.items()}
    return json.dumps(record, indent=1, ensure_ascii=False) + "\n"
