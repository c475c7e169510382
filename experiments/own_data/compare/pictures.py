"""Each method's density over the chains' draws, the copula corrections, and any smooth."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from experiments.own_data.compare.comparison import Comparison
from experiments.report import style
from inla_core import FitError, FitWarning, InputError, Posterior
from inla_core.methods.copula import corrections
from inla_core.model.terms import Term
from reference_mcmc import Reference

MOST_PANELS = 12
"""Fixed effects that are drawn: about a screenful."""
_CURVE_DRAWS = 4000
_LEAST_BIAS = 0.25
"""The axis of a curve's bias reaches at least this far, so that noise looks small."""
_CORRECTIONS = {"copula": "thresholded", "copula-skew": "skew_thresholded"}


@dataclass(frozen=True)
class Picture:
    """A figure of the page: its `title`, its `caption` and the bytes of its `png`."""

    title: str
    caption: str
    png: bytes


def pictures(comparison: Comparison) -> list[Picture]:
    """The figures of a comparison's page, in order."""
    model, made = comparison.model, []
    over = "Each method's posterior density, over a histogram of the chains' draws."
    with style.drawing():
        if names := model.reported_hyperparameters:
            labels = {outcome.label for outcome in comparison.outcomes if outcome.posterior}
            corrected = [method for method in _CORRECTIONS if method in labels]
            if len(names) > 1 or model.likelihood.quadratic:
                corrected = []
            caption = f"{over} A larger log precision is a smaller variance."
            if corrected:
                caption += " Below, what each copula correction adds to laplace's log posterior."
            made.append(Picture("Hyperparameters", caption, _draw(comparison, names, corrected)))
        if names := model.fixed_names:
            if len(names) > MOST_PANELS:
                worst = comparison.scores["abs_bias"].groupby("parameter").max()[list(names)]
                names = tuple(worst.fillna(0).nlargest(MOST_PANELS).index)
                over += f" These are the {MOST_PANELS} fixed effects with the largest bias."
            made.append(Picture("Fixed effects", over, _draw(comparison, names, [])))
        made += filter(None, (_smooth(comparison, term) for term in model.terms if term.smooth))
    return made


def _smooth(comparison: Comparison, term: Term) -> Picture | None:
    """A smooth by each method that has joint draws, and below it the bias along the curve."""
    styles = style.styles_for(outcome.label for outcome in comparison.outcomes)
    found = {outcome.label: _curve(outcome.posterior, term) for outcome in comparison.outcomes}
    curves = {label: curve for label, curve in found.items() if curve is not None}
    chains = _curve(comparison.chains, term)
    if not curves:
        return None
    figure = style.canvas(3.4 if chains is None else 5.0)
    grid = figure.add_gridspec(2, height_ratios=[2, 1])
    axes = figure.add_subplot(111 if chains is None else grid[0])
    handles: dict[str, Any] = {}
    thin: dict[str, Any] = {label: styles[label].line | {"linewidth": 0.9} for label in curves}
    caption = "Each method's median and pointwise 95% interval, on the scale of the link"
    if chains is None:
        caption += ". The shipped chains keep no draws of the curve: --reference mcmc runs some."
    else:
        axes.fill_between(chains.index, chains["q025"], chains["q975"], color=style.PALE, lw=0)
        handles["chains"] = Patch(color=style.PALE)
        below = figure.add_subplot(grid[1], sharex=axes)
        for label, curve in curves.items():
            bias = (curve["mean"] - chains["mean"]) / chains["sd"]
            below.plot(curve.index, bias, **thin[label])
        reach = max(_LEAST_BIAS, *np.abs(below.get_ylim()))
        below.set(ylabel="bias, in the chains' sds", ylim=(-reach, reach))
        below.grid()
        caption += (
            ", over the chains' interval. Below, each mean less the chains'. Both come from "
            f"{_CURVE_DRAWS:,} draws, so a bias of a few hundredths is noise."
        )
    for label, curve in curves.items():
        (handles[label],) = axes.plot(curve.index, curve["q50"], **styles[label].line)
        axes.plot(curve.index, curve[["q025", "q975"]], **thin[label])
    axes.set_ylabel(style.short(term.written[0]))
    figure.axes[-1].set(xlabel=style.short(term.group), xlim=curve.index[[0, -1]])
    style.legend(figure, handles)
    return Picture(f"The smooth {term.written[0]}", caption, style.png(figure))


def _curve(fit: Posterior | Reference | None, term: Term) -> pd.DataFrame | None:
    """None for shipped chains, a failed method, or one that gave marginals alone."""
    if not isinstance(fit, Posterior):
        return None
    try:
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            return fit.effects(term.labels[0], draws=_CURVE_DRAWS)
    except (InputError, FitError):
        return None


def _draw(comparison: Comparison, names: Sequence[str], corrected: Sequence[str]) -> bytes:
    styles = style.styles_for(outcome.label for outcome in comparison.outcomes)
    columns = 1 if len(names) == 1 else 2
    rows = -(-len(names) // columns) + bool(corrected)
    figure = style.canvas(0.6 + rows * (2.8 if columns == 1 else 2.1))
    for place, name in enumerate(names, start=1):
        axes = figure.add_subplot(rows, columns, place)
        _panel(axes, comparison, name, styles)
    if corrected:
        _corrections(figure.add_subplot(rows, 1, 2, sharex=axes), comparison, corrected, styles)
    drawn = [outcome.label for outcome in comparison.outcomes if outcome.posterior]
    lines = {label: Line2D([], [], **styles[label].line) for label in drawn}
    style.legend(figure, {"chains": Patch(color=style.PALE), **lines})
    return style.png(figure)


def _panel(axes: Axes, comparison: Comparison, name: str, styles: style.Styles) -> None:
    edges, density = comparison.histogram(name)
    axes.stairs(density, edges, fill=True, color=style.PALE)
    ends = [edges[0], edges[-1]]
    for outcome in comparison.outcomes:
        if outcome.posterior:
            marginal = outcome.posterior.marginal(name)
            low, high = marginal.quantile([1e-5, 1 - 1e-5])
            x = np.linspace(low, high, 400)
            axes.plot(x, marginal.density(x), **styles[outcome.label].line)
            ends += marginal.quantile([0.002, 0.998]).tolist()
    axes.set(xlim=(min(ends), max(ends)), ylim=(0, None), yticks=[], xlabel=style.short(name))
    axes.locator_params(axis="x", nbins=6)
    axes.spines["left"].set_visible(False)


def _corrections(
    axes: Axes, comparison: Comparison, methods: Sequence[str], styles: style.Styles
) -> None:
    model = comparison.model
    axes.set(xlabel=style.short(model.hyperparameters[0]), ylabel="added to the log posterior")
    axes.grid()
    try:
        table = corrections(model, np.linspace(*axes.get_xlim(), 41))
    except FitError:
        axes.set_title("The corrections could not be worked out on this range", color=style.ALERT)
        return
    for method in methods:
        axes.plot(table["log_prec"], table[_CORRECTIONS[method]], **styles[method].line)
