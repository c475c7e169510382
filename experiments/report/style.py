"""One look for every picture, and one colour, marker and dash for each method in all of them."""

import io
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from experiments.report.order import ordered_methods
from experiments.report.text import one_line

WIDTH = 7.0
"""Inches. At this width the text is still legible on a phone."""

_LEGEND_CHARACTERS, _HANDLE_CHARACTERS = 88, 8
"""How many characters of a legend fit in WIDTH, and how many of them a marker takes."""

GREY, PALE, ALERT = "#555555", "#d4d4d4", "#a50f15"

_SETTINGS = {
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "savefig.dpi": 150,
    "text.parse_math": False,
}


@dataclass(frozen=True)
class Style:
    """The look of one method.

    Attributes:
        colour: As matplotlib spells it.
        marker: Likewise.
        dashes: The lengths of the dashes and gaps of its line. Empty for a solid one.
    """

    colour: str
    marker: str
    dashes: tuple[float, ...] = ()

    @property
    def line(self) -> dict[str, Any]:
        """The arguments of `plot` for a curve."""
        return {"color": self.colour, "linestyle": (0, self.dashes), "linewidth": 1.7}

    def points(self, size: float = 5) -> dict[str, Any]:
        """The arguments of `plot` for markers of `size` points, with no line."""
        return {
            "color": self.colour,
            "marker": self.marker,
            "linestyle": "none",
            "markersize": size,
        }


# The colours are Okabe and Ito's, and then Paul Tol's. No two styles differ in colour alone.
_BUILT_IN = {
    "laplace": Style("#000000", "o"),
    "copula": Style("#D55E00", "s", (6, 1.2)),
    "copula-skew": Style("#CC79A7", "P", (5, 1.2, 1, 1.2)),
    "vb": Style("#E69F00", "p", (4, 1, 2, 1)),
    "ep": Style("#0072B2", "^", (3, 1.5)),
    "ep-corrected": Style("#332288", "h", (2, 1)),
    "quadrature": Style("#56B4E9", "v", (3, 1, 1, 1, 1, 1)),
    "auto": Style("#009E73", "D", (1, 1)),
    "mcmc": Style("#777777", "X", (8, 3)),
}
_COLOURS = ("#882255", "#999933", "#AA4499", "#44AA99", "#661100")
_MARKERS = ("<", ">", "*", "d", "8")

Styles = Mapping[str, Style]


def styles_for(methods: Iterable[str]) -> dict[str, Style]:
    """Built-in methods look the same in every run, and others in every picture of one run."""
    methods = ordered_methods(methods)
    others = [method for method in methods if method not in _BUILT_IN]
    spare = {
        method: Style(_COLOURS[n % len(_COLOURS)], _MARKERS[n % len(_MARKERS)], (2 + n, 2, 2, 2))
        for n, method in enumerate(others)
    }
    return {method: (_BUILT_IN | spare)[method] for method in methods}


@contextmanager
def drawing() -> Iterator[None]:
    """Our settings, whatever the user's matplotlibrc has. Pyplot and its state are not touched."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def canvas(height: float) -> Figure:
    """An empty figure of our WIDTH and `height` inches."""
    layout = ConstrainedLayoutEngine(w_pad=0.08, h_pad=0.06, hspace=0.06)
    return Figure(figsize=(WIDTH, height), layout=layout)


def footer(figure: Figure, lines: Sequence[str]) -> None:
    """What must stay with a picture when it is shown without its caption."""
    if lines:
        figure.supxlabel("\n".join(lines), size=7.5, color=GREY)


def short(name: str, longest: int = 36) -> str:
    """A name that cannot squeeze the axes out of a picture."""
    name, half = one_line(name), longest // 2
    return name if len(name) <= longest else f"{name[: half - 1]}…{name[-half:]}"


def legend(figure: Figure, handles: Mapping[str, Any]) -> None:
    """Above the axes, in as few rows as fit."""
    if not handles:
        return
    labels = [short(name) for name in handles]
    widths = [_HANDLE_CHARACTERS + len(text) for text in labels]
    fits = max(1, _LEGEND_CHARACTERS // max(widths))
    rows = 1 if sum(widths) <= _LEGEND_CHARACTERS else -(-len(labels) // fits)
    columns = -(-len(labels) // rows)
    figure.legend(
        list(handles.values()),
        labels,
        loc="outside upper center",
        ncols=columns,
        columnspacing=1.2,
        handletextpad=0.5,
    )


def point_handles(styles: Styles) -> dict[str, Line2D]:
    """A marker for each method, as `legend` takes them."""
    return {method: Line2D([], [], **look.points()) for method, look in styles.items()}


def plain_log_ticks(axis: Axis) -> None:
    """0.01 and 1,000, not powers of ten, with 2 and 5 too where the axis is short."""
    low, high = sorted(axis.get_view_interval())
    axis.set_major_locator(LogLocator(subs=(1,) if high > 60 * low else (1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    axis.set_minor_formatter(NullFormatter())


def png(figure: Figure) -> bytes:
    """The figure as a PNG, whose bytes do not depend on matplotlib's version stamp."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", metadata={"Software": None})
    return buffer.getvalue()
