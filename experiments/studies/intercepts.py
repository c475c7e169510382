"""Table 1, and the same design with more trials in each row (the paper's section 3.1)."""

from experiments.studies.clustered import INTERCEPT_COLUMNS, INTERCEPT_METHODS, VAGUE, Clustered
from experiments.studies.study import Study

_BINARY = Clustered("y ~ t*x + (1|id)", VAGUE)

TABLE1 = Study(
    name="binary",
    design="clustered-m1",
    title="Random intercepts, binary responses",
    simulate=_BINARY,
    replicates=1000,
    parameters=INTERCEPT_COLUMNS,
    truth=_BINARY.truth,
    table=1,
    methods=INTERCEPT_METHODS,
)

STUDIES = (
    TABLE1,
    *(
        Study(
            name=f"binomial-m{trials}",
            design=f"clustered-m{trials}",
            title=f"Random intercepts, {trials} trials in each row",
            simulate=Clustered("p(y, m) ~ t*x + (1|id)", VAGUE, trials),
            replicates=100,
            parameters=INTERCEPT_COLUMNS,
            truth=_BINARY.truth,
            chosen=("100 data sets",),
        )
        for trials in (2, 4, 8)
    ),
)
