"""More real models from the same R packages, on which nothing was tuned.

They were chosen for their variety before any of them was fitted. Keep them for checking a claim
of speed: a model that guides a change belongs in `textbook.py`.
"""

from experiments.speed import textbook
from experiments.speed.measurement import Results, Settings
from experiments.speed.textbook import Example

EXAMPLES = (
    Example(
        "Exam", "mlmRev", "gaussian", "normexam ~ standLRT + sex + schgend + (standLRT|school)"
    ),
    Example("Chem97", "mlmRev", "gaussian", "score ~ gcsescore + (1|lea/school)"),
    Example("ScotsSec", "mlmRev", "gaussian", "attain ~ verbal*sex + (1|primary) + (1|second)"),
    Example(
        "Contraception",
        "mlmRev",
        "binomial",
        "use ~ age + I(age^2) + urban + livch + (urban|district)",
    ),
    Example(
        "VerbAgg", "lme4", "binomial", "r2 ~ Anger + Gender + btype + situ + (1|id) + (1|item)"
    ),
    Example(
        "grouseticks",
        "lme4",
        "poisson",
        "TICKS ~ YEAR + cHEIGHT + (1|BROOD) + (1|INDEX) + (1|LOCATION)",
    ),
)


def measure(settings: Settings) -> Results:
    """Time `auto` and the peers on each example, as `textbook` does on its own."""
    return textbook.measure(settings, EXAMPLES)
