"""Our methods beside glmer, glmmTMB and NUTS, on the same data."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

from experiments.speed.agreement import require_same_model
from experiments.speed.cases import Case, small_cases, unbalanced
from experiments.speed.measurement import SECONDS, Measurement, Results, Settings
from experiments.speed.rscript import PACKAGES, PeerFit, R, r_process
from experiments.speed.timing import Timed, interleaved, on_cpu, paired_ratio
from experiments.store.messages import tell

METHODS = ("laplace", "copula", "ep", "auto")
RATIO = "ratio of times"
AGREEMENT = "checks that the peers fitted our model"

_NOTES = (
    "Each time is of the whole call, from data frame and formula to summary, warm and on one "
    "thread. The contenders take turns, and slow ones get fewer repeats. mcmc is the reference: "
    "NUTS run to its bar, without compilation. The R packages give point estimates.",
    "copula / laplace is the median over many adjacent pairs of calls, with its 95% interval. The "
    "other ratios are of the medians above.",
    "A peer must have our rows, groups and names, and the log-likelihood that our model has, by "
    "Laplace's method, at the peer's estimates.",
)


def _ratios(case: str, seconds: Mapping[str, float]) -> Iterator[Measurement]:
    if peers := [seconds[peer] for peer in PACKAGES if peer in seconds]:
        for method in METHODS:
            yield Measurement(
                RATIO, case, f"faster R package / {method}", min(peers) / seconds[method]
            )
    if "mcmc" in seconds:
        for method in ("copula", "auto"):
            yield Measurement(RATIO, case, f"mcmc / {method}", seconds["mcmc"] / seconds[method])


def _checks(case: Case, fits: Mapping[str, PeerFit], results: Results) -> None:
    """Add to `results` the evidence that each peer fitted our model, and its warnings."""
    ours = case.fit("laplace")
    for peer, fit in fits.items():
        distance, gap = require_same_model(peer, fit, ours)
        checks = {
            "log-likelihood": fit.log_likelihood,
            "its gap to our model's": gap,
            "furthest fixed effect from laplace, in sd": distance,
        }
        results.measurements += [
            Measurement(AGREEMENT, case.name, f"{peer}: {what}", x) for what, x in checks.items()
        ]
        for warning in dict.fromkeys(fit.warnings):
            results.notes.append(f"On {case.name}, {peer} warned: {warning}")


def _race(
    case: Case, methods: Sequence[str], peers: Mapping[str, R], rounds: int, results: Results
) -> None:
    """Time the contenders on one case, in turns, and add the times and ratios to `results`."""
    fits: dict[str, PeerFit] = {}

    def in_r(peer: str) -> float:
        fits[peer] = peers[peer].fit(peer, case)
        return fits[peer].seconds

    contenders: dict[str, Timed] = {method: on_cpu(partial(case.fit, method)) for method in methods}
    contenders |= {peer: partial(in_r, peer) for peer in peers}
    medians = [
        Measurement.median(SECONDS, case.name, name, seconds)
        for name, seconds in interleaved(contenders, rounds).items()
    ]
    paired = paired_ratio(contenders["copula"], contenders["laplace"], rounds)
    results.measurements += [
        *medians,
        Measurement(RATIO, case.name, "copula / laplace", *paired),
        *_ratios(case.name, {median.subject: median.value for median in medians}),
    ]
    _checks(case, fits, results)


def measure(settings: Settings) -> Results:
    """Time our methods and each peer that is installed, and check that they fit one model."""
    results = Results(notes=list(_NOTES))
    large = unbalanced(1_400 if settings.quick else 70_000)
    with r_process() as r:
        results.versions = r.versions() if r else {}
        peers = {peer: r for peer, name in PACKAGES.items() if r and name in results.versions}
        for peer in [peer for peer in PACKAGES if peer not in peers]:
            lacking = f"R cannot load {PACKAGES[peer]}" if r else "Rscript is not on PATH"
            debian = f"r-cran-{PACKAGES[peer].lower()}"
            results.notes.append(f"{peer} was not timed: {lacking}. On Debian, install {debian}.")
            tell(f"note: {results.notes[-1]}")
        for case in (*small_cases(), large):
            methods = (*METHODS, "mcmc") if settings.chains and case is not large else METHODS
            slow = " (NUTS may first compile for a minute)" if "mcmc" in methods else ""
            tell(f"peers: {case.name}{slow}")
            # A small data set of the same model loads the same code, at a fraction of the cost.
            warm_up = unbalanced(700) if case is large else case
            for method in methods:
                warm_up.fit(method)
            for peer, process in peers.items():
                process.fit(peer, warm_up)
            _race(case, methods, peers, settings.repeats, results)
            results.notes.append(f"{case.name}: {case.formula}, on {len(case.frame):,} rows.")
    return results
