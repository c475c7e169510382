"""Every mode of θ that holds mass.

Below some size a variance is too small for the data to see, and the evidence levels off. A prior
that peaks down there, as gamma(1, 5e-5) on a precision does, then makes a mode at which the term is
switched off, and the other variances have grown to make up for it. A deep valley can part that mode
from the one that the data like. So from each mode found, each term is switched off, or back on, and
the search is run again with all of θ free.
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
_MOST_MODES = 16


def find_modes(target: Target) -> list[Peak]:
    """The modes of the uncorrected posterior, heaviest first."""
    initial = initial_theta(target.model)
    peaks = [find_peak(target, initial)]
    for peak in peaks:
        starts = _switched(target, peak.theta, initial) if len(peaks) < _MOST_MODES else []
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


def _search(target: Target, start: Floats, origin: Peak, known: list[Peak]) -> Peak | None:
    """The mode that `start` leads to, unless it is known or the start is hopeless."""
    try:
        node = target(start, None)
        if origin.node.log_evidence - node.log_evidence > _HOPELESS * len(target.model.response):
            return None
    except FitError:
        # Q is numerically singular there, which it is only very far from any mass.
        return None
    rival = find_peak(target, start, node, lambda theta: not _is_new(theta, known))
    return rival if _is_new(rival.theta, known) else None
