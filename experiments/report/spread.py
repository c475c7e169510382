"""How a metric varies over a study's data sets, as small box plots for the page."""

from dataclasses import dataclass

from experiments.metrics import IDEAL
from experiments.report.averages import Averages, Cell
from experiments.report.layout import TITLES, number


@dataclass(frozen=True)
class Box:
    """One box plot.

    Attributes:
        places: The five quantiles and then the ideal value, from 0 to 100 along the column's scale.
        low: The lowest quantile, as text.
        high: The highest.
    """

    places: tuple[int, ...]
    low: str
    high: str


@dataclass(frozen=True)
class SpreadPanel:
    """One metric's box plots: for each method, a box for each parameter that has a spread."""

    title: str
    rows: dict[str, list[Box | None]]


def _column(metric: str, cells: list[Cell]) -> list[Box | None]:
    """The methods of one parameter share a scale."""
    values = [IDEAL[metric], *(value for cell in cells for value in cell.spread)]
    low, span = min(values), max(values) - min(values)

    def box(spread: tuple[float, ...]) -> Box:
        places = (round(100 * (v - low) / span) if span else 50 for v in (*spread, IDEAL[metric]))
        return Box(tuple(places), number(metric, spread[0], 2), number(metric, spread[-1], 2))

    return [box(cell.spread) if cell.spread else None for cell in cells]


def spread_panels(averages: Averages) -> list[SpreadPanel]:
    """A panel for each metric that has an ideal value. None for a study of one data set."""
    panels = []
    for metric in (m for m in IDEAL if m in averages.metrics and averages.replicates > 1):
        columns = [
            _column(metric, [averages.cells[metric, method, name] for method in averages.methods])
            for name in averages.study.parameters
        ]
        rows = {m: [column[row] for column in columns] for row, m in enumerate(averages.methods)}
        panels.append(SpreadPanel(TITLES[metric], rows))
    return panels
