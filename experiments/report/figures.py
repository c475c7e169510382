"""The paper's figures: each method's density over a histogram of the reference."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from experiments.report import style
from experiments.report.averages import Averages
from experiments.report.layout import DAGGER, REFERENCE_NAMES
from experiments.report.order import ordered_methods
from experiments.report.style import Styles
from experiments.report.text import listed
from experiments.store.run_data import HISTOGRAM, RunData
from experiments.studies import STUDIES
from inla_core import FitError
from inla_core.model.families import family_named

LIKELIHOOD_FIGURE = 2
"""The one figure that needs no study."""

_VISIBLE = 0.005
"""Below this share of its peak a density cannot be told from the axis, so the axis ends there."""

TOENAIL_CREDIT = (
    "Toenail data: De Backer et al. (1998), made available by Novartis, Belgium, through "
    "Lesaffre and Spiessens (2001)."
)


@dataclass(frozen=True)
class _Plan:
    """How one of the paper's figures is laid out.

    Attributes:
        title: What it shows.
        prefixes: A panel for each parameter whose name starts with one of these, in this order.
        columns: Of panels.
        panel_height: In inches.
    """

    title: str
    prefixes: tuple[str, ...]
    columns: int = 1
    panel_height: float = 2.5


_PLANS = {
    1: _Plan("One binary row for each effect", ("Intercept", "log_prec[")),
    3: _Plan("The toenail trial", ("log_prec[",), panel_height=3.0),
    4: _Plan("Toenail's covariates with a growing σ", ("log_prec[",), 2, 1.9),
    5: _Plan("Poisson counts that grow sparser", ("log_prec[",), 2),
    6: _Plan(
        "A binary series over an AR1 process", ("Intercept", "log_prec[", "logit_cor["), 1, 2.1
    ),
}
_ANY = _Plan("Posterior densities", ("",), 2)


def figure_numbers(data: RunData) -> list[int]:
    """The numbers of the paper's figures that a run draws."""
    numbers = {study.figure for study in data.studies if study.figure is not None}
    asked = {f"figure{LIKELIHOOD_FIGURE}", "paper"} & set(data.requested)
    return sorted(numbers | ({LIKELIHOOD_FIGURE} if asked else set()))


def uses_toenail(studies: Sequence[Averages]) -> bool:
    """Whether the toenail trial's data are shown, so that their source must be credited."""
    return any(a.study.name in STUDIES and a.study.design.startswith("toenail") for a in studies)


def likelihood_figure() -> Figure:
    """Figure 2: the log-likelihood of one binary row, from the code that the fits use."""
    family, one = family_named("binomial"), np.ones(1)
    eta = np.linspace(-8, 8, 161)
    figure = style.canvas(5.2)
    top, bottom = figure.subplots(2, sharex=True)
    for y, dashes in ((1, "-"), (0, "--")):
        row, constant = family.data(y * one, one), family.constant(y * one, one)
        expansions = [family.expand(row, point * one, ()) for point in eta]
        look = {"color": style.GREY, "linestyle": dashes, "label": f"y = {y}"}
        top.plot(eta, [constant + total for total, *_ in expansions], **look)
        bottom.plot(eta, [first[0] for _, first, *_ in expansions], **look)
    top.set_ylabel("log-likelihood")
    bottom.set(xlabel="linear predictor η", ylabel="its derivative in η", xlim=(eta[0], eta[-1]))
    top.grid()
    bottom.grid()
    style.legend(figure, {str(line.get_label()): line for line in top.lines})
    return figure


def _densities(axes: Axes, curves: pd.DataFrame, styles: Styles) -> None:
    """The axis spans the bulk of every curve, however far a method strays."""
    bulk = []
    for method, curve in curves.sort_values("x").groupby("method"):
        x, density = curve["x"].to_numpy(), curve["density"].to_numpy()
        if method == HISTOGRAM:
            half = (x[1] - x[0]) / 2
            axes.stairs(density, [*(x - half), x[-1] + half], fill=True, color=style.PALE)
        else:
            axes.plot(
                x, density, **styles[method].line, zorder=2 + list(styles).index(method) / 100
            )
        bulk += x[density >= _VISIBLE * density.max()].tolist()
    if bulk and min(bulk) < max(bulk):
        axes.set_xlim(min(bulk), max(bulk))
    axes.set_ylim(bottom=0)
    axes.set_yticks([])
    axes.locator_params(axis="x", nbins=7, steps=[1, 2, 5, 10])
    axes.spines["left"].set_visible(False)


def _warn(axes: Axes, lines: Sequence[str]) -> None:
    text = "\n".join(style.short(line, 44) for line in lines)
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
    label = axes.text(0.01, 0.98, text, transform=axes.transAxes, va="top", size=8)
    label.set(color=style.ALERT, bbox=box if lines else None)


def _troubles(averages: Averages) -> list[str]:
    failed = [f"{method} failed" for method in averages.methods if averages.failed(method)]
    return ["⚑ flagged reference"] * bool(averages.flagged) + failed


def _corrections(axes: Axes, limits: tuple[float, float], styles: Styles) -> None:
    """What `copula` and `copula-skew` add to the log posterior of toenail's log precision."""
    from inla_core.methods.copula import corrections

    axes.set(xlim=limits, xlabel="log_prec[patient]", ylabel="added to the log posterior")
    axes.set_title("The corrections, after the threshold")
    axes.grid()
    try:
        found = corrections(STUDIES["toenail"].model(0), np.linspace(*limits, 41))
    except FitError:
        _warn(axes, ["the corrections failed on this range"])
        return
    for method, column in (("copula", "thresholded"), ("copula-skew", "skew_thresholded")):
        axes.plot(found["log_prec"], found[column], **styles[method].line, label=method)
    axes.legend()


def _panels(
    studies: Sequence[Averages], curves: pd.DataFrame, plan: _Plan
) -> list[tuple[Averages, str]]:
    panels = []
    for averages in studies:
        drawn = sorted(curves.loc[curves["study"] == averages.study.name, "parameter"].unique())
        names = drawn or list(averages.study.parameters)
        chosen = [name for prefix in plan.prefixes for name in names if name.startswith(prefix)]
        panels += [(averages, name) for name in chosen or names]
    return panels


def density_figure(
    number: int, studies: Sequence[Averages], data: RunData, styles: Styles
) -> Figure:
    """One of the paper's figures of densities. A panel whose fits all failed says so.

    Args:
        number: The figure's number in the paper.
        studies: Those that belong to it.
        data: The run, for its curves.
        styles: The look of each method.
    """
    plan, curves = _PLANS.get(number, _ANY), data.curves
    panels = _panels(studies, curves, plan)
    with_corrections = [a.study.name for a in studies] == ["toenail"]
    count = len(panels) + with_corrections
    columns = min(plan.columns, count)
    rows = -(-count // columns)
    figure = style.canvas(0.7 + rows * max(plan.panel_height, 3.0 * (rows == 1)))
    grid = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for axes, (averages, name) in zip(grid, panels, strict=False):
        study = averages.study
        own = curves[(curves["study"] == study.name) & (curves["parameter"] == name)]
        _densities(axes, own, styles)
        _warn(axes, _troubles(averages))
        axes.set_xlabel(style.short(name))
        if len(studies) > 1 or axes is grid[0]:
            title = style.short(study.title or study.name, 76 // columns)
            axes.set_title(title + ("†" if study.chosen else ""))
    if with_corrections:
        _corrections(grid[-1], grid[0].get_xlim(), style.styles_for(["copula", "copula-skew"]))
    drawn = set(curves.loc[curves["study"].isin([a.study.name for a in studies]), "method"])
    handles = {m: Line2D([], [], **styles[m].line) for m in ordered_methods(drawn - {HISTOGRAM})}
    patch = {f"{REFERENCE_NAMES[data.reference]} reference": Patch(color=style.PALE)}
    style.legend(figure, (patch if HISTOGRAM in drawn else {}) | handles)
    footer = [DAGGER] * any(a.study.chosen for a in studies)
    style.footer(figure, footer + [TOENAIL_CREDIT] * uses_toenail(studies))
    return figure


def figure_title(number: int, studies: Sequence[Averages]) -> str:
    """The heading of figure `number`, which is drawn from `studies`."""
    title = _PLANS.get(number, _ANY).title if studies else "The Bernoulli log-likelihood"
    return f"Figure {number}. {title}"


def figure_caption(studies: Sequence[Averages], reference: str) -> str:
    """How to read the figure of `studies`, with their troubles and the settings that we chose."""
    if not studies:
        return (
            "The log-likelihood of one binary observation, and its derivative, in the linear "
            "predictor. It has no maximum and its curvature dies away on both sides, so a "
            "Gaussian describes it poorly."
        )
    parts = [f"Each method's posterior density, over the reference ({REFERENCE_NAMES[reference]})."]
    if [a.study.name for a in studies] == ["toenail"]:
        parts.append("Below, what each correction adds to the log posterior.")
    for averages in studies:
        if troubles := _troubles(averages):
            parts.append(f"In {averages.study.name}: {listed(troubles)}.")
    if chosen := list(dict.fromkeys(text for a in studies for text in a.study.chosen)):
        some = not all(set(chosen) <= set(a.study.chosen) for a in studies)
        where = " Each study's table says which apply to it." if some else ""
        parts.append(f"† Our choice, where the paper is silent: {listed(chosen)}.{where}")
    return " ".join(parts + [TOENAIL_CREDIT] * uses_toenail(studies))
