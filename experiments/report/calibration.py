"""Simulation-based calibration: whether the truth's rank in each posterior is uniform.

It is for an exact method, if the truth is drawn from the prior (Talts et al., 2018). Of n uniform
ranks, the number below z is binomial(n, z). A band takes one tail probability γ at every z of a
grid, chosen so that the whole distribution function stays inside with the stated probability
(Säilynoja, Bürkner and Vehtari, 2022). That probability is worked out exactly: n uniform points
are a Poisson process of rate n, given that it has n points.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.special import bdtr

from experiments.report import style
from experiments.report.averages import Averages
from experiments.report.layout import Listing
from experiments.report.order import ordered_studies
from experiments.report.sections import Picture, Section, by_study
from experiments.report.tables_csv import with_factors
from experiments.store.files import csv_name
from experiments.store.run_data import RunData
from inla_core.model.scales import SCALES, split_name
from inla_core.numerics.arrays import Floats, Ints

LEVEL = 0.01
"""How often an exact method fails, all its parameters together. A report judges many methods."""
_GRID = np.arange(1, 100) / 100
_HALVINGS = 16
"""Of the interval of log γ, which leaves γ right to a part in ten thousand."""
_SMALLEST_P = 1e-9
"""Below this, one minus a probability is mostly rounding."""
_MOST_PANELS = 12
_COLUMNS = "study,method,parameter,replicates,p_value,passed"


def _bounds(size: int, gamma: float) -> tuple[Ints, Ints]:
    """At each point of the grid, the least and the greatest count whose tail exceeds `gamma`."""
    from scipy.stats import binom  # It is slow to load, and few reports need it.

    low = binom.ppf(gamma * (1 + 1e-9), size, _GRID).astype(int)
    return low, size - low[::-1]


def _chance_inside(size: int, low: Ints, high: Ints) -> float:
    from scipy.stats import poisson

    step = poisson.pmf(np.arange(size + 1), size / (len(_GRID) + 1))
    chances, first = np.ones(1), 0
    for least, most in zip([*low, size], [*high, size], strict=True):
        if least > most:
            return 0.0
        chances = np.convolve(chances, step[: most - first + 1])[least - first : most - first + 1]
        first = least
    return float(chances[0] / poisson.pmf(size, size))


def _counts(ranks: Floats) -> Ints:
    return np.searchsorted(np.sort(ranks), _GRID, side="right")


def p_value(ranks: Floats) -> float:
    """The chance that as many uniform ranks stray as far anywhere: the narrowest band they fit."""
    size, counts = len(ranks), _counts(ranks)
    gamma = min(bdtr(counts, size, _GRID).min(), bdtr(size - counts, size, _GRID[::-1]).min())
    if gamma < _SMALLEST_P / (2 * len(_GRID)):
        return _SMALLEST_P
    return max(1 - _chance_inside(size, *_bounds(size, min(gamma, 0.999))), _SMALLEST_P)


@cache
def band(size: int, level: float) -> tuple[Ints, Ints]:
    """The counts between which `size` uniform ranks stay, but with a chance of at most `level`."""
    safe, unsafe = level / (2 * len(_GRID)), level
    for _ in range(_HALVINGS):
        gamma = (safe * unsafe) ** 0.5
        if 1 - _chance_inside(size, *_bounds(size, gamma)) <= level:
            safe = gamma
        else:
            unsafe = gamma
    return _bounds(size, safe)


def _distinct(names: Sequence[str]) -> list[str]:
    """One scale of each hyperparameter, since the others have the same ranks or their mirror."""
    first: dict[tuple[str, str], str] = {}
    for name in names:
        kind, label = split_name(name)
        first.setdefault((SCALES[kind].internal if label and kind in SCALES else kind, label), name)
    return list(first.values())


def _ranks(averages: Averages) -> dict[str, dict[str, Floats]]:
    """By method and parameter. The reference is among the methods, if the run has one."""
    names, found = _distinct(averages.study.drawn), {}
    for method in averages.methods:
        found[method] = {name: averages.values("truth_rank", method, name) for name in names}
    if "bias" in averages.metrics:
        found[averages.reference] = {
            name: np.fmax.reduce([averages.values("reference_rank", m, name) for m in found])
            for name in names
        }
    return {m: {name: r[~np.isnan(r)] for name, r in ranks.items()} for m, ranks in found.items()}


class _Judged(NamedTuple):
    method: str
    size: int
    p_values: dict[str, float]
    """By parameter, each multiplied by their number, as Bonferroni's rule has it."""


def _judged(averages: Averages) -> Iterator[_Judged]:
    for method, ranks in _ranks(averages).items():
        if size := min(map(len, ranks.values()), default=0):
            yield _Judged(
                method, size, {n: min(1, len(ranks) * p_value(r)) for n, r in ranks.items()}
            )


def _rows(averages: Averages) -> Iterator[list[object]]:
    for method, size, p_values in _judged(averages):
        for name, p in p_values.items():
            yield [*map(csv_name, (averages.study.name, method, name)), size, f"{p:.3g}", p > LEVEL]


def calibration_csv(studies: Sequence[Averages]) -> str:
    """A row for each method and parameter whose truth is drawn."""
    return with_factors(_COLUMNS, studies, _rows)


def calibration_files(data: RunData) -> list[str]:
    """The CSV file and a picture for each study that draws its truth, if any does."""
    names = {study.name for study in ordered_studies(data.studies) if study.drawn}
    return ["calibration.csv"] * bool(names) + [_path(n + 1) for n in range(len(names))]


def _path(number: int) -> str:
    return f"figures/calibration{number}.png"


def calibrated(studies: Sequence[Averages]) -> list[Sequence[Averages]]:
    """The cells of each study that draws its truth."""
    return by_study((cell for cell in studies if cell.study.drawn), lambda cell: cell.study)


def calibration_listing(cells: Sequence[Averages]) -> Listing:
    """Each method's verdict, with the p-value of each parameter."""
    study, rows = cells[0].study, []
    parameters = _distinct([name for cell in cells for name in cell.study.drawn])
    for averages in cells:
        levels = tuple(map(str, averages.study.settings.values()))
        for method, size, p_values in _judged(averages):
            verdict = "passes" if min(p_values.values()) > LEVEL else "FAILS"
            shown = {n: "<0.001" if p < 0.001 else f"{p:.3f}" for n, p in p_values.items()}
            found = (shown.get(name, "") for name in parameters)
            rows.append((*levels, method, verdict, f"{size:,}", *found))
    note = (
        "Under each parameter is the p-value of its ranks, times the number of parameters. A "
        f"method fails if one is under {LEVEL}, as an exact method does at most once in "
        f"{1 / LEVEL:.0f} tries. This holds only if the truth is drawn from the model's prior. "
        "Failed fits have no rank, which can itself bend the others."
    )
    header = (*study.settings, "method", "verdict", "data sets", *parameters)
    return Listing(
        f"Calibration: the truth's ranks in study {study.name}",
        header,
        tuple(rows),
        note,
        len(study.settings) + 2,
    )


def calibration_picture(cells: Sequence[Averages], styles: style.Styles) -> Figure:
    """The ranks' distribution function less the uniform's, with the cells of a study pooled."""
    pooled: dict[str, dict[str, list[Floats]]] = {}
    for averages in cells:
        for method, found in _ranks(averages).items():
            for name, ranks in found.items():
                pooled.setdefault(name, {}).setdefault(method, []).append(ranks)
    looks = {
        m: styles.get(m, style.Style(style.GREY, "", (1, 2))) for p in pooled.values() for m in p
    }
    names, columns = list(pooled)[:_MOST_PANELS], min(len(pooled), 3)
    rows = -(-len(names) // columns)
    figure = style.canvas(0.9 + 2.0 * rows)
    for place, name in enumerate(names, start=1):
        axes = figure.add_subplot(rows, columns, place)
        joined = {method: np.concatenate(parts) for method, parts in pooled[name].items()}
        if size := max(map(len, joined.values())):
            low, high = (counts / size - _GRID for counts in band(size, LEVEL / len(pooled)))
            axes.fill_between(_GRID, low, high, color=style.PALE, linewidth=0)
        for method, ranks in joined.items():
            if len(ranks):
                axes.plot(_GRID, _counts(ranks) / len(ranks) - _GRID, **looks[method].line)
        axes.set(title=style.short(name, 24), xlim=(0, 1), xticks=(0, 0.5, 1))
        axes.tick_params(labelsize=8)
    figure.supxlabel("rank of the truth in the posterior", size=10)
    figure.supylabel("ECDF less the uniform's", size=10)
    style.legend(figure, {method: Line2D([], [], **look.line) for method, look in looks.items()})
    return figure


def calibration_sections(studies: Sequence[Averages], styles: style.Styles) -> Iterator[Section]:
    """A section for each study that draws its truth."""
    for number, cells in enumerate(calibrated(studies), start=1):
        caption = (
            "The share of data sets in which the truth's rank is below each value, less that "
            f"value. An exact method stays inside the grey band, in every panel at once, "
            f"{1 - LEVEL:.0%} of the time. A curve that rises and then dips has too narrow a "
            "posterior, and one that dips and then rises too wide a one. A hump means estimates "
            "that are too high, and a trough too low."
        ) + " The cells are pooled here, and apart in the table." * (len(cells) > 1)
        listing, png = calibration_listing(cells), style.png(calibration_picture(cells, styles))
        picture = Picture(_path(number), listing.heading, caption, png)
        yield Section(listing.heading, (), (picture,), (listing,))
