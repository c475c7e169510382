"""The built-in studies.

A new one is a file here with a tuple STUDIES, and a line below that says what kind of model it is.
"""

from experiments.studies import (
    ar1,
    areal,
    cox,
    crossed,
    few_rows,
    intercepts,
    maximal,
    minimal,
    misspecified,
    nested,
    overdispersed,
    poisson,
    remarks,
    slopes,
    smooth,
    toenail,
)
from experiments.studies.study import Study

_PAPER = {
    intercepts: "Random intercepts, binary or binomial rows",
    slopes: "Random intercepts and slopes",
    few_rows: "Two binary rows in each group",
    misspecified: "Random intercepts, with a true slope left out",
    minimal: "One binary row for each effect",
    toenail: "Random intercepts of sd 1 to 16, as in toenail",
    poisson: "Sparse counts, with an effect for each",
    ar1: "A binary series",
    remarks: "Random intercepts, binary or binomial rows",
}
_BEYOND = {
    crossed: "Crossed groups, binary rows",
    nested: "Nested groups, binary rows",
    maximal: "Crossed groups with random slopes, binary rows",
    overdispersed: "Overdispersed counts in groups",
    smooth: "A smooth trend, binary rows",
    areal: "Sparse counts on a map",
    cox: "A Cox process on a lattice",
}

STUDIES: dict[str, Study] = {
    study.name: study for module in _PAPER | _BEYOND for study in module.STUDIES
}

KINDS = {
    study.name: kind for module, kind in (_PAPER | _BEYOND).items() for study in module.STUDIES
}
"""The kind of model that each study stands for, by which a report says what method to trust."""

BEYOND = tuple(study.name for module in _BEYOND for study in module.STUDIES)
"""The studies that are not the paper's."""
