"""Our methods against lme4 and glmmTMB on one case, with a check that all fitted one model."""

import contextlib
import time
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

from experiments.speed.agreement import require_same_model
from experiments.speed.cases import Case
from experiments.speed.measurement import SECONDS, Measurement, Results, Settings
from experiments.speed.rscript import PeerFit, R, r_process
from experiments.speed.timing import Timed, interleaved, on_cpu
from experiments.store.messages import tell
from inla_core import Posterior

PEERS = ("lme4", "glmmTMB")
RATIO = "ratio of times"
AGREEMENT = "checks that the peers fitted our model"

NOTES = (
    "Each time is of the whole call, from data frame and formula to summary, warm and on one "
    "thread. The contenders take turns, and slow ones get fewer repeats. Ratios are of medians. "
    "The R packages give point estimates, by maximum likelihood.",
    "A peer must have our rows, groups and names, and the log-likelihood that our model has, by "
    "Laplace's method, at the peer's estimates.",
)

_PATIENCE, _LEAST_LIMIT = 2.0, 4.0
"""Only the faster peer counts. The other is stopped once its first fit has taken this many times
as long, but not before this many seconds, which leave it time to load."""


@contextlib.contextmanager
def installed_peers(settings: Settings, results: Results) -> Iterator[dict[str, R]]:
    """A process for each peer that R can load. `results` gets the versions, and what is lacking."""
    with contextlib.ExitStack() as stack:
        peers = {}
        for peer in PEERS:
            r = stack.enter_context(r_process(settings.rscript))
            results.versions = r.versions() if r else {}
            if r and peer in results.versions:
                peers[peer] = r
            else:
                lacking = "R cannot load it" if r else "Rscript is not on PATH"
                advice = f"On Debian, install r-cran-{peer.lower()}."
                results.notes.append(f"{peer} was not timed: {lacking}. {advice}")
                tell(f"note: {results.notes[-1]}")
        yield peers


def _first_fits(case: Case, peers: Mapping[str, R], results: Results) -> dict[str, PeerFit]:
    """Warm each peer up, the one that is usually faster first, and drop one that is far behind."""
    fits: dict[str, PeerFit] = {}
    limit = None
    for peer in sorted(peers, key=lambda peer: (peer == "lme4") != (case.family == "gaussian")):
        started = time.perf_counter()
        try:
            fits[peer] = peers[peer].fit(peer, case, limit)
        except TimeoutError:
            note = f"On {case.name}, {peer} was the slower, and was stopped after {limit:.0f} s."
            results.notes.append(note)
        limit = max(_LEAST_LIMIT, _PATIENCE * (time.perf_counter() - started))
    return fits


def _checks(case: Case, fits: Mapping[str, PeerFit], ours: Posterior, results: Results) -> None:
    """Add to `results` the evidence that each peer fitted our model, and its warnings."""
    for peer, fit in fits.items():
        distance, gap = require_same_model(peer, fit, ours)
        checks = {"gap in log-likelihood": gap, "furthest fixed effect, in sd": distance}
        results.measurements += [
            Measurement(AGREEMENT, case.name, f"{peer}: {what}", x) for what, x in checks.items()
        ]
        for warning in dict.fromkeys(fit.warnings):
            results.notes.append(f"On {case.name}, {peer} warned: {warning}")


def ratios(case: str, seconds: Mapping[str, float]) -> Iterator[Measurement]:
    """The time of the faster R package, and that of the reference, over each of our methods'."""
    peers = [seconds[peer] for peer in PEERS if peer in seconds]
    rivals = {"faster R package": min(peers, default=None), "mcmc": seconds.get("mcmc")}
    for rival, theirs in rivals.items():
        for method, ours in seconds.items():
            if theirs is not None and method not in (*PEERS, "mcmc"):
                yield Measurement(RATIO, case, f"{rival} / {method}", theirs / ours)


def race(
    case: Case, methods: Sequence[str], peers: Mapping[str, R], rounds: int, results: Results
) -> None:
    """Time everyone on one case, in turns, after a first fit that is not counted.

    Args:
        case: What is fitted.
        methods: Ours. The peers' estimates are checked against the first.
        peers: The process of each R package.
        rounds: Of timing.
        results: Where the times, their ratios, the checks and the notes are added.
    """
    tell(case.name + " (NUTS may first compile for a minute)" * ("mcmc" in methods))
    ours = [case.fit(method) for method in methods][0]
    fits = _first_fits(case, peers, results)

    def in_r(peer: str) -> float:
        return peers[peer].fit(peer, case).seconds

    contenders: dict[str, Timed] = {method: on_cpu(partial(case.fit, method)) for method in methods}
    contenders |= {peer: partial(in_r, peer) for peer in PEERS if peer in fits}
    medians = [
        Measurement.median(SECONDS, case.name, name, seconds)
        for name, seconds in interleaved(contenders, rounds).items()
    ]
    results.measurements += [*medians, *ratios(case.name, {m.subject: m.value for m in medians})]
    results.notes.append(f"{case.name}: {case.description}.")
    _checks(case, fits, ours, results)
