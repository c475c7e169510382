"""Parquet files. Typed columns stay as they are, and text is read as it is in any other file."""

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
from inla_core.limits import check_limit


def read_parquet(
    file: BinaryIO, wanted: Sequence[str], notes: list[str]
) -> list[RawColumn | pd.Series]:
    """The columns called `wanted` in an open Parquet `file`. `notes` gains what was assumed."""
    try:
        stored = pq.ParquetFile(file)
        check_limit("rows", stored.metadata.num_rows)
        names = stored.schema_arrow.names
        chosen = [names[k] for k in locate([cells.clean(name) for name in names], wanted, notes)]
        table = stored.read(list(dict.fromkeys(chosen)), use_threads=False)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"it is not a Parquet file, or is damaged ({error})") from None
    rows = np.arange(1, table.num_rows + 1)
    columns: list[RawColumn | pd.Series] = []
    for name, own in zip(wanted, chosen, strict=True):
        column = table[own].to_pandas(integer_object_nulls=True)
        if pa.types.is_string(table[own].type) or pa.types.is_large_string(table[own].type):
            codes, texts = column.fillna("").factorize()
            columns.append(RawColumn(name, texts.tolist(), codes, rows))
        else:
            columns.append(column.set_axis(rows))
    return columns
