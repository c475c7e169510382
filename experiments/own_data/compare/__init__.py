"""Methods against chains on one data set: the numbers, and the page."""

from experiments.own_data.compare.comparison import run_comparison
from experiments.own_data.compare.page import check_folder, write_page
from experiments.own_data.compare.tables import comparison_record, comparison_text

__all__ = ["check_folder", "comparison_record", "comparison_text", "run_comparison", "write_page"]
