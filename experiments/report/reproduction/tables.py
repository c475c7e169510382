"""The paper's cells counted by group, what is left unexplained, and `cells.csv`."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import median

from experiments.report import paper
from experiments.report.averages import Averages
from experiments.report.layout import TITLES, Listing, number
from experiments.report.reproduction.groups import GROUPS, LEVEL, UNEXPLAINED, Placed, caution
from experiments.report.sections import Section
from experiments.report.text import csv_text, decimal
from experiments.studies.clustered import BETA, UNDER_CCD

_BLOCKS = {"Table 1": [1], "Tables 3–8": range(3, 9), "Table 9": [9], "Tables 10–15": range(10, 16)}
"""Tables that share a model."""

_RULE = (
    "Each cell goes into the first group that fits it. The first test is the one that marks the "
    "tables. The second is the same test of our method under integration=ccd. The third adds to "
    "that test's standard error the sd of the cell over draws of the random effects that are kept "
    "for a whole table, as inla-bench effects-once measures it for Tables 3–8 and 10–15. That sd "
    f"counts only where it differs from 0 at the {LEVEL:.0%} level. The paper does not say that it "
    "drew its effects once, so this is a possible cause and no more."
)


def _counts(cells: Sequence[Placed]) -> Listing:
    blocks = {name: [c for c in cells if c.table in tables] for name, tables in _BLOCKS.items()}
    columns = {"all": cells} | {name: own for name, own in blocks.items() if own}
    rows = [
        (title, *(f"{sum(c.group == group for c in own):,}" for own in columns.values()))
        for group, title in GROUPS.items()
    ]
    rows.append(("Cells", *(f"{len(own):,}" for own in columns.values())))
    return Listing("The paper's cells, in four groups", ("group", *columns), tuple(rows), _RULE)


def _under(design: str, cell: Placed) -> tuple[str, str, str]:
    """The key of our cell under one of the designs on θ."""
    method = cell.method if design == "full" else f"{cell.method}(integration={design})"
    return cell.metric, method, cell.parameter


def _followed_up(design: str, cells: Sequence[Placed], tables: Mapping[int, Averages]) -> str:
    """How many of the cells that ran under another design would have had a cause under it."""
    tried = [(cell, tables[cell.table].cells.get(_under(design, cell))) for cell in cells]
    passed = [
        not paper.differs(cell.table, cell.theirs, ours.value, ours.mcse, ours.fitted, cell.spread)
        for cell, ours in tried
        if ours
    ]
    return f"{sum(passed)} of {len(passed)}" if passed else ""


def _unexplained(
    cells: Sequence[Placed], tables: Mapping[int, Averages], others: Sequence[str]
) -> Listing:
    kinds: dict[tuple[str, bool], list[Placed]] = {}
    for cell in cells:
        if cell.group == UNEXPLAINED:
            kinds.setdefault((cell.metric, cell.parameter in BETA), []).append(cell)
    rows = []
    for (metric, fixed), own in sorted(kinds.items(), key=lambda item: -len(item[1])):
        gaps = [cell.theirs - cell.ccd.value for cell in own]
        name = f"{TITLES[metric].split(':')[0]}, {'fixed effects' if fixed else 'hyperparameters'}"
        sizes = len(own), sum(gap < 0 for gap in gaps), number(metric, median(gaps))
        rows.append((name, *map(str, sizes), *(_followed_up(d, own, tables) for d in others)))
    header = "cells of", "cells", "paper's is lower", "median of paper's − ours"
    note = "Ours are under integration=ccd." + bool(others) * (
        " The last columns count the cells that pass the third test under another design, of those "
        "whose table ran it. The groups do not use them."
    )
    passing = (f"pass under {design}" for design in others)
    return Listing("The unexplained cells", (*header, *passing), tuple(rows), note)


def _gaps(
    metric: str, cells: Sequence[Placed], tables: Mapping[int, Averages], designs: Sequence[str]
) -> Listing:
    def largest(design: str, table: int) -> str:
        own = [c for c in cells if (c.table, c.metric) == (table, metric) and c.parameter in BETA]
        pairs = [(cell, tables[table].cells.get(_under(design, cell))) for cell in own]
        gaps = [abs(ours.value - cell.theirs) for cell, ours in pairs if ours]
        return decimal(max(gaps)) if gaps else ""

    rows = tuple((f"Table {n}", *(largest(design, n) for design in designs)) for n in tables)
    heading = f"The fixed effects' {TITLES[metric].split(':')[0].lower()}, under each design on θ"
    note = "The largest distance from the paper's value, over the fixed effects and both methods."
    return Listing(heading, ("table", *designs), rows, note)


def _designs(tables: Mapping[int, Averages]) -> Iterator[str]:
    for averages in tables.values():
        for method in averages.methods:
            name, found, design = method.removesuffix(")").partition("(integration=")
            if found and name in UNDER_CCD:
                yield design


def reproduction_section(studies: Sequence[Averages], cells: Sequence[Placed]) -> Section | None:
    """The section on how far the paper reproduces. None if the run groups no `cells`."""
    if not cells:
        return None
    numbers = {cell.table for cell in cells}
    tables = {n: a for a in studies if (n := a.study.table or 0) in numbers}
    others = sorted(set(_designs(tables)) - {"full", "ccd"})
    listings = (
        _counts(cells),
        _unexplained(cells, tables, others),
        *(_gaps(m, cells, tables, ["full", "ccd", *others]) for m in ("bias", "variance_ratio")),
    )
    about = (
        "R-INLA mixed the fixed effects over a few values of the hyperparameters θ, its central "
        "composite design, where we integrate over all of θ. The option integration=ccd does as it "
        "did. cells.csv has every cell with its group."
    )
    shown = tuple(listing for listing in listings if listing.rows)
    return Section("What reproduces", (about + caution(cells),), listings=shown)


def cells_csv(cells: Sequence[Placed]) -> str:
    """The text of `cells.csv`: each cell of the paper, ours under both designs, and its group."""
    header = "table,metric,method,parameter,paper,value,mcse,ccd,ccd_mcse,spread,group"
    rows = (
        [*cell[:4], cell.default.paper]
        + [text for ours in cell[4:6] for text in (f"{ours.value:z.6g}", f"{ours.mcse:.3g}")]
        + [f"{cell.spread:g}", cell.group]
        for cell in cells
    )
    return csv_text([header.split(","), *rows])
