"""Table 2: the times of Table 1's fits. They differ between runs, so they have their own file."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from experiments.report import paper
from experiments.report.averages import Averages
from experiments.report.layout import Listing
from experiments.report.text import csv_text, significant
from experiments.store.files import csv_name

_PLAIN = "laplace"
_MEAN = 3
"""The place of the mean in `Times.seconds`."""


@dataclass(frozen=True)
class Times:
    """One row of Table 2.

    Attributes:
        source: `run` or `paper`.
        method: What was timed.
        fits: How many fits.
        seconds: The minimum, first quartile, median, mean, third quartile and maximum.
        ratio: Of the mean to that of `laplace` from the same source.
    """

    source: str
    method: str
    fits: int
    seconds: tuple[float, ...]
    ratio: float | None


def _with_ratios(source: str, rows: dict[str, tuple[int, tuple[float, ...]]]) -> list[Times]:
    plain = rows[_PLAIN][1][_MEAN] if _PLAIN in rows else 0.0
    return [
        Times(source, method, fits, seconds, seconds[_MEAN] / plain if plain else None)
        for method, (fits, seconds) in rows.items()
    ]


def times(studies: Sequence[Averages]) -> list[Times]:
    """Ours and then the paper's. Empty for a run without Table 1."""
    averages = next((averages for averages in studies if averages.study.table == 1), None)
    if averages is None:
        return []
    fits, ours = averages.fits[~averages.fits["failed"]], {}
    for method in averages.methods:
        seconds = fits.loc[fits["method"] == method, "seconds"].to_numpy(float)
        if len(seconds):
            quartiles = np.quantile(seconds, [0, 0.25, 0.5, 0.75, 1])
            ours[method] = len(seconds), tuple(np.insert(quartiles, _MEAN, seconds.mean()).tolist())
    theirs = {method: (1000, tuple(seconds)) for method, seconds in paper.TIMES.items()}
    return _with_ratios("run", ours) + _with_ratios("paper", theirs)


def times_csv(rows: Sequence[Times]) -> str:
    """The text of `table2.csv`, in seconds."""
    header = ["source", "method", "fits", "min", "q25", "median", "mean", "q75", "max", "ratio"]
    body = (
        [row.source, csv_name(row.method), row.fits]
        + ["" if value is None else f"{value:.4g}" for value in (*row.seconds, row.ratio)]
        for row in rows
    )
    return csv_text([header, *body])


def times_listing(rows: Sequence[Times]) -> Listing:
    """Table 2 as it is shown, in milliseconds."""
    return Listing(
        heading="Table 2. The times of Table 1's fits, in milliseconds",
        header=("method", "fits", "min", "1st qu.", "median", "mean", "3rd qu.", "max", "ratio"),
        rows=tuple(
            (
                row.method + (" (paper)" if row.source == "paper" else ""),
                f"{row.fits:,}",
                *(significant(1000 * seconds) for seconds in row.seconds),
                "" if row.ratio is None else f"{row.ratio:.2f}",
            )
            for row in rows
        ),
        note=(
            "Ours are warm CPU times of the fit alone, without failed fits. The ratio is of the "
            "mean to that of laplace, which goes first on each data set and is a little slower "
            "for it. inla-bench speed alternates laplace and copula. The paper timed R-INLA on its "
            "authors' machine, so only its ratio is comparable."
        ),
    )
