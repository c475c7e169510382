"""`tables.csv`: every average of a run, and no timing, so that equal runs give equal bytes."""

import math
from collections.abc import Iterator, Sequence

from experiments.report.averages import Averages
from experiments.report.text import csv_text
from experiments.store.files import csv_name

_COLUMNS = "study,table,metric,method,parameter,value,mcse,replicates,failed,paper"


def _rows(averages: Averages) -> Iterator[list[object]]:
    study = averages.study
    for (metric, method, parameter), cell in averages.cells.items():
        yield [
            csv_name(study.name),
            "" if study.table is None else csv_name(str(study.table)),
            metric,
            csv_name(method),
            csv_name(parameter),
            f"{cell.value:z.6g}" if cell.fitted else "",
            "" if math.isnan(cell.mcse) else f"{cell.mcse:.3g}",
            cell.replicates,
            cell.failed,
            cell.paper,
        ]


def tables_csv(studies: Sequence[Averages]) -> str:
    """The text of `tables.csv`: a row for each cell of each study."""
    return csv_text([_COLUMNS.split(","), *(row for study in studies for row in _rows(study))])
