"""All that the page, the README and the tables' files say, gathered once."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from experiments.report import counts, figures, overview, paper, style
from experiments.report.averages import Averages
from experiments.report.calibration import calibration_sections
from experiments.report.factors import factor_sections
from experiments.report.layout import DAGGER, REFERENCE_NAMES, Listing, Table, label, table
from experiments.report.opening import cost, trust
from experiments.report.opening.answer import NAMES, answer, scope
from experiments.report.opening.finding import Finding, finding
from experiments.report.paired import paired_sections
from experiments.report.reproduction.groups import placed
from experiments.report.reproduction.tables import reproduction_section
from experiments.report.sections import Picture, Section
from experiments.report.text import decimal, listed
from experiments.report.times import times, times_listing
from experiments.store.run_data import RunData
from experiments.studies.study import TABLE_ESS

BIAS_PICTURE, COST_PICTURE = "figures/bias.png", "figures/cost.png"


@dataclass(frozen=True)
class Opening:
    """A run's answer, in the order in which it is read.

    Attributes:
        scope: A sentence on what was compared with what.
        answer: A plain sentence for each method.
        cost: The picture of error against cost.
        trust: Each method's grade for each kind of model.
        bias: The picture of every study, for a reader who goes on.
    """

    scope: str
    answer: tuple[str, ...]
    cost: Picture
    trust: Listing
    bias: Picture


@dataclass(frozen=True, eq=False)
class Contents:
    """A run's report, before it is put into any format.

    Attributes:
        finding: The headline, and the figures behind it.
        opening: What is read in the first minute, if the run has a study and a reference.
        reproduction: How far the paper's tables reproduce, if the run can tell.
        definitions: What the methods and the metrics are.
        figures: The paper's figures that the run has.
        studies: A row for each study without factors.
        tables: A table for each of those.
        sections: Each study with factors, and the calibration of each that draws its truth.
        paired: The differences between methods, which only the page shows.
        timed: Table 1, which Table 2 follows.
        times: Table 2.
        counts: Failures, flagged references, verdicts and choices, where there are any.
        run: The manifest.
        credits: The sources of the paper and of the data.
    """

    finding: Finding
    opening: Opening | None
    reproduction: Section | None
    definitions: str
    figures: tuple[Picture, ...]
    studies: Listing
    tables: tuple[Table, ...]
    sections: tuple[Section, ...]
    paired: tuple[Section, ...]
    timed: Table | None
    times: Listing | None
    counts: tuple[Listing, ...]
    run: Listing
    credits: tuple[str, ...]


def figure_path(number: int) -> str:
    """The file of the paper's figure `number`, relative to the run's folder."""
    return f"figures/figure{number}.png"


def _definitions(reference: str, methods: Iterable[str]) -> str:
    known = [f"{method} is {NAMES[method]}" for method in methods if method in NAMES]
    text = f"Among the methods, {listed(known)}. " if known else ""
    if reference == "none":
        return text + "No reference was run. Each posterior is set beside the truth, where known."
    text += (
        "Each number is worked out for one data set and then averaged. Bias is the difference "
        "between a method's posterior mean and the reference's, in units of the reference's "
        "posterior sd. The variance ratio is the method's posterior variance over the "
        "reference's, and coverage is the share of the reference inside the method's central 95% "
        f"interval. The reference is {REFERENCE_NAMES[reference]}."
    )
    if reference == "mcmc":
        # The mean of |N(0, 1/ESS)|.
        noise = math.sqrt(2 / math.pi / TABLE_ESS)
        text += (
            f" Chains have noise of their own: at an effective size of {TABLE_ESS:,}, the least "
            f"that is accepted, an exact method would show an absolute bias of {noise:.3f}."
        )
    else:
        text += " So quadrature, and auto where it takes quadrature, is judged against itself."
    return text


def _bias_picture(studies: Sequence[Averages], styles: style.Styles) -> Picture:
    """The designs on θ that the paper's tables add would crowd it, and have their own section."""
    studies = [
        replace(a, methods=tuple(m for m in a.methods if "integration=" not in m))
        if trust.ran_its_own(a)
        else a
        for a in studies
    ]
    shown = {m: look for m, look in styles.items() if any(m in a.methods for a in studies)}
    png = style.png(overview.bias_picture(studies, shown))
    return Picture(BIAS_PICTURE, "Every method's bias", overview.bias_caption(studies), png)


def _opening(studies: Sequence[Averages], reference: str, styles: style.Styles) -> Opening | None:
    if not studies or reference == "none":
        return None
    found, against = trust.records(studies), REFERENCE_NAMES[reference]
    png = style.png(cost.cost_picture(found, styles))
    return Opening(
        scope=scope(studies, against),
        answer=tuple(answer(studies, found, placed(studies))),
        cost=Picture(COST_PICTURE, "Error against CPU time", cost.cost_caption(found), png),
        trust=trust.trust_listing(found),
        bias=_bias_picture(studies, styles),
    )


def _figures(data: RunData, studies: Sequence[Averages], styles: style.Styles) -> Iterator[Picture]:
    for number in figures.figure_numbers(data):
        own = [averages for averages in studies if averages.study.figure == number]
        drawn = (
            figures.density_figure(number, own, data, styles)
            if own
            else figures.likelihood_figure()
        )
        caption = figures.figure_caption(own, data.reference)
        title = figures.figure_title(number, own)
        yield Picture(figure_path(number), title, caption, style.png(drawn))


def _studies(studies: Sequence[Averages], tables: Sequence[Table]) -> Listing:
    """A row for each study, with the errors of the methods that the first study ran."""
    referred = studies and "bias" in studies[0].metrics
    methods = trust.main_methods(studies[:1])[0][1] if referred else ()

    def error(averages: Averages, method: str) -> str:
        if method not in averages.methods:
            return ""
        fitted = averages.row("abs_bias", method)[0].fitted
        return decimal(averages.error(method)) if fitted else "no fit"

    rows = tuple(
        (
            label(averages.study),
            f"{averages.replicates:,}",
            *(error(averages, method) for method in methods),
            f"{averages.fits['failed'].sum():,}",
            f"{len(averages.flagged):,}",
            f"{shown.differing} of {shown.compared}" if shown.compared else "",
        )
        for averages, shown in zip(studies, tables, strict=True)
    )
    counted = "failed fits", "flagged references", "cells unlike the paper's"
    header = ("study", "data sets", *methods, *counted)
    note = "Under each method is its absolute bias, averaged over data sets and parameters."
    note *= bool(methods)
    if any(averages.study.chosen for averages in studies):
        note += f" {DAGGER}"
    return Listing("The studies", header, rows, note)


def _run(manifest: Mapping[str, Any]) -> Listing:
    def text(value: Any) -> str:
        if isinstance(value, Mapping):
            return "; ".join(f"{key} {text(part)}" for key, part in value.items())
        return str(value)

    rows = tuple((key, text(value)) for key, value in manifest.items())
    return Listing("This run", ("item", "value"), rows, names=2)


def gather(data: RunData, studies: Sequence[Averages]) -> Contents:
    """Word and draw the report of the run `data`, whose averages are `studies`."""
    plain = [averages for averages in studies if not averages.study.settings]
    tables = tuple(table(averages, data.reference) for averages in plain)
    labels = {label for averages in studies for label in averages.study.labelled}
    styles = style.styles_for(method for averages in studies for method in averages.methods)
    with style.drawing():
        opening = _opening(studies, data.reference, styles)
        pictures = tuple(_figures(data, studies, styles))
        sections = (
            *factor_sections(studies, data.reference, styles),
            *calibration_sections(studies, styles),
        )
    counters = counts.failures, counts.flagged_references, counts.verdicts, counts.auto_choices
    timed = next((t for t, a in zip(tables, plain, strict=True) if a.study.table == 1), None)
    toenail = [figures.TOENAIL_CREDIT] * figures.uses_toenail(studies)
    return Contents(
        finding=finding(studies, data.reference),
        definitions=_definitions(data.reference, (m for m in styles if m not in labels)),
        opening=opening,
        reproduction=reproduction_section(studies, placed(studies)),
        figures=pictures,
        studies=_studies(plain, tables),
        tables=tables,
        sections=sections,
        paired=tuple(paired_sections(studies)),
        timed=timed,
        times=times_listing(times(studies)) if timed else None,
        counts=tuple(listing for count in counters if (listing := count(studies)).rows),
        run=_run(data.manifest),
        credits=(f"The paper is {paper.CITATION}.", *toenail),
    )
