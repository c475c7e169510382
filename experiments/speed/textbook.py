"""`auto` beside lme4 and glmmTMB on the models that those packages and mlmRev teach with.

The data are read from R's packages at each run, so none of them is part of this project.
"""

from collections.abc import Iterable, Sequence
from statistics import geometric_mean
from typing import NamedTuple

from experiments.speed.cases import Case, from_study
from experiments.speed.measurement import Measurement, Results, Settings
from experiments.speed.memory import PEAK, memory_of
from experiments.speed.race import NOTES, RATIO, installed_peers, race
from experiments.speed.rscript import R, r_process
from experiments.store.messages import tell
from experiments.studies import maximal
from inla_core import FitError

OVERALL = "ratio over these models"

_QUICK_ROWS = 1_000
"""A quick trial leaves out the data sets that have more rows than this."""

_LARGE_ROWS = 50_000
"""The memory of a fit is measured too where the data have more rows than this."""


class Example(NamedTuple):
    """A model of a data set that comes with an R package.

    Attributes:
        name: Of the data set.
        package: That has it. Empty for `maximal`, which is the first data set of that study.
        family: The likelihood.
        formula: As both R and we read it.
    """

    name: str
    package: str
    family: str
    formula: str


EXAMPLES = (
    Example("sleepstudy", "lme4", "gaussian", "Reaction ~ Days + (Days|Subject)"),
    Example("Penicillin", "lme4", "gaussian", "diameter ~ 1 + (1|plate) + (1|sample)"),
    Example("Hsb82", "mlmRev", "gaussian", "mAch ~ meanses*cses + sector*cses + (cses|school)"),
    Example("egsingle", "mlmRev", "gaussian", "math ~ year + (year|childid) + (year|schoolid)"),
    Example("InstEval", "lme4", "gaussian", "y ~ service + (1|s) + (1|d) + (1|dept)"),
    Example(
        "guPrenat",
        "mlmRev",
        "binomial",
        "prenat ~ childAge + motherAge + indig + ssDist + (1|cluster/mom)",
    ),
    Example("maximal", "", "binomial", "y ~ a + (1 + a|subject) + (1 + a|item)"),
    Example(
        "Owls",
        "glmmTMB",
        "poisson",
        "SiblingNegotiation ~ FoodTreatment*SexParent + offset(log(BroodSize))"
        " + (FoodTreatment|Nest)",
    ),
    Example(
        "Arabidopsis", "lme4", "poisson", "total.fruits ~ factor(nutrient)*amd + (1|popu) + (1|gen)"
    ),
)


def _case(example: Example, sources: Iterable[R | None]) -> Case | None:
    """The example with its data, from the first R that has the package. None if none has."""
    name, package, family, formula = example
    if not package:
        return Case(name, formula, from_study(maximal.STUDIES[0]), family=family)
    for r in filter(None, sources):
        try:
            return Case(name, formula, r.data(package, name, formula), family=family)
        except FitError:
            continue
    return None


def measure(settings: Settings, examples: Sequence[Example] = EXAMPLES) -> Results:
    """Time `auto`, under its default priors, and the peers on each example whose data R has."""
    results = Results(notes=list(NOTES))
    # conda-forge has no mlmRev, so the Rscript on PATH may lend the data that another lacks.
    with installed_peers(settings, results) as peers, r_process() as usual:
        for example in examples:
            if (case := _case(example, [*peers.values(), usual])) is None:
                results.notes.append(f"{example.name} was not timed: R has no {example.package}.")
                tell(f"note: {results.notes[-1]}")
            elif not settings.quick or len(case.frame) <= _QUICK_ROWS:
                race(case, ["auto"], peers, settings.repeats, results)
                if len(case.frame) > _LARGE_ROWS:
                    peak = memory_of(case, "auto")[PEAK]
                    results.measurements.append(Measurement(PEAK, case.name, "auto", peak))
    if found := [ratio.value for ratio in results.select(RATIO)]:
        subject = f"{len(found)} of {len(examples)} models"
        overall = {"geometric mean": geometric_mean(found), "least": min(found)}
        results.measurements += [
            Measurement(OVERALL, what, subject, value, repeats=len(found))
            for what, value in overall.items()
        ]
    return results
