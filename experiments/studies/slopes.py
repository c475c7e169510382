"""Tables 3 to 8: correlated random intercepts and slopes."""

from experiments.studies.clustered import BETA, COVARIANCES, TABLE_METHODS, Clustered
from experiments.studies.study import Study

_PRIORS = {"fixed": "normal(0, var=1000)", "prec[id]": "wishart(3, inverse_scale=[0.17, 0.025])"}


def _study(table: int, setting: str) -> Study:
    design = Clustered("p(y, m) ~ t*x + (1 + t|id)", _PRIORS, 2, COVARIANCES[setting])
    return Study(
        name=f"slope-{setting}",
        design=f"slope-{setting}",
        title=f"Random intercepts and slopes: {design.setting}",
        simulate=design,
        replicates=200,
        parameters=("log_prec[id]", "log_prec[t|id]", "logit_cor[id]", *BETA),
        truth=design.truth,
        table=table,
        methods=TABLE_METHODS,
    )


STUDIES = tuple(_study(table, setting) for table, setting in enumerate(COVARIANCES, start=3))
