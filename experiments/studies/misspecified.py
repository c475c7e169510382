"""Tables 10 to 15: the data have a random slope, and the fitted model leaves it out."""

from experiments.studies.clustered import (
    COVARIANCES,
    INTERCEPT_COLUMNS,
    INTERCEPT_METHODS,
    VAGUE,
    Clustered,
)
from experiments.studies.study import Study


def _study(table: int, setting: str) -> Study:
    design = Clustered("y ~ t*x + (1|id)", VAGUE, 1, COVARIANCES[setting])
    return Study(
        name=f"misspecified-{setting}",
        design=f"misspecified-{setting}",
        title=f"Slope left out: {design.setting}",
        simulate=design,
        replicates=200,
        parameters=INTERCEPT_COLUMNS,
        truth={name: design.truth[name] for name in INTERCEPT_COLUMNS},
        table=table,
        methods=INTERCEPT_METHODS,
        chosen=("1 trial in each row",),
    )


STUDIES = tuple(_study(table, setting) for table, setting in enumerate(COVARIANCES, start=10))
