"""A study with factors: a table of each metric with a column for each factor, and its picture."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from experiments.metrics import IDEAL
from experiments.report import style
from experiments.report.averages import Averages
from experiments.report.estimates import METRICS, metrics_of
from experiments.report.layout import TITLES, Listing, counts_sentence, entry, notes
from experiments.report.order import ordered_methods, ordered_studies
from experiments.report.sections import Picture, Section, by_study
from experiments.report.text import listed
from experiments.store.run_data import RunData
from experiments.studies.study import Level, settings_text

_IDEAL = IDEAL | {"abs_bias": 0.0, "truth_bias": 0.0, "truth_coverage": 0.95}
_MOST_PARAMETERS = 8
"""Rows of a picture. More would be taller than two screens."""
_MOST_TICKS = 6
"""Labels under a panel that is a third of the page wide."""
_MOST_NOTES = 12
"""Sentences under a study's heading. The table of failed fits has every failure."""


def grids(studies: Sequence[Averages]) -> list[Sequence[Averages]]:
    """The cells of each study that has factors."""
    return by_study((cell for cell in studies if cell.study.settings), lambda cell: cell.study)


def _path(number: int, metric: str) -> str:
    return f"figures/grid{number}-{metric}.png"


def factor_files(data: RunData) -> list[str]:
    """The pictures of a run's studies with factors."""
    cells = (study for study in ordered_studies(data.studies) if study.settings)
    return [
        _path(number, metric)
        for number, grid in enumerate(by_study(cells, lambda study: study), start=1)
        for metric in METRICS
        if any(metric in metrics_of(study, data) for study in grid)
    ]


def _metrics(grid: Sequence[Averages]) -> list[str]:
    return [metric for metric in METRICS if any(metric in cell.metrics for cell in grid)]


def _parameters(grid: Sequence[Averages], metric: str) -> list[str]:
    names = dict.fromkeys(name for cell in grid for name in cell.study.parameters)
    scored = {name for cell in grid for kind, _, name in cell.cells if kind == metric}
    return [name for name in names if name in scored]


def _listing(grid: Sequence[Averages], metric: str) -> Listing:
    factors, parameters, rows = tuple(grid[0].study.settings), _parameters(grid, metric), []
    for averages in grid:
        levels = tuple(map(str, averages.study.settings.values()))
        for method in dict.fromkeys(method for kind, method, _ in averages.cells if kind == metric):
            cells = (averages.cells.get((metric, method, name)) for name in parameters)
            rows.append((*levels, method, *(str(entry(metric, method, cell)) for cell in cells)))
    header = (*factors, "method", *parameters)
    return Listing(TITLES[metric], header, tuple(rows), names=len(factors) + 1)


def _panel(
    axes: Axes, grid: Sequence[Averages], factor: str, of: tuple[str, str], styles: style.Styles
) -> None:
    """One metric of one parameter against one factor, whose levels are equally spaced."""
    levels: list[Level] = list(dict.fromkeys(cell.study.settings[factor] for cell in grid))
    if not any(isinstance(level, str) for level in levels):
        levels.sort()
    lines: dict[tuple[Level, ...], dict[Level, Averages]] = {}
    for averages in grid:
        others = tuple(level for name, level in averages.study.settings.items() if name != factor)
        lines.setdefault(others, {})[averages.study.settings[factor]] = averages
    places = np.arange(len(levels))
    for offset, (method, look) in zip(np.linspace(-0.1, 0.1, len(styles) + 2)[1:], styles.items()):  # noqa: B905
        key = (of[0], method, of[1])
        cells = [[line[level].cells.get(key) for level in levels] for line in lines.values()]
        found = np.array([[(c.value, c.mcse) if c else (np.nan,) * 2 for c in r] for r in cells])
        values, errors = np.moveaxis(np.where(np.isfinite(found), found, np.nan), 2, 0)
        x = places + offset
        if len(lines) > 1:
            thin = [np.column_stack([x, line]) for line in values]
            axes.add_collection(LineCollection(thin, colors=look.colour, lw=0.6, alpha=0.35))
        # The cells' data sets are independent, so their errors add in quadrature.
        middle, reach = values.mean(axis=0), 2 * np.linalg.norm(errors, axis=0) / len(lines)
        axes.vlines(x, middle - reach, middle + reach, look.colour, lw=0.8)
        axes.plot(x, middle, **look.points(4) | look.line)
    if of[0] in _IDEAL:
        axes.axhline(_IDEAL[of[0]], color=style.GREY, linewidth=0.6, zorder=0)
    every = math.ceil(len(levels) / _MOST_TICKS)
    names = [f"{level:.3g}" if isinstance(level, float) else str(level) for level in levels]
    axes.set_xticks(places[::every], [style.short(name, 10) for name in names[::every]])
    axes.set_xlim(-0.3, len(levels) - 0.7)
    axes.locator_params(axis="y", nbins=4)
    axes.tick_params(labelsize=8)


def factor_picture(grid: Sequence[Averages], metric: str, styles: style.Styles) -> Figure:
    """A row of panels for each parameter, and a column for each factor."""
    factors, parameters = list(grid[0].study.settings), _parameters(grid, metric)[:_MOST_PARAMETERS]
    own = {method: styles[method] for method in ordered_methods(grid[0].methods)}
    figure = style.canvas(1.0 + 1.4 * len(parameters))
    panels = figure.subplots(len(parameters), len(factors), sharey="row", squeeze=False)
    for row, name in zip(panels, parameters, strict=True):
        for axes, factor in zip(row, factors, strict=True):
            _panel(axes, grid, factor, (metric, name), own)
        row[0].set_ylabel(style.short(name, 18))
    for axes, factor in zip(panels[-1], factors, strict=True):
        axes.set_xlabel(style.short(factor, 24))
    style.legend(figure, style.point_handles(own))
    figure.supylabel(TITLES[metric].partition(":")[0], size=10)
    return figure


def _notes(grid: Sequence[Averages]) -> Iterator[str]:
    """A note that every cell has is given once."""
    cells: dict[str, list[str]] = {}
    for averages in grid:
        for note in notes(averages):
            cells.setdefault(note, []).append(settings_text(averages.study.settings))
    said = [
        note for note, where in cells.items() if len(where) == len(grid) and "Failed" not in note
    ]
    said += [f"With {cell}: {note}" for note in cells if note not in said for cell in cells[note]]
    yield from said[:_MOST_NOTES]
    if len(said) > _MOST_NOTES:
        yield f"{len(said) - _MOST_NOTES:,} more such notes are left out."


def grid_tables(grid: Sequence[Averages], reference: str) -> Section:
    """The tables of one study with factors."""
    study = grid[0].study
    about = (
        f"{counts_sentence(grid, reference)} They are in {len(grid):,} cells of "
        f"{listed(list(study.settings))}. Monte Carlo standard errors are in brackets."
    )
    listings = tuple(_listing(grid, metric) for metric in _metrics(grid))
    return Section(study.title or study.name, (about, *_notes(grid)), listings=listings)


def _caption(grid: Sequence[Averages], metric: str) -> str:
    caption = f"{TITLES[metric]}. Bars are two Monte Carlo errors each way."
    if len(grid[0].study.settings) > 1:
        caption += " A thin line holds the other factors fixed, and a thick one averages over them."
    if metric in _IDEAL:
        caption += " The level line is the ideal."
    if len(_parameters(grid, metric)) > _MOST_PARAMETERS:
        caption += f" Only the first {_MOST_PARAMETERS} parameters are drawn."
    return caption


def factor_sections(
    studies: Sequence[Averages], reference: str, styles: style.Styles
) -> Iterator[Section]:
    """For each study with factors, its tables and a picture of each."""
    for number, grid in enumerate(grids(studies), start=1):
        pictures = (
            Picture(
                _path(number, metric),
                TITLES[metric],
                _caption(grid, metric),
                style.png(factor_picture(grid, metric, styles)),
            )
            for metric in _metrics(grid)
        )
        yield replace(grid_tables(grid, reference), pictures=tuple(pictures))
