"""What the paper printed, and when one of our values differs from it by more than chance."""

import csv
import math
from functools import cache
from importlib.resources import files

from scipy.special import ndtr, stdtrit

CITATION = "Ferkingstad and Rue (2015), Electronic Journal of Statistics 9(2), 2706–2731"

TIMES = {
    "laplace": (1.70, 2.25, 2.39, 2.43, 2.56, 3.41),
    "copula": (1.77, 2.58, 2.69, 2.74, 2.86, 3.89),
}
"""The paper's Table 2, in seconds of R-INLA on its authors' machine."""

_STANDARD_ERRORS = 3
"""Among the paper's 938 cells, chance alone then marks two or three."""

_ROUNDING = 0.0005
"""The paper prints three decimals."""

RULE = (
    f"A cell is marked where it differs from the paper's by more than {_STANDARD_ERRORS} standard "
    f"errors of the difference, plus {_ROUNDING} for the paper's rounding. The paper gives no "
    "errors, so its own is taken to be our spread over data sets at its number of them (1,000 in "
    "Table 1, 200 elsewhere). With few data sets the factor widens as Student's t does, and with "
    "one nothing is marked. Chance alone marks about 1 cell in "
    f"{1 / (2 * ndtr(-_STANDARD_ERRORS)):.0f}."
)


@cache
def _printed() -> dict[tuple[int, str, str, str], str]:
    text = (files("experiments") / "data" / "paper_tables.csv").read_text(encoding="utf-8")
    return {
        (int(row["table"]), row["metric"], row["method"], row["parameter"]): row["value"]
        for row in csv.DictReader(text.splitlines())
    }


def printed(table: int | None, metric: str, method: str, parameter: str) -> str:
    """A cell of the paper with its digits as printed, or an empty string."""
    return "" if table is None else _printed().get((table, metric, method, parameter), "")


def data_sets(table: int) -> int:
    """How many data sets the paper's averages in a table are over."""
    return 1000 if table == 1 else 200


def differs(
    table: int, theirs: float, ours: float, mcse: float, count: int, spread: float = 0.0
) -> bool:
    """Whether our average differs from the paper's by RULE.

    Args:
        table: The paper's table, which says how many data sets its own average is over.
        theirs: The printed value.
        ours: Our average.
        mcse: Its Monte Carlo standard error.
        count: How many data sets it is over.
        spread: The sd of any further error in the paper's average.
    """
    if count == 0:
        return False
    if not math.isfinite(ours):
        return True
    if mcse == 0:
        return abs(ours - theirs) > _ROUNDING
    if count == 1:
        return False
    error = math.hypot(mcse * math.sqrt(1 + count / data_sets(table)), spread)
    factor = stdtrit(count - 1, ndtr(_STANDARD_ERRORS))
    return bool(abs(ours - theirs) > factor * error + _ROUNDING)
