"""The paper's side remarks on ξ and on skewness, on the data sets of Tables 1 and 9."""

from dataclasses import replace

from experiments.studies.few_rows import TABLE9
from experiments.studies.intercepts import TABLE1

_METHODS = (*(f"copula(xi={xi})" for xi in (1, 5, 10, 20)), "copula-skew", "vb")

STUDIES = tuple(
    replace(
        study,
        name=f"remarks-{study.name}",
        title=f"The threshold ξ and the skew term, on the data sets of Table {study.table}",
        methods=_METHODS,
        table=None,
    )
    for study in (TABLE1, TABLE9)
)
