"""The built-in studies. A new one is a file here with a tuple STUDIES, and a line below."""

from experiments.studies import (
    ar1,
    crossed,
    few_rows,
    intercepts,
    minimal,
    misspecified,
    poisson,
    remarks,
    slopes,
    toenail,
)
from experiments.studies.study import Study

STUDIES: dict[str, Study] = {
    study.name: study
    for module in (
        intercepts,
        slopes,
        few_rows,
        misspecified,
        minimal,
        toenail,
        poisson,
        ar1,
        remarks,
        crossed,
    )
    for study in module.STUDIES
}
