"""From a finished run to its tables, figures and page."""

from experiments.report.terminal import print_tables
from experiments.report.write import report_files, write_report

__all__ = ["print_tables", "report_files", "write_report"]
