"""One picture of a whole run: every method's bias in every study."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter

from experiments.report import style
from experiments.report.averages import Averages, Cell
from experiments.report.figures import TOENAIL_CREDIT, uses_toenail
from experiments.report.layout import DAGGER, label
from experiments.report.style import Styles

_MOST_PARAMETER_ROWS = 16
"""Past this many parameters in all, the bias picture has a row for each study instead."""

_MOST_CELLS = 16
"""Of studies with factors, whose own pictures have every cell."""

_FLOOR = 1e-3
"""Smaller errors are drawn here, since a logarithmic axis has no zero."""


@dataclass(frozen=True)
class _Row:
    label: str
    bias: dict[str, Cell]
    size: dict[str, Cell]


def _by_parameter(studies: Sequence[Averages]) -> bool:
    return sum(len(a.study.parameters) for a in studies) <= _MOST_PARAMETER_ROWS


def _lead(averages: Averages) -> str:
    """The parameter that stands for a study: its first log precision, or else its first."""
    names = averages.study.parameters
    return next((name for name in names if name.startswith("log_prec[")), names[0])


def _all_log_precisions(studies: Sequence[Averages]) -> bool:
    return all(_lead(averages).startswith("log_prec[") for averages in studies)


def _drawn(studies: Sequence[Averages]) -> list[Averages]:
    """Every study without factors, and the cells in which a method is furthest off."""
    cells = [averages for averages in studies if averages.study.settings]
    cells.sort(key=lambda a: -np.nan_to_num([a.error(m) for m in a.methods], nan=np.inf).max())
    return [a for a in studies if not a.study.settings or a in cells[:_MOST_CELLS]]


def _largest(cells: Sequence[Cell]) -> Cell:
    return max(cells, key=lambda cell: math.inf if math.isnan(cell.value) else cell.value)


def _rows(averages: Averages, by_parameter: bool, alone: bool, alike: bool) -> list[_Row]:
    def cells(metric: str, name: str) -> dict[str, Cell]:
        return {method: averages.cells[metric, method, name] for method in averages.methods}

    names = averages.study.parameters
    marks = " ⚑" if averages.flagged else ""
    if by_parameter:
        study = "" if alone else style.short(averages.study.key, 32) + ": "
        return [
            _Row(study + style.short(n, 22) + marks, cells("bias", n), cells("abs_bias", n))
            for n in names
        ]
    lead, name = _lead(averages), style.short(label(averages.study), 38)
    name += f": {style.short(lead, 18)}" * (not alike)
    worst = {method: _largest(averages.row("abs_bias", method)) for method in averages.methods}
    return [_Row(name + marks, cells("bias", lead), worst)]


def _dots(axes: Axes, rows: Sequence[dict[str, Cell]], styles: Styles, floor: float) -> None:
    """A marker for each finite average with a bar of two errors, and a word for the others."""
    points: dict[str, list[tuple[float, float, float]]] = {method: [] for method in styles}
    for row, cells in enumerate(rows):
        offsets = np.linspace(-0.3, 0.3, len(cells) + 2)[1:-1]
        for offset, (method, cell) in zip(offsets, cells.items(), strict=True):
            if math.isfinite(cell.value):
                points[method].append((max(cell.value, floor), row + offset, 2 * cell.mcse))
        missing = [
            f"{style.short(method, 16)} {'not finite' if cell.fitted else 'failed'}"
            for method, cell in cells.items()
            if cell.replicates and not math.isfinite(cell.value)
        ]
        if missing:
            text = style.short(", ".join(missing), 44)
            place = axes.get_yaxis_transform()
            axes.text(
                0.01, row - 0.15, text, transform=place, va="center", size=7, color=style.ALERT
            )
    for method, found in points.items():
        if found:
            x, y, reach = np.array(found).T
            axes.hlines(y, np.maximum(x - reach, floor), x + reach, styles[method].colour, lw=0.8)
            axes.plot(x, y, **styles[method].points(4.5))
    across = axes.get_yaxis_transform()
    axes.barh(range(0, len(rows), 2), 1, 1, color="#f3f3f3", transform=across, zorder=0)
    axes.grid(axis="x")
    axes.tick_params(axis="y", length=0, labelsize=9)
    axes.spines["left"].set_visible(False)


def _signed_axis(axes: Axes, reach: float) -> None:
    """Linear, unless a few large biases would hide all the others."""
    axes.axvline(0, color=style.GREY, linewidth=0.8, zorder=1)
    if reach > 5:
        axes.set_xscale("symlog", linthresh=1, linscale=1.5)
        axes.set_xlabel("posterior sd, logarithmic past ±1")
        steps = [0.0, 1.0, *(10.0 ** np.arange(1, 12, 1 + int(math.log10(reach)) // 3))]
        axes.xaxis.set_major_locator(FixedLocator(sorted({*steps, *(-step for step in steps)})))
        axes.xaxis.set_major_formatter(
            FuncFormatter(lambda value, _: f"{value:zg}".replace("-", "−"))
        )
        axes.minorticks_off()
        # Autoscaling would leave no margin where the scale is logarithmic.
        low, high = axes.dataLim.intervalx
        axes.set_xlim(min(1.5 * low, -0.3), max(1.5 * high, 0.3))
    else:
        axes.set_xlabel("posterior sd")
        axes.locator_params(axis="x", nbins=6)


def bias_picture(studies: Sequence[Averages], styles: Styles) -> Figure:
    """Signed bias on the left and absolute bias on the right, with a marker for each method."""
    studies = _drawn(studies)
    by_parameter, alike = _by_parameter(studies), _all_log_precisions(studies)
    rows = [row for a in studies for row in _rows(a, by_parameter, len(studies) == 1, alike)]
    figure = style.canvas(1.4 + len(rows) * (0.36 if len(rows) <= _MOST_PARAMETER_ROWS else 0.24))
    signed, absolute = figure.subplots(1, 2, sharey=True)
    absolute.set_xscale("log")
    _dots(signed, [row.bias for row in rows], styles, -math.inf)
    _dots(absolute, [row.size for row in rows], styles, _FLOOR)
    biases = [abs(c.value) for row in rows for c in row.bias.values() if math.isfinite(c.value)]
    sizes = [max(c.value, _FLOOR) for r in rows for c in r.size.values() if math.isfinite(c.value)]
    _signed_axis(signed, max(biases, default=0))
    absolute.set_xlim(min([0.01, *sizes]) / 1.5, max([0.7, *sizes]) * 1.5)
    style.plain_log_ticks(absolute.xaxis)
    signed.set_yticks(range(len(rows)), [row.label for row in rows])
    signed.set_ylim(len(rows) - 0.5, -0.5)
    signed.set_title("Bias of the log precision" if alike and not by_parameter else "Bias")
    absolute.set_title("Absolute bias" if by_parameter else "Largest absolute bias")
    absolute.set_xlabel("posterior sd")
    for axes in (signed, absolute):
        axes.tick_params(axis="x", labeltop=len(rows) > _MOST_PARAMETER_ROWS, labelsize=9)
    style.legend(figure, style.point_handles(styles))
    marks = [DAGGER] * (any(a.study.chosen for a in studies) and not by_parameter)
    marks += ["⚑ The study has a flagged reference."] * any(a.flagged for a in studies)
    style.footer(
        figure, ["  ".join(marks)] * bool(marks) + [TOENAIL_CREDIT] * uses_toenail(studies)
    )
    return figure


def bias_caption(studies: Sequence[Averages]) -> str:
    """How to read `bias_picture` of the same studies."""
    drawn = _drawn(studies)
    left = "the parameter that each row names: to the right of zero it is overestimated"
    if _all_log_precisions(drawn):
        left = "the first log precision: to the right of zero the variance is underestimated"
    what = (
        "Left, the bias of each posterior mean; right, its absolute value."
        if _by_parameter(drawn)
        else f"Left, the bias of {left}. Right, the absolute bias of the parameter in which it is "
        "largest."
    )
    if len(drawn) < len(studies):
        what += f" Of the cells of studies with factors, the {_MOST_CELLS} furthest off are drawn."
    return (
        f"{what} Each is averaged over data sets, with a bar of two Monte Carlo errors each way. "
        f"Absolute biases under {_FLOOR} are drawn at {_FLOOR}."
    )
