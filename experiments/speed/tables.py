"""The measurements as CSV, as Markdown and for the terminal."""

from collections.abc import Iterator, Mapping

from experiments.report.figures import TOENAIL_CREDIT
from experiments.report.layout import Listing
from experiments.report.markdown import listing_markdown
from experiments.report.terminal import listing_lines, paragraph
from experiments.report.text import csv_text, markdown, significant
from experiments.speed.measurement import Measurement, Results
from experiments.speed.parts import PARTS
from experiments.speed.record import Recorded

_MOST_COLUMNS = 5
"""A table of more cases than this has a row for each."""


def picture_name(part: str) -> str:
    """The file that holds a part's picture."""
    return f"speed_{part}.png"


def _cell(found: Measurement | None, with_spread: bool) -> str:
    if found is None:
        return ""
    value = f"{found.value:.1e}" if 0 < found.value < 1e-4 else significant(found.value)
    if found.low is None or found.high is None or not with_spread:
        return value
    return f"{value} ({significant(found.low)}–{significant(found.high)})"


def _listings(results: Results, with_spread: bool) -> Iterator[Listing]:
    for quantity in dict.fromkeys(m.quantity for m in results.measurements):
        cells = {(m.subject, m.case): m for m in results.select(quantity)}
        subjects, cases = (list(dict.fromkeys(names)) for names in zip(*cells, strict=True))
        if all(map(str.isdigit, cases)):
            cases.sort(key=int)
        rows = tuple(
            (subject, *(_cell(cells.get((subject, case)), with_spread) for case in cases))
            for subject in subjects
        )
        header = ("", *(f"{int(case):,} rows" if case.isdigit() else case for case in cases))
        if len(cases) > _MOST_COLUMNS:
            header, *turned = zip(header, *rows, strict=True)
            rows = tuple(turned)
        yield Listing(quantity[0].upper() + quantity[1:], header, rows)


def _provenance(recorded: Recorded) -> str:
    versions = recorded.versions | recorded.results.versions
    hardware, software = (
        ", ".join(f"{name} {value}" for name, value in facts.items())
        for facts in (recorded.hardware, versions)
    )
    when = f"Measured on {recorded.date} by {recorded.command}"
    return f"{when}. Hardware: {hardware}. Versions: {software}."


def speed_csv(parts: Mapping[str, Recorded]) -> str:
    """`speed.csv`: a row for each measurement of the parts, which are by name."""
    header = ["part", "quantity", "case", "subject", "value", "low", "high", "repeats", "date"]
    rows = (
        [name, m.quantity, m.case, m.subject]
        + ["" if x is None else f"{x:.7g}" for x in (m.value, m.low, m.high, m.repeats)]
        + [recorded.date]
        for name, recorded in parts.items()
        for m in recorded.results.measurements
    )
    return csv_text([header, *rows])


def speed_markdown(parts: Mapping[str, Recorded]) -> str:
    """`speed.md`: each part's picture, tables, notes and provenance."""
    blocks = [
        "# Speed",
        "Times are medians, with their quartiles in brackets. [speed.csv](speed.csv) has every "
        "value with its number of repeats.",
    ]
    for name, recorded in parts.items():
        blocks.append(f"## {PARTS[name].title}")
        if PARTS[name].picture:
            blocks.append(f"![{PARTS[name].title}]({picture_name(name)})")
        blocks += ["#" + listing_markdown(listing) for listing in _listings(recorded.results, True)]
        notes = (*recorded.results.notes, _provenance(recorded))
        blocks.append("\n".join(f"- {markdown(note)}" for note in notes))
    return "\n\n".join([*blocks, TOENAIL_CREDIT]) + "\n"


def terminal_text(name: str, results: Results) -> str:
    """One part's tables without their quartiles, and its notes."""
    tables = ("\n".join(listing_lines(listing, 52)) for listing in _listings(results, False))
    notes = "\n".join(line for note in results.notes for line in paragraph(note))
    return "\n\n".join([PARTS[name].title.upper(), *tables, notes]) + "\n"
