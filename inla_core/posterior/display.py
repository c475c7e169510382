"""Show a posterior: in words, in a notebook, as a plot, and to ArviZ."""

import math
from collections.abc import Callable, Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from inla_core.errors import InputError
from inla_core.model import Model
from inla_core.model.priors import Prior
from inla_core.numerics.marginals import Marginal
from inla_core.posterior.draws import Sampler, check_draws
from inla_core.verdict import Verdict

MOST_PANELS = 36
"""The most parameters in one plot, past which its panels cannot be read."""
_PLOTTED = "sd[", "cor[", "mix[", "size["
"""The scale on which each kind of hyperparameter is drawn, unless the user names another."""
LARGEST_EXPORT = 250_000_000
"""The most numbers, over all draws, that go to ArviZ."""
_QUICK_VERDICT = 20_000
"""A notebook works out the verdict unasked on up to this many rows."""


def facts(model: Model) -> dict[str, str]:
    """Lines that describe the model and its data, by heading: Formula, Family, Rows, Groups."""
    source, used = model.source, len(model.response)
    lines = {"Formula": " ".join(model.formula.split())} if model.formula else {}
    success = f"; success is {source.success}" if source and source.success else ""
    lines["Family"] = model.family + f", {model.link} link" * bool(model.link) + success
    dropped = source.dropped if source else {}
    causes = ", ".join(f"{count:,} where {reason}" for reason, count in dropped.items())
    lines["Rows"] = f"{used:,} used, {sum(dropped.values()):,} dropped" + f" ({causes})" * bool(
        causes
    )
    groups = dict.fromkeys(
        f"{term.group}: {len(term.levels):,}" + f" {term.unit}s" * bool(term.unit)
        for term in model.terms
    )
    return lines | ({"Groups": ", ".join(groups)} if groups else {})


def prior_text(prior: Prior) -> str:
    """As a user may write it, to four digits, with a normal's spread as its sd."""
    return prior.brief()


def summary_cells(summary: pd.DataFrame) -> list[list[str]]:
    """The summary as text, header first. Each row shows about three digits of its own spread."""
    rows = [["parameter", "mean", "sd", "2.5%", "50%", "97.5%"]]
    for name, values in zip(summary.index, summary.to_numpy().tolist(), strict=True):
        spread = min(values[4] - values[3], values[3] - values[2]) / 2
        place = math.floor(math.log10(spread)) - 2 if 0 < spread < math.inf else -3
        rows.append([name, *(_to_place(value, place) for value in values)])
    return rows


def _to_place(value: float, place: int) -> str:
    """Rounded to the digit worth 10^place, with an exponent if it would otherwise be long."""
    if not math.isfinite(value) or value == 0:
        return f"{value:g}"
    size = math.floor(math.log10(abs(value)))
    if place < -7 and size < -3 or size > 8 and place > 3 or size - place > 12:
        return f"{value:.{min(max(size - place, 0), 12)}e}"
    return f"{value:z.{max(0, -place)}f}"


def html(
    model: Model,
    method: str,
    summary: pd.DataFrame,
    verdict: Callable[[], Verdict],
    warnings: Sequence[str],
    notes: Sequence[str],
) -> str:
    """What a notebook shows: the facts, the verdict, the summary, any remarks, and the priors."""
    lines = facts(model) | {"Method": method}
    quick = len(model.response) <= _QUICK_VERDICT
    lines["Verdict"] = str(verdict()) if quick else "Call .verdict() for it."
    left = ' style="text-align: left"'
    about = [f"<b>{heading}:</b> {escape(text)}" for heading, text in lines.items()]
    head, *body = ([escape(cell) for cell in row] for row in summary_cells(summary))
    rows = "".join(
        f"<tr><th{left}>{name}</th><td>{'</td><td>'.join(cells)}</td></tr>" for name, *cells in body
    )
    remarks = [f"<p><b>Warning:</b> {escape(text)}</p>" for text in warnings] + [
        f"<p>{escape(text)}</p>" for text in notes
    ]
    priors = (escape(f"{name}={prior_text(prior)}") for name, prior in model.priors.items())
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{"<br>".join(about)}</p><table><thead>'
        f"<tr><th{left}>{'</th><th>'.join(head)}</th></tr></thead><tbody>{rows}</tbody></table>"
        f"{''.join(remarks)}<details><summary>Priors</summary>"
        f"<code>{'<br>'.join(priors)}</code></details></div>"
    )


def plot(
    model: Model,
    method: str,
    marginal_of: Callable[[str], Marginal],
    curve_of: Callable[[str], pd.DataFrame] | None,
    parameters: Sequence[str] | None,
) -> Any:
    """The figure of `Posterior.plot`: a wide panel for each smooth, and below them the densities.

    `curve_of` gives a smooth's table of effects. It is None if the method has no joint draws.
    """
    smooths = [term.written[0] for term in model.terms if term.smooth and curve_of]
    if parameters is None:
        scales = model.parameters[len(model.fixed_names) :]
        parameters = [*smooths, *model.fixed_names, *(n for n in scales if n.startswith(_PLOTTED))]
    names = [parameters] if isinstance(parameters, str) else list(parameters)
    if not 1 <= len(names) <= MOST_PANELS:
        raise InputError(f"a plot shows 1 to {MOST_PANELS} parameters, not {len(names)}: name them")
    curves = {name: curve_of(name) for name in names if name in smooths and curve_of}
    marginals = [(name, marginal_of(name)) for name in names if name not in curves]
    import matplotlib.pyplot as plt

    columns = 2 if len(marginals) == 4 else min(3, max(len(marginals), 1))
    heights = [2.8] * len(curves) + [2.1] * math.ceil(len(marginals) / columns)
    size = 3.2 * max(columns, 2 * bool(curves)), sum(heights) + 0.3
    figure = plt.figure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    for row, (name, curve) in enumerate(curves.items()):
        axes = figure.add_subplot(grid[row, :])
        draw_smooth(axes, curve)
        axes.set_ylabel(f"{name}, on the {model.likelihood.link} scale", parse_math=False)
    for place, (name, marginal) in enumerate(marginals, start=len(curves) * columns):
        _draw_density(figure.add_subplot(grid[place]), name, marginal)
    title = f"{method}: {'' if curves else 'density, '}median and 95% interval"
    figure.suptitle(title, size="medium", parse_math=False)
    return figure


def draw_smooth(axes: Any, curve: pd.DataFrame, **style: Any) -> None:
    """Draw a smooth's median and its pointwise 95% band on Matplotlib axes.

    Args:
        axes: Where to draw. Several curves may share them.
        curve: The smooth's table, from `Posterior.effects`.
        style: For the median's line, such as `color` and `label`. The band takes its colour.
    """
    (line,) = axes.plot(curve.index, curve["q50"], **style)
    band = curve["q025"], curve["q975"]
    axes.fill_between(curve.index, *band, color=line.get_color(), alpha=0.2, lw=0)
    axes.axhline(0, color="0.6", linewidth=0.6, zorder=0)
    axes.set_xlabel(curve.index.name, parse_math=False)
    axes.margins(x=0)
    axes.spines[["right", "top"]].set_visible(False)


def _draw_density(axes: Any, name: str, marginal: Marginal) -> None:
    start, low, median, high, end = marginal.quantile([0.001, 0.025, 0.5, 0.975, 0.999])
    x = np.linspace(start, min(end, high + (high - median)), 300)
    inside = np.linspace(low, high, 300)
    (line,) = axes.plot(x, marginal.density(x))
    axes.fill_between(inside, marginal.density(inside), color=line.get_color(), alpha=0.2, lw=0)
    axes.vlines(median, 0, marginal.density(median), color=line.get_color(), linewidth=0.8)
    axes.set_xlabel(name, parse_math=False)
    axes.set(yticks=[], ylim=(0, None))
    axes.locator_params(axis="x", nbins=5)
    axes.spines[["left", "right", "top"]].set_visible(False)


def to_arviz(model: Model, sampler: Sampler, draws: int, seed: int) -> Any:
    """One chain of joint draws. Random effects are named `1|id`, `t|id` and `ar1(time)`."""
    check_draws(draws, seed)
    width = len(model.parameters) + sum(term.size for term in model.terms)
    if draws * width > LARGEST_EXPORT:
        raise InputError(
            f"{draws:,} draws of {width:,} quantities would not fit in memory. "
            f"Ask for at most draws={LARGEST_EXPORT // width}"
        )
    sample = sampler(draws, seed)
    scales = model.parameter_values(sample.fixed, sample.theta)
    variables = {_allowed(name): scales[name][None] for name in model.parameters}
    coords, dims = {}, {}
    for term, effects in zip(model.terms, sample.effects, strict=True):
        dimension = _allowed(f"{term.group}_{'step' if term.unit in ('time', 'step') else 'level'}")
        coords[dimension] = term.levels
        for k, name in enumerate(term.written):
            variables[_allowed(name)], dims[_allowed(name)] = effects[None, :, :, k], [dimension]
    if taken := set(variables) & {"chain", "draw", *coords}:
        raise InputError(f"ArviZ keeps the name {taken.pop()} for a dimension. Rename that column")
    import arviz

    if arviz.__version__.startswith("0."):
        return arviz.from_dict(posterior=variables, coords=coords, dims=dims)
    return arviz.from_dict({"posterior": variables}, coords=coords, dims=dims)


def _allowed(name: str) -> str:
    """xarray's trees and netCDF read a slash as a path."""
    return name.replace("/", "÷")
