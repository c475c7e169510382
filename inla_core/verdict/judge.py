"""Whether a fit can be trusted.

A fit has two errors. That of its approximation at each θ is estimated by asking a better method
(probing.py), and that of its integration over θ is the design's own estimate. The two are added in
quadrature, for means and for sds. docs/methods.md has the rule's record.
"""

import math
from dataclasses import dataclass

from inla_core.errors import FitError
from inla_core.integration.design import Design
from inla_core.latent.clusters import refusal
from inla_core.latent.corrected import CorrectedEP, NextOrder
from inla_core.model import Model
from inla_core.numerics.marginals import Marginals
from inla_core.verdict.probing import REACH, Checker, gaps

LIMIT, SD_LIMIT = 0.17, 0.14
"""The estimated errors above which a fit is not trusted: of a mean in sds, and of an sd relative to
itself. Each is the geometric mean of a harmless error (0.1, 10%) and a harmful one (0.3, 20%)."""
_RUN_MCMC = "Run mcmc."


@dataclass(frozen=True)
class Verdict:
    """Whether a fit can be trusted, and why. Printing it gives a sentence or two.

    Attributes:
        trusted: Whether the estimated errors are harmless. None if the method has no check.
        error: The estimated worst bias of a posterior mean, in sds; NaN if there is no estimate.
        reason: What was checked, and what it showed.
        advice: What to run instead, if the fit is not trusted.
        sd_error: The estimated worst error of a posterior sd on the internal scale, as a share of
            that sd; NaN if there is no estimate.
    """

    trusted: bool | None
    error: float
    reason: str
    advice: str
    sd_error: float = math.nan

    def __str__(self) -> str:
        word = {True: "Trusted", False: "Not trusted", None: "Unchecked"}[self.trusted]
        return f"{word}. {self.reason}. {self.advice}".strip()


_INCOMPLETE = Verdict(
    False, math.nan, "The integration over θ is incomplete", "See the warning, or run mcmc."
)


def _second_opinion(method: str, model: Model) -> tuple[str, Checker, str]:
    """Who checks the method, what makes that checker, and what to run if the two disagree."""
    exact = "" if refusal(model) else "Run quadrature, which is exact for this model."
    if method == "ep-corrected":
        return "the terms that it leaves out", NextOrder, exact or _RUN_MCMC
    return "ep-corrected", CorrectedEP, exact or "Run auto, and see its verdict, or mcmc."


def judge_approximation(method: str, design: Design, model: Model, marginals: Marginals) -> Verdict:
    """The verdict on a fit that mixes one approximation over θ.

    Args:
        method: The name of the method that made the fit.
        design: Its points in θ, with its answer at each.
        model: The model that was fitted.
        marginals: The fit's marginals, by parameter.
    """
    if design.warnings or design.error > SD_LIMIT:
        return _judge_integration(design)
    if model.likelihood.quadratic:
        reason = "For this family the method is exact, given θ"
        return Verdict(True, design.error, reason, "", design.error)
    name, better, advice = _second_opinion(method, model)
    try:
        mean, sd = gaps(design, model, marginals, better)
    except FitError as failure:
        return Verdict(False, math.nan, f"The check with {name} failed: {failure}", _RUN_MCMC)
    error, sd_error = math.hypot(mean.size, design.error), math.hypot(sd.size, design.error)
    check = f"A check with {name} at a few θ moves"
    if error <= LIMIT and sd_error <= SD_LIMIT:
        most, share = max(error, 0.01), max(sd_error, 0.01)
        reason = f"{check} no mean by more than {most:.2f} sd, and no sd by more than {share:.0%}"
        return Verdict(True, error, reason, "", sd_error)
    size = f"more than {REACH:g}" if error > REACH else f"{error:.2f}"
    moves = [] if error <= LIMIT else [f"the mean of {mean.parameter} by {size} sd"]
    moves += [] if sd_error <= SD_LIMIT else [f"the sd of {sd.parameter} by {sd_error:.0%}"]
    return Verdict(False, error, f"{check} {', and '.join(moves)}", advice, sd_error)


def judge_quadrature(design: Design, error: float) -> Verdict:
    """The verdict on `quadrature`, from its `design` over θ and its estimated `error` in sds."""
    if design.warnings or design.error > SD_LIMIT:
        return _judge_integration(design)
    # Its own error is mostly a standard error, so three of them must be within the limit.
    trusted, total = bool(error <= LIMIT / 3), math.hypot(error, design.error)
    reason = f"quadrature is exact up to a numerical error, estimated at {total:.2g} sd"
    return Verdict(trusted, total, reason, "" if trusted else _RUN_MCMC, total)


def _judge_integration(design: Design) -> Verdict:
    """The verdict where the integration over θ fell short, whatever the method."""
    if design.warnings:
        return _INCOMPLETE
    reason = f"The integration over θ may be off by {design.error:.2f} sd in a mean or an sd"
    return Verdict(False, design.error, reason, _RUN_MCMC, design.error)
