"""From a finished run to its tables, figures and page.

`averages.py` averages the scores over data sets. `contents.py` gathers all that is said about
them, as plain text and pictures. Each format then only arranges and escapes that, and `write.py`
writes the files.
"""

from experiments.report.terminal import print_tables
from experiments.report.write import report_files, write_report

__all__ = ["print_tables", "report_files", "write_report"]
