"""Whether a fit can be trusted.

A better method is run at a few of the fit's points in θ. How its log evidence and its means of β
differ from the fit's is interpolated to all the points, and the posterior is mixed again. The
largest move of a mean, in sds, estimates the fit's error. docs/methods.md has the rule's record.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from inla_core.errors import FitError
from inla_core.integration.design import Design
from inla_core.latent.clusters import refusal
from inla_core.latent.clusters.quick import conditional_on
from inla_core.latent.ep import ExpectationPropagation
from inla_core.latent.laplace import Laplace
from inla_core.latent.node import Conditional
from inla_core.model import Model
from inla_core.model.scales import SCALES, derived_names
from inla_core.model.terms import Grouped
from inla_core.numerics.arrays import Floats, Ints
from inla_core.numerics.marginals import Marginals
from inla_core.numerics.weights import moments, normalised

LIMIT = 0.17
"""The estimated error, in sds, above which a fit is not trusted: between harmless 0.1 and 0.3."""
_PROBES = np.array([0.0005, 0.03, 0.25, 0.5, 0.75, 0.97, 0.9995])
"""The quantiles of each θ at which to check. They reach far, since σ²'s moments lie far out."""


@dataclass(frozen=True)
class Verdict:
    """Whether a fit can be trusted, and why. Printing it gives a sentence or two.

    Attributes:
        trusted: Whether the estimated error is harmless. None if the method has no check.
        error: The estimated worst bias of a posterior mean, in sds; NaN if there is no estimate.
        reason: What was checked, and what it showed.
        advice: What to run instead, if the fit is not trusted.
    """

    trusted: bool | None
    error: float
    reason: str
    advice: str

    def __str__(self) -> str:
        word = {True: "Trusted", False: "Not trusted", None: "Unchecked"}[self.trusted]
        return f"{word}. {self.reason}. {self.advice}".strip()


_INCOMPLETE = Verdict(
    False, math.nan, "The integration over θ is incomplete", "See the warning, or run mcmc."
)


class _Gap(NamedTuple):
    error: float
    parameter: str


def _probe_points(design: Design, weights: Floats) -> Ints:
    """The heaviest point at each of a few quantiles of each θ."""
    chosen = {int(np.argmax(weights))}
    for column in design.theta.T:
        order = np.argsort(column)
        for value in column[order[np.searchsorted(np.cumsum(weights[order]), _PROBES)]]:
            near = np.abs(column - value) <= 0.15 * moments(column, weights)[1]
            chosen.add(int(np.argmax(np.where(near, weights, -1))))
    return np.array(sorted(chosen))


def _interpolate(theta: Floats, probes: Ints, values: Floats, weights: Floats) -> Floats:
    """A cubic radial basis with a linear part: in one dimension, the natural spline."""
    spread = np.sqrt(weights @ (theta - weights @ theta) ** 2)
    points = (theta - weights @ theta) / spread
    radial = np.linalg.norm(points[:, None] - points[probes], axis=2) ** 3
    basis = np.hstack([radial, np.ones((len(points), 1)), points])
    linear = basis[probes, len(probes) :]
    system = np.vstack([basis[probes], np.pad(linear.T, ((0, 0), (0, linear.shape[1])))])
    right = np.pad(values, ((0, linear.shape[1]), (0, 0)))
    # Beyond the probes there is little mass, and a runaway guess must not give it more.
    return np.clip(
        basis @ np.linalg.lstsq(system, right)[0], values.min(axis=0), values.max(axis=0)
    )


def _gap(
    design: Design, model: Model, marginals: Marginals, better: Callable[[Floats], Floats]
) -> _Gap:
    """The largest move of a mean, if `better` gave the log evidence and β's mean at each θ."""
    weights, _ = normalised(design.log_weights())
    own = np.array([[n.log_evidence + n.correction, *n.mean] for n in design.nodes])
    probes = _probe_points(design, weights)
    change = np.array([better(theta) for theta in design.theta[probes]]) - own[probes]
    change = _interpolate(design.theta, probes, change, weights)
    moved, _ = normalised(design.log_weights() + change[:, 0])
    means = moved @ (own + change)[:, 1:]
    gaps = [
        _Gap(abs(mean - marginals[name].mean) / marginals[name].sd, name)
        for name, mean in zip(model.fixed_names, means, strict=True)
    ]
    reported = model.reported(design.theta).T
    for internal, theta in zip(model.reported_hyperparameters, reported, strict=True):
        scales = {name: SCALES[key].forward(theta) for name, key in derived_names(internal).items()}
        for name, values in ({internal: theta} | scales).items():
            if math.isfinite(marginals[name].sd):
                mean, sd = moments(values, moved)
                gaps.append(_Gap(abs(mean - float(weights @ values)) / sd, name))
    return max(gaps)


def _answers(method: Conditional) -> Callable[[Floats], Floats]:
    def answer(theta: Floats) -> Floats:
        node = method(theta, None)
        return np.array([node.log_evidence, *node.mean])

    return answer


def _second_opinion(model: Model) -> tuple[str, Callable[[Floats], Floats]]:
    """Quadrature where it serves. Elsewhere EP, with what quadrature adds to it term by term.

    EP errs where a few rows share a large effect. That shows in a model of one grouped term alone,
    with the other terms held as an offset at their modes, and quadrature can fit that model.
    """
    if not refusal(model):
        return "quadrature", conditional_on(model)
    whole = ExpectationPropagation(model)
    clustered = [t for t in model.terms if isinstance(t, Grouped) and len(t.effects) <= 2]

    def answer(theta: Floats) -> Floats:
        total, field = _answers(whole)(theta), whole.field
        parts = model.by_row(field.split(whole.draw(theta, np.zeros((1, field.size)))[0]))
        for term, part, span in zip(model.terms, parts, model.theta_spans, strict=True):
            if term in clustered:
                alone = model.restricted(slice(None), [term], model.offset + sum(parts) - part)
                own = np.append(theta[span], theta[model.theta_spans[-1].stop :])
                total += conditional_on(alone)(own)
                total -= _answers(ExpectationPropagation(alone))(own)
        return total

    if clustered:
        return "ep, with quadrature for each term,", answer
    return "ep", _answers(whole)


def judge_approximation(method: str, design: Design, model: Model, marginals: Marginals) -> Verdict:
    """The verdict on a fit that mixes one approximation over θ.

    Args:
        method: The name of the method that made the fit.
        design: Its points in θ, with its answer at each.
        model: The model that was fitted.
        marginals: The fit's marginals, by parameter.
    """
    if design.warnings:
        return _INCOMPLETE
    if model.likelihood.quadratic:
        return Verdict(True, 0.0, "For this family the method is exact, given θ", "")
    name, better = _second_opinion(model)
    if name == method:
        return _judge_lone_ep(design, model, marginals)
    try:
        gap = _gap(design, model, marginals, better)
    except FitError as error:
        return Verdict(False, math.nan, f"The check with {name} failed: {error}", "Run mcmc.")
    if name == "quadrature":
        advice = "Run quadrature, which is exact for this model."
    else:
        advice = "Run mcmc." if method == "ep" else "Run ep, and see its verdict, or mcmc."
    return _from_gap(gap, name, advice)


def _judge_lone_ep(design: Design, model: Model, marginals: Marginals) -> Verdict:
    """No term has clusters, so the measure is how far EP had to move from the Laplace answer.

    EP leaves a fraction of that distance, which is taken to be a quarter.
    """
    gap = _gap(design, model, marginals, _answers(Laplace(model)))
    error = gap.error / 4
    reason = (
        f"ep moved the mean of {gap.parameter} by {gap.error:.2f} sd from laplace's, and is taken "
        "to be off by at most a quarter of that"
    )
    return Verdict(bool(error <= LIMIT), error, reason, "" if error <= LIMIT else "Run mcmc.")


def _from_gap(gap: _Gap, name: str, advice: str) -> Verdict:
    if gap.error <= LIMIT:
        reason = f"A check with {name} at a few θ moves no mean by more than {gap.error:.2f} sd"
        return Verdict(True, gap.error, reason, "")
    reason = (
        f"A check with {name} at a few θ moves the mean of {gap.parameter} by {gap.error:.2f} sd"
    )
    return Verdict(False, gap.error, reason, advice)


def judge_quadrature(design: Design, error: float) -> Verdict:
    """The verdict on `quadrature`, from its `design` over θ and its estimated `error` in sds."""
    if design.warnings:
        return _INCOMPLETE
    reason = f"quadrature is exact up to a numerical error, estimated at {error:.2g} sd"
    trusted = bool(error <= LIMIT / 3)
    return Verdict(trusted, error, reason, "" if trusted else "Run mcmc.")
