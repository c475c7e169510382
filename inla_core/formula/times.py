"""Dates and durations as whole steps of a series, for terms such as `ar1(date)`.

The step is the longest that every fitted time is a whole number of from the first. Months are
counted on the calendar, so that February is as long a step as March.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from inla_core.formula.labels import EXACT_INTEGERS, Labels
from inla_core.numerics.arrays import Floats, Ints

_DAY = 86_400_000
"""Times are counted in milliseconds."""
_UNITS = {"week": 7 * _DAY, "day": _DAY, "hour": 3_600_000, "minute": 60_000, "second": 1000}
_MONTH_DRIFT = 4
"""Monthly dates may differ by this many days within their months, as first working days do."""
_MEAN_MONTH = 365.25 / 12
_ENOUGH = 6
"""Fewer distinct numbers than this can look like dates by chance."""


@dataclass(frozen=True)
class Steps:
    """How times become steps.

    Attributes:
        clock: "month" for the calendar's months, "local" for the clock on the wall, on which a day
            is a day when summer time begins, or "elapsed".
        first: The reading of that clock at step 0, in months or milliseconds.
        length: The length of a step, in the same unit.
        note: All this in words, with {} for the column's name.
        dated: Whether the times are dates, and not durations.
    """

    clock: str
    first: float
    length: int
    note: str
    dated: bool

    def __call__(self, times: Labels) -> Floats:
        """Each row's step, which is not whole for a time between two steps."""
        return ((_reading(times, self.clock) - self.first) / self.length)[times.codes]

    def times(self, steps: Ints) -> pd.Index:
        """The time of each of `steps`. A month's is its first day, and a zone's hours are UTC."""
        readings = (self.first + self.length * steps).astype(np.int64)
        unit = "M8[M]" if self.clock == "month" else "M8[ms]" if self.dated else "m8[ms]"
        return pd.Index(readings.astype(unit).astype(unit[0] + "8[ms]"))


def learn_steps(times: Labels) -> Steps:
    """The steps of the fitted rows' `times`, which are dates or durations."""
    local = _reading(times, "local")
    clock = "local" if not np.ptp(local % _DAY) else "elapsed"
    length = _common_step(_reading(times, clock)) or _DAY
    if clock == "local" and times.kind == "date" and _monthly(times, length):
        clock, length = "month", _common_step(_reading(times, "month"))
        unit, size = ("year", 12) if length % 12 == 0 else ("month", 1)
    else:
        whole = ((unit, size) for unit, size in _UNITS.items() if length % size == 0)
        unit, size = next(whole, ("millisecond", 1))
    step = f"1 {unit}" if length == size else f"{length // size:,} {unit}s"
    first, start = _reading(times, clock).min(), times.names[0]
    if length == _DAY and first % _DAY == 0 and clock == "local":
        # Days keep the numbers that they have as a covariate.
        first, start = 0, "1970-01-01" if times.kind == "date" else "0 days"
    note = f"{{}} moves in steps of {step}, and step 0 is {start}."
    return Steps(clock, first, length, note, times.kind == "date")


def dates_in_disguise(times: Floats) -> str | None:
    """How whole-number `times` seem to spell dates, if they do. Their steps are then uneven."""
    times = np.unique(times)
    if len(times) < _ENOUGH or times[-1] - times[0] < len(times) or (times % 1).any():
        return None
    gaps = np.diff(times)
    for shift, example in ((1, "202401"), (100, "20240131")):
        years, months = np.divmod(times // shift, 100)
        plausible = (years >= 1800) & (years <= 2200) & (months >= 1) & (months <= 12)
        # Within one year, or for days one month, such numbers step evenly.
        if plausible.all() and np.ptp(times // 100):
            return f"dates spelled as in {example}"
    months = gaps / _MEAN_MONTH
    uneven = np.gcd.reduce(gaps.clip(max=EXACT_INTEGERS).astype(np.int64)) == 1
    if uneven and (abs(months - months.round().clip(min=1)) < _MONTH_DRIFT / _MEAN_MONTH).all():
        return "monthly dates counted in days"
    return None


def _reading(times: Labels, clock: str) -> Floats:
    days = times.numbers if clock == "elapsed" or times.local is None else times.local
    assert days is not None
    return _dates(days).astype("M8[M]").astype(float) if clock == "month" else np.round(days * _DAY)


def _dates(days: Floats) -> np.ndarray:
    return np.floor(days).astype(np.int64).astype("M8[D]")


def _common_step(readings: Floats) -> int:
    return int(np.gcd.reduce((readings - readings.min()).astype(np.int64)))


def _monthly(times: Labels, length: int) -> bool:
    """Whether the dates hold one place in their months, counted from the start or from the end."""
    dates = _dates(_reading(times, "local") / _DAY)
    months = dates.astype("M8[M]")
    if len(dates) < 2 or len(np.unique(months)) < len(dates):
        return False
    drift = min(np.ptp((dates - start).astype(int)) for start in (months, months + 1))
    return bool(drift == 0 or drift <= _MONTH_DRIFT and length == _DAY)
