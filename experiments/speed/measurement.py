"""What a part of the benchmark is given, and what it hands back."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

SECONDS = "CPU seconds"


@dataclass(frozen=True)
class Settings:
    """The options of `inla-bench speed` that reach a part.

    Attributes:
        repeats: Rounds of timing.
        quick: Use small sizes, which try the command out and measure little.
        chains: Time NUTS too.
        rscript: The program that runs R, if not the Rscript on PATH.
    """

    repeats: int
    quick: bool = False
    chains: bool = True
    rscript: str | None = None


@dataclass(frozen=True)
class Measurement:
    """One cell of a table of results.

    Attributes:
        quantity: The table, such as `CPU seconds`.
        case: The column: what was fitted.
        subject: The row: who fitted it.
        value: The figure.
        low: The first quartile of the repeats, unless the part's notes say otherwise.
        high: The third quartile, likewise.
        repeats: How many values the figure is made from.
    """

    quantity: str
    case: str
    subject: str
    value: float
    low: float | None = None
    high: float | None = None
    repeats: int | None = None

    @classmethod
    def median(
        cls, quantity: str, case: str, subject: str, values: Sequence[float]
    ) -> "Measurement":
        """The cell that holds the median and the quartiles of `values`."""
        low, middle, high = np.quantile(values, [0.25, 0.5, 0.75]).tolist()
        if len(values) == 1:
            return cls(quantity, case, subject, middle, repeats=1)
        return cls(quantity, case, subject, middle, low, high, len(values))


@dataclass
class Results:
    """All that one part measured.

    Attributes:
        measurements: Its cells, in the order of its tables.
        notes: Sentences on the method, shown under the tables.
        versions: Of the programs outside Python that it timed.
    """

    measurements: list[Measurement] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)

    def select(self, quantity: str) -> list[Measurement]:
        """The cells of one table."""
        return [cell for cell in self.measurements if cell.quantity == quantity]
