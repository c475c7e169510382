"""From an lme4 formula and a data frame to a Model.

`syntax` and `algebra` read the text, `rows` and `scope` the data, and `design` makes the columns.
"""

from inla_core.formula.build import build_model
from inla_core.formula.source import Source

__all__ = ["Source", "build_model"]
