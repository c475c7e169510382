"""How a fit's means and sds would move if a better method gave the answer at each θ.

The better method is run at a few of the fit's points. How its log evidence and its moments of β
differ from the fit's is interpolated to all the points, and the posterior is mixed again.
"""

import math
from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from inla_core.errors import FitError
from inla_core.integration.design import Design
from inla_core.latent.node import Conditional, Node
from inla_core.model import Model
from inla_core.model.scales import SCALES, derived_names
from inla_core.numerics.arrays import Floats, Ints
from inla_core.numerics.marginals import Marginals
from inla_core.numerics.weights import moments, normalised

_PROBES = np.array([0.0005, 0.03, 0.25, 0.5, 0.75, 0.97, 0.9995])
"""The quantiles of each θ at which to check. They reach far, since σ²'s moments lie far out."""
REACH = 2.0
"""If a θ moves by more sds than this, the fit's points do not cover the better posterior, whose
sds then come out too small. Its means are judged on the internal scale alone, in the fit's sds."""

Checker = Callable[[Model], Conditional]
"""Makes the better method for a model."""

_ASKED: WeakKeyDictionary[Model, dict[tuple[Checker, bytes], Floats]] = WeakKeyDictionary()
"""The better method's answers, kept while the model lives. `laplace` and `vb` have the same points
in θ, and so has a method under each `integration`, so their verdicts ask the same question."""


class Gap(NamedTuple):
    """How far a moment moves, and whose it is."""

    size: float
    parameter: str


def gaps(design: Design, model: Model, marginals: Marginals, better: Checker) -> tuple[Gap, Gap]:
    """The largest move of a mean, in sds; and the largest relative move of an sd.

    Means are judged on every scale on which they are reported, and sds on the internal one.

    Args:
        design: The fit's points in θ, with its answer at each.
        model: The model that was fitted.
        marginals: The fit's marginals, by parameter.
        better: Makes the better method.
    """
    weights, _ = normalised(design.log_weights())
    own, probes = _table(design.nodes), _probe_points(design, weights)
    asked, points = _ASKED.setdefault(model, {}), design.theta[probes]
    if (question := (better, points.tobytes())) not in asked:
        asked[question] = _table(_answers(better(model), points))
    seen = asked[question] - own[probes]
    interpolate = _interpolant(design.theta, probes, seen, weights)
    change = interpolate(design.theta)
    moved, _ = normalised(design.log_weights() + change[:, 0])

    means, log_sds = np.split((own + change)[:, 1:], 2, axis=1)
    centres = moved @ means
    spreads = np.sqrt(moved @ (np.exp(2 * log_sds) + (means - centres) ** 2))
    in_means, in_sds = [Gap(0.0, "")], [Gap(0.0, "")]
    for name, mean, sd in zip(model.fixed_names, centres, spreads, strict=True):
        in_means.append(Gap(abs(marginals[name].mean - mean) / sd, name))
        in_sds.append(Gap(abs(marginals[name].sd / sd - 1), name))

    # The design's own points are too few to show how an sd of θ changes.
    cloud, weights = design.cloud(weights)
    moved, _ = normalised(np.log(weights + 1e-300) + interpolate(cloud)[:, 0])
    reported = model.reported(cloud).T
    pairs = [(moments(theta, weights), moments(theta, moved)) for theta in reported]
    far = any(abs(new - old) > REACH * sd for (old, sd), (new, _) in pairs)
    for internal, theta in zip(model.reported_hyperparameters, reported, strict=True):
        derived = {} if far else derived_names(internal)
        scales = {name: SCALES[key].forward(theta) for name, key in derived.items()}
        for name, values in ({internal: theta} | scales).items():
            if math.isfinite(marginals[name].sd):
                (old, old_sd), (new, sd) = moments(values, weights), moments(values, moved)
                sd = max(sd, old_sd) if far else sd
                in_means.append(Gap(abs(new - old) / sd, name))
                if name == internal:
                    in_sds.append(Gap(abs(old_sd / sd - 1), name))
    return max(in_means, key=_worst), max(in_sds, key=_worst)


def _table(nodes: list[Node]) -> Floats:
    """A row for each node: its log evidence, β's means, and the logs of β's sds."""
    evidence = [node.log_evidence + node.correction for node in nodes]
    return np.column_stack([evidence, [n.mean for n in nodes], np.log([n.sd for n in nodes])])


def _answers(method: Conditional, points: Floats) -> list[Node]:
    """The method at each point. The first gives the others their start."""
    nodes = [method(points[0], None)]
    for theta in points[1:]:
        try:
            nodes.append(method(theta, nodes[0].state))
        except FitError:
            nodes.append(method(theta, None))
    return nodes


def _probe_points(design: Design, weights: Floats) -> Ints:
    """The heaviest point of all, and then the heaviest at each of a few quantiles of each θ."""
    chosen = [int(np.argmax(weights))]
    for column in design.theta.T:
        order = np.argsort(column)
        for value in column[order[np.searchsorted(np.cumsum(weights[order]), _PROBES)]]:
            near = np.abs(column - value) <= 0.15 * moments(column, weights)[1]
            chosen.append(int(np.argmax(np.where(near, weights, -1))))
    return np.array(list(dict.fromkeys(chosen)))


def _interpolant(
    theta: Floats, probes: Ints, values: Floats, weights: Floats
) -> Callable[[Floats], Floats]:
    """A function of θ through `values` at the `probes`.

    It is a cubic radial basis with a linear part: in one dimension, the natural spline.
    """
    centre = weights @ theta
    spread = np.sqrt(weights @ (theta - centre) ** 2)
    known = (theta[probes] - centre) / spread

    def basis(at: Floats) -> Floats:
        points = (at - centre) / spread
        squares = np.abs((points**2).sum(1)[:, None] + (known**2).sum(1) - 2 * points @ known.T)
        return np.hstack([squares * np.sqrt(squares), np.ones((len(points), 1)), points])

    rows = basis(theta[probes])
    linear = rows[:, len(probes) :]
    system = np.vstack([rows, np.pad(linear.T, ((0, 0), (0, linear.shape[1])))])
    solution = np.linalg.lstsq(system, np.pad(values, ((0, linear.shape[1]), (0, 0))))[0]
    # Beyond the probes there is little mass, and a runaway guess must not give it more.
    return lambda at: np.clip(basis(at) @ solution, values.min(axis=0), values.max(axis=0))


def _worst(gap: Gap) -> float:
    """A gap that is not a number must not pass for a small one."""
    return math.inf if math.isnan(gap.size) else gap.size
