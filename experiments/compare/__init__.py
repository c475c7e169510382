"""Methods against chains on one data set: the numbers, and the page."""

from experiments.compare.comparison import run_comparison
from experiments.compare.page import check_folder, write_page
from experiments.compare.tables import comparison_record, comparison_text

__all__ = ["check_folder", "comparison_record", "comparison_text", "run_comparison", "write_page"]
