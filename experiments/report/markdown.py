"""The tables as GitHub-flavoured Markdown, and the README of a run's folder."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from experiments.report import paper
from experiments.report.contents import Contents
from experiments.report.layout import Listing, Table
from experiments.report.sections import Picture, Section
from experiments.report.text import markdown

_KEY = "Monte Carlo standard errors are in brackets, and a paper's value in bold differs from ours."

_FILES = {
    "report.html": "Everything, on one page that works offline. Download it and open it",
    "tables.md": "Every table, beside the paper's",
    "tables.tex": "The same for LaTeX",
    "tables.csv": "Every average. `replicates` counts the data sets tried, and `value` is over "
    "those that did not fail. It is empty if all did, and `inf` or `nan` where a posterior moment "
    "does not exist",
    "cells.csv": "Each cell of the paper's tables, beside ours, with its group",
    "differences.csv": "Each method less each other on the same data sets, with its error",
    "calibration.csv": "Whether the ranks of the truth are uniform",
    "table2.csv": "The times of Table 1's fits, in seconds",
    "manifest.json": "The command, seed, versions and hardware",
    "speed.md": "Times beside other programs, and error against time with NUTS at several lengths",
}


def _grid(rows: Iterable[Sequence[str]], names: int = 1) -> str:
    header, *body = rows
    rule = [":--" if column < names else "--:" for column in range(len(header))]
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *body))


def listing_markdown(listing: Listing) -> str:
    """A Listing as a section, with its heading and its note."""
    rows = ([markdown(cell) for cell in row] for row in (listing.header, *listing.rows))
    parts = f"## {markdown(listing.heading)}", _grid(rows, listing.names), markdown(listing.note)
    return "\n\n".join(filter(None, parts))


def _rows(table: Table) -> Iterator[list[str]]:
    yield ["", *map(markdown, table.parameters)]
    for panel in table.panels:
        yield [f"**{panel.title.split(':')[0]}**", *[""] * len(table.parameters)]
        for row in panel.rows:
            yield [markdown(row.method), *map(str, row.entries)]
            if row.in_paper:
                theirs = (f"**{e.paper}**" if e.differs else e.paper for e in row.entries)
                yield ["&emsp;*paper*", *theirs]


def _table(table: Table) -> str:
    heading = f"## {markdown(table.heading)}"
    notes = map(markdown, table.notes)
    return "\n\n".join([heading, markdown(table.counts), _grid(_rows(table)), *notes])


def _key(contents: Contents) -> str:
    compared = any(table.compared for table in contents.tables)
    return f"{_KEY} {paper.RULE}" if compared else "Monte Carlo standard errors are in brackets."


def tables_markdown(contents: Contents) -> str:
    """`tables.md`: every study's table, with Table 2 after Table 1."""
    parts = ["# Tables", f"{contents.definitions} {_key(contents)}"]
    for table in contents.tables:
        parts += [_table(table)] + [_table(table.continued)] * bool(table.further)
        if contents.times and table is contents.timed:
            parts.append(listing_markdown(contents.times))
    for section in contents.sections:
        parts += _section(replace(section, pictures=()))
    return "\n\n".join(parts) + "\n"


def _picture(picture: Picture) -> list[str]:
    return [f"![{markdown(picture.title)}]({picture.path})", markdown(picture.caption)]


def _section(section: Section) -> list[str]:
    parts = [f"## {markdown(section.heading)}", *map(markdown, section.paragraphs)]
    for picture in section.pictures:
        parts += _picture(picture)
    return parts + [f"#{listing_markdown(listing)}" for listing in section.listings]


def readme(contents: Contents, files: Sequence[str]) -> str:
    """The folder's `README.md`. `files` names the other files that it may link to."""
    parts = [f"# {markdown(contents.finding.headline)}"]
    figures = [*map(markdown, contents.finding.paragraphs)]
    if opening := contents.opening:
        parts += [markdown(opening.scope), "\n".join(f"- {markdown(s)}" for s in opening.answer)]
        parts += [*_picture(opening.cost), listing_markdown(opening.trust)]
        figures = ["## The finding in figures", *figures, *_picture(opening.bias)]
    parts += figures
    if contents.reproduction:
        parts += _section(contents.reproduction)
    held = ([f"[{name}]({name})", about] for name, about in _FILES.items() if name in files)
    parts += ["## Files", _grid([["File", "Holds"], *held], names=2)]
    for table in contents.tables[:1]:
        parts += [_table(table), f"{contents.definitions} {_key(contents)}"]
    if len(contents.tables) > 1:
        parts.append(listing_markdown(contents.studies))
    for section in contents.sections:
        parts += _section(replace(section, listings=()))
    for picture in contents.figures:
        parts += [f"## {markdown(picture.title)}", *_picture(picture)]
    parts += map(listing_markdown, contents.counts)
    parts += [listing_markdown(contents.run), *contents.credits]
    return "\n\n".join(parts) + "\n"
