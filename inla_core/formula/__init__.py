"""From an lme4 formula and a data frame to plain arrays and names. Start at `build`.

`syntax` parses the text and `algebra` expands its operators. `rows` reads the columns, `scope`
works out expressions on them, and `design` makes the matrices. `source` codes new rows alike.
"""

from inla_core.formula.algebra import TermForm
from inla_core.formula.build import read_formula
from inla_core.formula.design import INTERCEPT
from inla_core.formula.labels import Labels
from inla_core.formula.source import Source, TermColumns

__all__ = ["INTERCEPT", "Labels", "Source", "TermColumns", "TermForm", "read_formula"]
