"""Read a user's CSV, TSV, xlsx or Parquet file, and write tables that spreadsheets open safely."""

from experiments.own_data.datafiles.reading import DataFile, read_data
from experiments.own_data.datafiles.writing import check_output, csv_text, write_csv

__all__ = ["DataFile", "check_output", "csv_text", "read_data", "write_csv"]
