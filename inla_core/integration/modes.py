"""The modes of θ that hold mass.

The first search starts with every effect at the data's scale. From each mode found it is run again,
with all of θ free, from starts that stand for the three known causes of a second mode:

1. A term is switched off. Below some size a variance is too small for the data to see. A prior that
   peaks down there, as gamma(1, 5e-5) on a precision does, then makes a mode of its own.
2. A series is read in two ways. A short cycle is noise on a smooth curve, or part of a rough one.
3. The data are far from the fixed effects' prior, and a huge variance can bridge the gap instead.
"""

import numpy as np

from inla_core.errors import FitError
from inla_core.integration.design import REACH, Target
from inla_core.integration.peak import Peak, find_peak, height
from inla_core.model.hyperprior import initial_theta
from inla_core.numerics.arrays import Floats

_PRIOR_GAIN = 4.0
"""The evidence only falls as a term is switched off, so no valley on the way is deeper than the log
prior's rise. The integration crosses one this shallow by itself, and no search is needed."""
_APART = 9.0
"""Two modes are one if their squared distance is under this, in sds."""
_KEPT_DROP, _SEARCHED_DROP = 12.0, 30.0
"""How far below the best a mode's log mass may be: to be integrated over, and searched from."""
_HOPELESS = 100.0
"""A start is given up if it loses this much log evidence for each row, as where the residual
variance is switched off and nothing can take its place."""
_REREAD = (-6.0, 6.0)
"""A series' log precision is moved by these: to 20 times its sd, and a twentieth."""
_CONFLICT = 3.0
"""A fixed effect this many prior sds from its prior's mean is at odds with it."""
_MOST_MODES = 16


def find_modes(target: Target) -> list[Peak]:
    """The modes of the uncorrected posterior, heaviest first."""
    initial = initial_theta(target.model)
    peaks = [find_peak(target, initial)]
    for peak in peaks:
        starts = _switched(target, peak.theta, initial)
        starts += _reread(target, peak.theta) + _bridged(target, peak)
        if len(peaks) >= _MOST_MODES:
            break
        if not starts or _log_mass(peak) < max(map(_log_mass, peaks)) - _SEARCHED_DROP:
            continue
        for start in starts:
            if _is_new(start, peaks) and (rival := _search(target, start, peak, peaks)):
                peaks.append(rival)
    if len(peaks) == 1:
        return peaks
    peaks.sort(key=_log_mass, reverse=True)
    # A light mode at a large σ can still carry the moments of σ.
    masses = np.array([_log_mass(peak) + target.tilts @ peak.theta for peak in peaks])
    kept = (masses > masses.max(axis=0) - _KEPT_DROP).any(axis=1)
    return [peak for peak, keep in zip(peaks, kept, strict=True) if keep]


def may_have_several(target: Target) -> bool:
    """Whether some prior peaks far enough below the data's scale to make a mode of its own."""
    initial = initial_theta(target.model)
    return bool(_switched(target, initial, initial))


def _log_mass(peak: Peak) -> float:
    return height(peak.node) - float(np.linalg.slogdet(peak.curvature)[1]) / 2


def _is_new(theta: Floats, peaks: list[Peak]) -> bool:
    return all((theta - p.theta) @ p.curvature @ (theta - p.theta) > _APART for p in peaks)


def _switched(target: Target, theta: Floats, initial: Floats) -> list[Floats]:
    """θ with one precision moved to its prior's peak, or from there back to the data's scale."""
    starts = []
    for axis, name in enumerate(target.model.hyperparameters):
        off, on = theta.copy(), theta.copy()
        off[axis] = target.prior.modes[axis]
        is_off = theta[axis] > (initial[axis] + off[axis]) / 2 > initial[axis]
        on[axis] = initial[axis] if is_off else theta[axis]
        if name.startswith(("log_prec", "log_size")) and 0 < off[axis] - on[axis] < REACH:
            gain = target.prior.log_density(off.tolist()) - target.prior.log_density(on.tolist())
            starts += [off, on] if gain > _PRIOR_GAIN else []
    return starts


def _reread(target: Target, theta: Floats) -> list[Floats]:
    """θ with a series made much rougher or smoother, or with its correlation's sign turned."""
    model, starts = target.model, []
    for term, span in zip(model.terms, model.theta_spans, strict=True):
        if term.independent or term.needs_graph:
            continue
        for move in _REREAD:
            starts.append(theta.copy())
            starts[-1][span.start] += move
            if model.likelihood.quadratic and move < 0:
                # A rougher curve leaves less noise.
                starts[-1][-1] -= move / 2
        if span.stop - span.start > 1:
            starts.append(theta.copy())
            starts[-1][span.stop - 1] *= -1
    return starts


def _bridged(target: Target, peak: Peak) -> list[Floats]:
    """θ with one sd as large as the gap between the fixed effects and their prior, if wide."""
    model, (mean, variance) = target.model, target.model.fixed_prior()
    if not ((peak.node.mean - mean) ** 2 > _CONFLICT**2 * variance).any():
        return []
    log_prec = -np.log(np.mean((model.fixed @ (peak.node.mean - mean)) ** 2) + 1e-300)
    return [
        np.where(np.arange(len(peak.theta)) == axis, log_prec, peak.theta)
        for axis, name in enumerate(model.hyperparameters)
        if name.startswith("log_prec") and log_prec < peak.theta[axis]
    ]


def _search(target: Target, start: Floats, origin: Peak, known: list[Peak]) -> Peak | None:
    """The mode that `start` leads to, unless it is known or the start is hopeless."""
    try:
        node = target(start, None)
        if origin.node.log_evidence - node.log_evidence > _HOPELESS * len(target.model.response):
            return None
    except FitError:
        # The method fails only very far from any mass, where Q is numerically singular.
        return None
    rival = find_peak(target, start, node, lambda theta: not _is_new(theta, known))
    return rival if _is_new(rival.theta, known) else None
