"""What a finished run holds: all that its tables, figures and page are made from."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from experiments.studies.study import Settings, settings_text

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
    "wasserstein": "float64",
    "tail": "float64",
    "truth": "float64",
    "truth_rank": "float64",
    "reference_rank": "float64",
    "settings": "str",
}
"""The columns of `RunData.scores`, in order. One for each factor follows them."""

RESERVED_COLUMNS = {
    *SCORE_TYPES,
    *("seed", "table", "metric", "value", "mcse", "replicates", "paper"),
    *("against", "pairs", "p_value", "passed"),
}
"""The columns of the scores and of the report's CSV files. No factor may be named as one is."""

UNSCORED_TYPES = {
    name: SCORE_TYPES[name]
    for name in ("study", "settings", "replicate", "parameter", "reference_mean")
}
"""The columns of `RunData.unscored`, in order."""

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
    """A study or one of its cells, as it was run. The first fields are those of `Study`."""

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
    settings: Settings = field(default_factory=dict)
    """The cell: a level of each factor. Empty in a study without factors."""
    drawn: tuple[str, ...] = ()
    """The scored parameters whose truth is drawn anew for each data set, and is not in `truth`."""
    labelled: Mapping[str, str] = field(default_factory=dict)
    """What ran under each label that the user gave."""

    @property
    def key(self) -> str:
        """Its name, with its cell if it is one: no two of a run have the same."""
        return f"{self.name} ({settings_text(self.settings)})" if self.settings else self.name


def factor_names(studies: Iterable[StudyInfo]) -> list[str]:
    """The factors of all these studies, each once, in the order that they were declared."""
    return list(dict.fromkeys(factor for study in studies for factor in study.settings))


@dataclass(frozen=True, eq=False)
class RunData:
    """The results of a run, in the order of its studies, replicates, methods and parameters."""

    studies: tuple[StudyInfo, ...]
    requested: tuple[str, ...]
    """The STUDY arguments, such as `table2` or `paper`."""
    reference: str
    """What the fits were scored against: `mcmc`, `quadrature` or `none`."""
    manifest: dict[str, Any]
    """`command` (text), `seed`, `versions` (by package) and `hardware` (text by name)."""
    scores: pd.DataFrame
    """A row for each study, replicate, method and parameter, with the columns of SCORE_TYPES.

    Where `failed`, every number but `truth` is NaN and `error` says why; elsewhere `error` is
    empty. A data set whose reference failed is failed for every method. `flagged` marks a reference
    that missed its bar, `seconds` is the warm CPU time of the fit and its marginals, `used` is the
    method that ran (`auto` names its choice), and `trusted` is the fit's verdict where one was
    asked for.
    """
    curves: pd.DataFrame
    """Densities on the internal scale, for figure studies only, with the columns of CURVE_TYPES.

    The method HISTOGRAM holds the reference, with `x` at equally spaced bin centres.
    """
    unscored: pd.DataFrame | None = None
    """The reference's means where every method failed, with the columns of UNSCORED_TYPES."""
    absent: tuple[str, ...] = ()
    """The metrics that the version which made this run did not work out. Their columns are NaN."""
