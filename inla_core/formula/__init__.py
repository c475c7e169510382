"""From an lme4 formula and a data frame to plain arrays and names.

`syntax` and `algebra` read the text, `rows` and `scope` the data, and `design` makes the columns.
"""

from inla_core.formula.build import TermColumns, read_formula
from inla_core.formula.design import INTERCEPT
from inla_core.formula.source import Source

__all__ = ["INTERCEPT", "Source", "TermColumns", "read_formula"]
