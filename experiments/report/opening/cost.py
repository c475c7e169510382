"""The picture that a report opens with: each method's error against its cost."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from experiments.report import style
from experiments.report.counts import CLOSE
from experiments.report.opening.trust import Records
from experiments.report.order import ordered_methods

_FLOOR = 1e-3
"""Smaller errors and times are drawn here, since a logarithmic axis has no zero."""

_MOST_LABELS = 8
"""With more methods than this, their names go in a legend and not beside their markers."""

_NEAR = np.array([0.2, 0.06])
"""A name is about this wide and this high, as a share of the axes."""


def cost_caption(found: Records) -> str:
    """How to read `cost_picture` of the same records."""
    several = " A small marker is one kind of model, and a large one their median." * (
        len(found) > 1
    )
    return (
        f"Lower is more accurate, and further left is faster.{several} The error is that of the "
        "worst parameter, averaged over data sets. The times are this run's own."
    )


def _name(axes: Axes, centres: dict[str, np.ndarray], styles: style.Styles) -> None:
    """Write each name to the right of its marker, or to the left or below if that is taken."""
    on_axes = (axes.transData + axes.transAxes.inverted()).transform
    taken = [on_axes(centre) for centre in centres.values()]
    for method, centre in centres.items():
        sides = {(1, 0): "left", (-1, 0): "right", (0, -1): "center", (0, 1): "center"}
        places = {side: on_axes(centre) + np.multiply(side, _NEAR * (0.6, 1)) for side in sides}
        free = (s for s in sides if all((abs(places[s] - t) > _NEAR * 0.55).any() for t in taken))
        side = next(free, (1, 0))
        taken.append(places[side])
        label = axes.annotate(
            style.short(method, 24),
            tuple(centre),
            (11 * side[0], 15 * side[1]),
            textcoords="offset points",
        )
        label.set(ha=sides[side], va="center", size=12, weight="bold", color=styles[method].colour)
        label.set_path_effects([withStroke(linewidth=3, foreground="white")])


def cost_picture(found: Records, styles: style.Styles) -> Figure:
    """The error of each method's means against the time of a fit, for each kind of model."""
    figure = style.canvas(4.6)
    axes = figure.subplots()
    axes.set(xscale="log", yscale="log")
    axes.set_xlabel("CPU time of a fit, ms", size=12)
    axes.set_ylabel("error of a posterior mean, in posterior sds", size=12)
    centres = {}
    for method in ordered_methods(method for by_method in found.values() for method in by_method):
        own = (by_method[method] for by_method in found.values() if method in by_method)
        if points := [(1000 * r.seconds, r.bias) for r in own if math.isfinite(r.seconds + r.bias)]:
            both, look = np.maximum(points, _FLOOR), styles[method]
            centres[method] = np.median(both, axis=0)
            axes.plot(*both.T, **look.points(6), alpha=0.4, markeredgewidth=0)
            axes.plot(*centres[method], **look.points(15), markeredgecolor="white", zorder=3)
    if not centres:
        axes.text(0.5, 0.5, "no method has a finite error", transform=axes.transAxes, ha="center")
    (fastest, slowest), (least, most) = axes.dataLim.get_points().T if centres else np.ones((2, 2))
    axes.set(xlim=(fastest / 3, slowest * 3), ylim=(min(least, CLOSE) / 2, max(most, CLOSE) * 2))
    axes.axhspan(axes.get_ylim()[0], CLOSE, color="#e9f5ef", zorder=0)
    across = axes.get_yaxis_transform()
    axes.text(
        0.01, 0.95 * CLOSE, f"within {CLOSE} sd", transform=across, va="top", color=style.GREY
    )
    for axis in (axes.xaxis, axes.yaxis):
        style.plain_log_ticks(axis)
    axes.tick_params(labelsize=11)
    axes.grid()
    if len(centres) <= _MOST_LABELS:
        _name(axes, centres, styles)
    else:
        style.legend(figure, style.point_handles({method: styles[method] for method in centres}))
    return figure
