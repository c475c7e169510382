"""A picture for each part that has one."""

from collections.abc import Iterable

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.report import style
from experiments.report.figures import TOENAIL_CREDIT
from experiments.report.text import duration
from experiments.speed.accuracy import ERROR, NUTS
from experiments.speed.measurement import SECONDS, Measurement, Results
from experiments.speed.memory import ALLOCATED, PEAK


def _distinct(names: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(names))


def _log_log(axes: Axes) -> None:
    axes.set(xscale="log", yscale="log")
    axes.margins(0.12)
    axes.grid()
    style.plain_log_ticks(axes.xaxis)
    style.plain_log_ticks(axes.yaxis)


def peers_picture(results: Results) -> Figure:
    """A panel for each case, with each contender's time on a logarithmic axis."""
    times = results.select(SECONDS)
    cases, subjects = _distinct(m.case for m in times), _distinct(m.subject for m in times)
    styles = style.styles_for(subjects)
    heights = [sum(m.case == case for m in times) for case in cases]
    figure = style.canvas(0.8 + 0.4 * len(cases) + 0.18 * len(times))
    grid = figure.subplots(len(cases), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for axes, case in zip(grid, cases, strict=True):
        own = sorted((m for m in times if m.case == case), key=lambda m: m.subject == "mcmc")
        for row, time in enumerate(own):
            look, end = styles[time.subject], time.high or time.value
            axes.hlines(row, time.low or time.value, end, look.colour)
            axes.plot(time.value, row, **look.points())
            place = {"xytext": (7, 0), "textcoords": "offset points", "va": "center", "size": 9}
            axes.annotate(duration(time.value), (end, row), **place)
        axes.set_yticks(range(len(own)), [time.subject for time in own], size=9)
        axes.set(xscale="log", ylim=(len(own) - 0.4, -0.6))
        axes.set_title(case, loc="left", weight="bold")
        axes.grid(axis="x")
    grid[-1].set_xlim(min(m.value for m in times) / 2, max(m.value for m in times) * 4)
    grid[-1].set_xlabel("CPU seconds from data frame to summary: median and quartiles")
    style.plain_log_ticks(grid[-1].xaxis)
    style.footer(figure, [TOENAIL_CREDIT] * ("toenail" in cases))
    return figure


def growth_picture(results: Results) -> Figure:
    """Time and memory against size, beside a line of linear growth."""
    figure = style.canvas(3.8)
    time, memory = figure.subplots(1, 2)
    designs = _distinct(m.subject for m in results.select(SECONDS))
    colour, handles = style.styles_for(["copula"])["copula"].colour, {}
    for design, marker, fill in zip(designs, "so", (colour, "white"), strict=False):
        for axes, quantity, line in (
            (memory, PEAK, ":"),
            (memory, ALLOCATED, "-"),
            (time, SECONDS, "-"),
        ):
            own = [m for m in results.select(quantity) if m.subject == design]
            rows, values = [int(m.case) for m in own], [m.value for m in own]
            look = {"color": colour, "marker": marker, "markerfacecolor": fill, "linestyle": line}
            (handles[design],) = axes.plot(rows, values, **look)
        linear = [values[0] * count / rows[0] for count in rows]
        (guide,) = time.plot(rows, linear, color=style.GREY, linewidth=0.8, linestyle="--")
    time.set(xlabel="rows", ylabel=SECONDS, title="Time")
    memory.set(xlabel="rows", ylabel="peak megabytes", title="Memory: process (dotted) and fit")
    for axes in (time, memory):
        _log_log(axes)
        axes.tick_params(labelsize=8)
    style.legend(figure, handles | {"linear": guide})
    return figure


def _label(axes: Axes, text: str, time: Measurement, error: Measurement) -> None:
    place = time.value, error.value
    axes.annotate(text, place, (7, 5), textcoords="offset points", size=8, color=style.GREY)


def accuracy_picture(results: Results) -> Figure:
    """Error against time, with NUTS as a line through its lengths."""
    figure = style.canvas(4.8)
    axes = figure.subplots()
    pairs = list(zip(results.select(SECONDS), results.select(ERROR), strict=True))
    chains = [(time, error) for time, error in pairs if time.subject.startswith(NUTS)]
    methods = [time.subject for time, _ in pairs if not time.subject.startswith(NUTS)]
    styles = style.styles_for(["mcmc", *methods])
    handles = {}
    for time, error in pairs:
        look = styles.get(time.subject, styles["mcmc"])
        axes.vlines(
            time.value, error.low or error.value, error.high or error.value, look.colour, lw=0.8
        )
        if time.subject in styles:
            # auto takes quadrature here, and would hide it at an equal size.
            points = look.points(14 if time.subject == "quadrature" else 8)
            (handles[time.subject],) = axes.plot(time.value, error.value, **points)
        else:
            _label(axes, time.subject.removeprefix(NUTS), time, error)
    if chains:
        x, y = [time.value for time, _ in chains], [error.value for _, error in chains]
        line = styles["mcmc"].points(8) | styles["mcmc"].line
        (handles["NUTS (draws)"],) = axes.plot(x, y, **line)
    axes.set(xlabel=SECONDS, ylabel=ERROR)
    axes.set_title("Table 1's design: the mean and the range over data sets")
    _log_log(axes)
    style.legend(figure, handles)
    return figure
