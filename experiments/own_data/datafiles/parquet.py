"""Parquet files. Typed columns stay as they are, and text is read as it is in any other file."""

from base64 import b64decode
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from experiments.own_data.datafiles import cells
from experiments.own_data.datafiles.columns import RawColumn
from experiments.own_data.datafiles.table import locate
from inla_core import InputError
from inla_core.formula.labels import arrow_series
from inla_core.limits import check_limit


def read_parquet(
    file: BinaryIO, wanted: Sequence[str], notes: list[str]
) -> list[RawColumn | pd.Series]:
    """The columns called `wanted` in an open Parquet `file`. `notes` gains what was assumed."""
    try:
        stored = pq.ParquetFile(file)
        check_limit("rows", stored.metadata.num_rows)
        names = stored.schema_arrow.names
        places = locate([cells.clean(name) for name in names], wanted, notes)
        table = stored.read(
            list(dict.fromkeys(names[k] for k in places.values())), use_threads=False
        )
        written = _written_schema(stored)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"it is not a Parquet file, or is damaged ({error})") from None
    rows = np.arange(1, table.num_rows + 1)
    return [_column(name, table[names[k]], written, names[k], rows) for name, k in places.items()]


def _written_schema(stored: pq.ParquetFile) -> pa.Schema:
    """The writer's own types. Parquet has no categories, and Arrow restores those of text."""
    encoded = (stored.metadata.metadata or {}).get(b"ARROW:schema")
    return pa.ipc.read_schema(pa.py_buffer(b64decode(encoded))) if encoded else stored.schema_arrow


def _column(
    name: str, column: pa.ChunkedArray, written: pa.Schema, own: str, rows: np.ndarray
) -> RawColumn | pd.Series:
    """The column that the file calls `own` and the formula `name`."""
    kind = written.field(own).type if own in written.names else column.type
    series = arrow_series(column, declared=True).set_axis(rows).rename(name)
    if pa.types.is_dictionary(kind):
        levels = list(series.astype("category").cat.categories)
        # A dictionary that only packs the values lists them as they first occur.
        from_pandas = b"pandas" in (written.metadata or {})
        if kind.ordered or from_pandas or levels != series.dropna().unique().tolist():
            return _category(series.astype("category"))
        if not all(isinstance(level, str) for level in levels):
            return series.astype("category")
    codes, found = series.astype(object).factorize() if series.dtype.kind in "OU" else (None, [])
    if codes is None or not all(isinstance(cell, str) for cell in found):
        return series
    return RawColumn(name, [*found, ""], codes % (len(found) + 1), rows)


def _category(series: pd.Series) -> pd.Series:
    """Declared levels keep their order. As in any file, text is cleaned and NA is missing."""
    levels = [cells.clean(level) for level in series.cat.categories]
    kept = list(dict.fromkeys(level for level in levels if level not in cells.MISSING))
    recode = np.append(pd.Index(kept, dtype=object).get_indexer(levels), -1)
    values = pd.Categorical.from_codes(recode[series.cat.codes], kept)
    return pd.Series(values, series.index, name=series.name)
