"""Our methods beside lme4, glmmTMB and NUTS, on the designs of the studies."""

from functools import partial

from experiments.speed import cases
from experiments.speed.measurement import Measurement, Results, Settings
from experiments.speed.race import NOTES, RATIO, installed_peers, race
from experiments.speed.timing import on_cpu, paired_ratio

METHODS = ("laplace", "copula", "ep", "auto")

_REFERENCE = "mcmc is the reference: NUTS run to its bar, without compilation."
_PAIRS = "copula / laplace is the median over many adjacent pairs of calls, with its 95% interval."


def measure(settings: Settings) -> Results:
    """Time each method on binomial mixed models, beside each peer that is installed."""
    results = Results(notes=[*NOTES, _PAIRS] + [_REFERENCE] * settings.chains)
    large = cases.unbalanced(1_400 if settings.quick else 70_000)
    with installed_peers(settings, results) as peers:
        for case in (*cases.small_cases(), large):
            methods = (*METHODS, "mcmc") if settings.chains and case is not large else METHODS
            race(case, methods, peers, settings.repeats, results)
            pair = [on_cpu(partial(case.fit, method)) for method in ("copula", "laplace")]
            paired = paired_ratio(pair[0], pair[1], settings.repeats)
            results.measurements.append(Measurement(RATIO, case.name, "copula / laplace", *paired))
    return results


def measure_families(settings: Settings) -> Results:
    """Time `auto` on a negative binomial and a probit model, beside glmmTMB."""
    results = Results(notes=list(NOTES))
    with installed_peers(settings, results) as peers:
        # glmer has no negative binomial, and for the probit it maximises another approximation.
        peers.pop("lme4", None)
        for case in cases.family_cases():
            race(case, ["auto"], peers, settings.repeats, results)
    return results


def measure_structured(settings: Settings) -> Results:
    """Time `auto` on a smooth and on a disease map, beside the reference."""
    results = Results(notes=[NOTES[0].rpartition(" The R")[0]] + [_REFERENCE] * settings.chains)
    for case in cases.structured_cases():
        race(case, ["auto"] + ["mcmc"] * settings.chains, {}, settings.repeats, results)
    return results
