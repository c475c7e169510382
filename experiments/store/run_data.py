"""What a finished run holds: all that its tables, figures and page are made from."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

SCORE_TYPES = {
    "study": "str",
    "replicate": "int64",
    "method": "str",
    "parameter": "str",
    "mean": "float64",
    "sd": "float64",
    "q025": "float64",
    "q975": "float64",
    "reference_mean": "float64",
    "reference_sd": "float64",
    "bias": "float64",
    "variance_ratio": "float64",
    "coverage": "float64",
    "abs_bias": "float64",
    "failed": "bool",
    "error": "str",
    "flagged": "bool",
    "seconds": "float64",
    "used": "str",
    "trusted": "boolean",
}
"""The columns of `RunData.scores`, in order."""

CURVE_TYPES = {
    "study": "str",
    "method": "str",
    "parameter": "str",
    "x": "float64",
    "density": "float64",
}
"""The columns of `RunData.curves`, in order."""

HISTOGRAM = "histogram"
"""The method in `RunData.curves` whose rows are the reference's bins."""


@dataclass(frozen=True)
class StudyInfo:
    """A study as it was run, without its code. The fields are those of `Study`."""

    name: str
    title: str
    design: str
    table: int | None
    figure: int | None
    parameters: tuple[str, ...]
    """Never empty: a study that names none has all of its model's."""
    truth: Mapping[str, float]
    chosen: tuple[str, ...]
    methods: tuple[str, ...]
    replicates: int


@dataclass(frozen=True, eq=False)
class RunData:
    """The results of a run, in the order of its studies, replicates, methods and parameters."""

    studies: tuple[StudyInfo, ...]
    requested: tuple[str, ...]
    """The STUDY arguments, such as `table2` or `paper`."""
    reference: str
    """What the fits were scored against: `mcmc` or `quadrature`."""
    manifest: dict[str, Any]
    """`command` (text), `seed`, `versions` (by package) and `hardware` (text by name)."""
    scores: pd.DataFrame
    """A row for each study, replicate, method and parameter, with the columns of SCORE_TYPES.

    Where `failed`, every number is NaN and `error` says why; elsewhere `error` is empty. A data
    set whose reference failed is failed for every method. `flagged` marks a reference that missed
    its bar, `seconds` is the warm CPU time of the fit and its marginals, `used` is the method that
    ran (`auto` names its choice), and `trusted` is the fit's verdict where one was asked for.
    """
    curves: pd.DataFrame
    """Densities on the internal scale, for figure studies only, with the columns of CURVE_TYPES.

    The method HISTOGRAM holds the reference, with `x` at equally spaced bin centres.
    """
