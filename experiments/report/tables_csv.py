"""`tables.csv`: every average of a run, and no timing, so that equal runs give equal bytes."""

import math
from collections.abc import Callable, Iterator, Sequence

from experiments.report.averages import Averages, Cell
from experiments.report.text import csv_text
from experiments.store.files import csv_name
from experiments.store.run_data import factor_names

_COLUMNS = "study,table,metric,method,parameter,value,mcse,replicates,failed,paper"


def estimate_fields(cell: Cell) -> tuple[str, str]:
    """The columns `value` and `mcse`."""
    value = f"{cell.value:z.6g}" if cell.fitted else ""
    return value, "" if math.isnan(cell.mcse) else f"{cell.mcse:.3g}"


def with_factors(
    columns: str, studies: Sequence[Averages], rows: Callable[[Averages], Iterator[list[object]]]
) -> str:
    """A CSV file of each study's `rows`, with a further column for each factor of the run."""
    factors = factor_names(averages.study for averages in studies)
    lines: list[Sequence[object]] = [[*columns.split(","), *factors]]
    for averages in studies:
        levels = [averages.study.settings.get(factor, "") for factor in factors]
        cell = [csv_name(level) if isinstance(level, str) else level for level in levels]
        lines += [row + cell for row in rows(averages)]
    return csv_text(lines)


def _rows(averages: Averages) -> Iterator[list[object]]:
    study = averages.study
    place = csv_name(study.name), "" if study.table is None else csv_name(str(study.table))
    for (metric, method, parameter), cell in averages.cells.items():
        names = *place, metric, csv_name(method), csv_name(parameter)
        yield [*names, *estimate_fields(cell), cell.replicates, cell.failed, cell.paper]


def tables_csv(studies: Sequence[Averages]) -> str:
    """The text of `tables.csv`: a row for each cell of each study."""
    return with_factors(_COLUMNS, studies, _rows)
