"""Table 9: two binary rows in each cluster."""

from experiments.studies.clustered import INTERCEPT_COLUMNS, INTERCEPT_METHODS, Clustered
from experiments.studies.study import Study

_PRIORS = {"fixed": "normal(0, var=1)", "log_prec[id]": "normal(0, var=1)"}
_DESIGN = Clustered("y ~ t*x + (1|id)", _PRIORS, times=(-3, 3))

TABLE9 = Study(
    name="two-rows",
    design="clustered-two-rows",
    title="Random intercepts, two binary rows in each cluster",
    simulate=_DESIGN,
    replicates=200,
    parameters=INTERCEPT_COLUMNS,
    truth=_DESIGN.truth,
    table=9,
    methods=INTERCEPT_METHODS,
)

STUDIES = (TABLE9,)
