"""The tables on standard output, within 100 columns."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace

from rich.cells import cell_len, chop_cells
from rich.console import Console
from rich.text import Text

from experiments.report.averages import average
from experiments.report.calibration import calibrated, calibration_listing
from experiments.report.factors import grid_tables, grids
from experiments.report.layout import PERCENT, Listing, Panel, Table, table
from experiments.report.sections import Section
from experiments.report.text import one_line
from experiments.report.times import times, times_listing
from experiments.store.run_data import RunData

WIDTH = 100
_NARROWEST, _WIDEST = 8, 24
"""The width of a column: room for −100.000, and no more than lets four fit in a line."""

_MOST_ROWS = 24
"""Of one table of a study with factors: a screenful."""

_PLAIN = str.maketrans({"−": "-", "†": "+"})
_KEY = "MC error is the largest Monte Carlo standard error in its column. tables.csv has them all."
_PAPER_KEY = (
    " A * marks a value of the paper that differs from ours by more than Monte Carlo error "
    "explains. report.html has the rule."
)

Line = Sequence[str]
"""A row of a grid: a name and its cells, or a title alone."""


def paragraph(text: str) -> list[str]:
    """Text wrapped into lines of at most WIDTH columns."""
    wrapped = Text(one_line(text)).wrap(Console(width=WIDTH), WIDTH, overflow="fold")
    return [line.plain.rstrip() for line in wrapped]


def _row(cells: Line, widths: Sequence[int]) -> Iterator[str]:
    """A name that is too long for its column continues on the next line."""
    pieces = [chop_cells(one_line(cell), width) for cell, width in zip(cells, widths, strict=True)]
    name, bracket, options = one_line(cells[0]).partition("(")
    if len(pieces[0]) > 1 and name and bracket:
        pieces[0] = chop_cells(name, widths[0]) + chop_cells(bracket + options, widths[0])
    for depth in range(max(map(len, pieces))):
        parts = [piece[depth] if depth < len(piece) else "" for piece in pieces]
        gaps = [" " * (width - cell_len(p)) for p, width in zip(parts, widths, strict=True)]
        rest = "".join(f" {gap}{part}" for gap, part in zip(gaps[1:], parts[1:], strict=True))
        yield (parts[0] + gaps[0] + rest).rstrip()


def _grid(lines: Sequence[Line], widest: int = _WIDEST, names: int = 1) -> Iterator[str]:
    """Columns that do not fit go to a further block, with the names and titles again."""
    columns = zip(*(line for line in lines if len(line) > 1), strict=True)
    widths = [min(widest, max(_NARROWEST, *map(cell_len, column))) for column in columns]
    # Long names go on two lines, if that keeps all the columns in one block.
    if 2 * _NARROWEST <= (spare := WIDTH - sum(width + 1 for width in widths[1:])) < widths[0]:
        widths[0] = spare
    names = names if sum(widths[:names]) + names + widest <= WIDTH else 1
    blocks = [[*range(names)]]
    for column in range(names, len(widths)):
        if sum(widths[c] + 1 for c in blocks[-1]) + widths[column] > WIDTH:
            blocks.append([*range(names)])
        blocks[-1].append(column)
    for block in blocks:
        for line in lines:
            if len(line) == 1:
                yield from ("", line[0])
            else:
                yield from _row([line[c] for c in block], [widths[c] for c in block])


def _panel_lines(panel: Panel, parameters: Sequence[str]) -> Iterator[Line]:
    """Every cell ends in a mark or a space, so that the digits line up."""
    yield [panel.title]
    yield ["", *(name + " " for name in parameters)]
    for row in panel.rows:
        yield [row.method, *(entry.value + " " for entry in row.entries)]
        if row.in_paper:
            yield ["  paper", *(e.paper + ("*" if e.differs else " ") for e in row.entries)]
    columns = zip(*(row.entries for row in panel.rows), strict=True)
    errors = [max((e.mcse for e in column if e.mcse), key=float, default="") for column in columns]
    if any(errors):
        unit = "% " if panel.metric in PERCENT else " "
        yield ["MC error", *(error and error + unit for error in errors)]


def _table_lines(shown: Table, further: bool) -> Iterator[str]:
    yield from paragraph(shown.heading)
    yield from paragraph(shown.counts)
    panels = [
        panel for panel in shown.panels + shown.further * further if panel.metric != "abs_bias"
    ]
    yield from _grid([line for p in panels for line in _panel_lines(p, shown.parameters)])
    if shown.notes:
        yield ""
    for note in shown.notes:
        yield from paragraph(note)


def listing_lines(listing: Listing, widest: int = _WIDEST) -> list[str]:
    """A Listing as lines of text, in columns of at most `widest` characters."""
    note = ["", *paragraph(listing.note)] if listing.note else []
    grid = _grid([listing.header, *listing.rows], widest, listing.names)
    return [*paragraph(listing.heading), *grid, *note]


def _first_rows(listing: Listing) -> list[str]:
    if (left := len(listing.rows) - _MOST_ROWS) > 0:
        note = f"{left:,} more rows are in the report. {listing.note}"
        listing = replace(listing, rows=listing.rows[:_MOST_ROWS], note=note)
    return listing_lines(listing)


def _section_lines(section: Section) -> Iterator[str]:
    for text in (section.heading, *section.paragraphs):
        yield from paragraph(text)
    for listing in section.listings:
        yield from ("", *_first_rows(listing))


def show(text: str) -> None:
    """Print, even where the stream's encoding lacks Greek letters or a minus sign."""
    encoding = sys.stdout.encoding or "utf-8"
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        text = text.translate(_PLAIN).encode(encoding, "replace").decode(encoding)
    print(text, flush=True)


def print_tables(data: RunData) -> None:
    """Print each study, the paper's in its four panels, and Table 2 if it was asked for."""
    studies = average(data)
    plain = [averages for averages in studies if not averages.study.settings]
    blocks = [
        list(_table_lines(table(a, data.reference), further=not (a.study.table or a.study.figure)))
        for a in plain
    ]
    if any(averages.replicates > 1 for averages in plain):
        blocks.append(paragraph(_KEY + _PAPER_KEY * any(a.study.table for a in plain)))
    blocks += [list(_section_lines(grid_tables(grid, data.reference))) for grid in grids(studies)]
    blocks += [_first_rows(calibration_listing(cells)) for cells in calibrated(studies)]
    if {"table2", "paper"} & set(data.requested) and (rows := times(studies)):
        blocks.append(listing_lines(times_listing(rows)))
    if blocks:
        show("\n\n\n".join("\n".join(block) for block in blocks))
