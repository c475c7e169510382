"""What a part of the benchmark is given, and what it hands back."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

SECONDS = "CPU seconds"


@dataclass(frozen=True)
class Settings:
    repeats: int
    quick: bool = False
    """Small sizes, that try the command out and measure little."""
    chains: bool = True


@dataclass(frozen=True)
class Measurement:
    """One cell. Each `quantity` is a table, with a row for a subject and a column for a case."""

    quantity: str
    case: str
    subject: str
    value: float
    low: float | None = None
    high: float | None = None
    """With `low`, the quartiles of the repeats, unless the part's notes say otherwise."""
    repeats: int | None = None

    @classmethod
    def median(
        cls, quantity: str, case: str, subject: str, values: Sequence[float]
    ) -> "Measurement":
        low, middle, high = np.quantile(values, [0.25, 0.5, 0.75]).tolist()
        if len(values) == 1:
            return cls(quantity, case, subject, middle, repeats=1)
        return cls(quantity, case, subject, middle, low, high, len(values))


@dataclass
class Results:
    measurements: list[Measurement] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)
    """Of programs outside Python."""

    def select(self, quantity: str) -> list[Measurement]:
        return [
            measurement for measurement in self.measurements if measurement.quantity == quantity
        ]
