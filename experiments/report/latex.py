"""The tables as LaTeX floats."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from experiments.report.contents import Contents
from experiments.report.layout import Entry, Listing, Table
from experiments.report.text import latex

_PREAMBLE = r"% Needs \usepackage{booktabs,graphicx}. Paste a table, or \input this file."
_PAGE_ROWS = 48
"""The rows of small type that fit on a page under a caption."""
_KEY = "Monte Carlo standard errors are in brackets."
_PAPER_KEY = "A paper's value in bold differs from ours by more than Monte Carlo error explains."


def _number(text: str) -> str:
    return latex(re.sub("^-", "−", text).replace("inf", "∞"))


def _line(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _float(caption: str, columns: str, lines: Iterable[str], notes: Sequence[str]) -> str:
    """The tabular shrinks if it is wider than the text. LaTeX numbers the table itself."""
    caption = re.sub(r"^(Table|Figure) (\d+)\. (.*)", r"\3 (the paper's \1 \2)", caption)
    return "\n".join(
        [
            r"\begin{table}[!htbp]",
            r"\centering\scriptsize",
            rf"\caption{{{latex(caption)}}}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{columns}}}",
            r"\toprule",
            *lines,
            r"\bottomrule",
            r"\end{tabular}}",
            rf"\par\smallskip\parbox{{\linewidth}}{{{latex(' '.join(notes))}}}",
            r"\end{table}",
        ]
    )


def _ours(entry: Entry) -> str:
    return _number(entry.value) + (f" ({entry.mcse})" if entry.mcse else "")


def _theirs(entry: Entry) -> str:
    return rf"\textbf{{{_number(entry.paper)}}}" if entry.differs else _number(entry.paper)


def _lines(table: Table) -> Iterator[str]:
    yield _line(["", *map(latex, table.parameters)])
    for panel in table.panels:
        yield r"\midrule"
        span = 1 + len(table.parameters)
        yield _line([rf"\multicolumn{{{span}}}{{l}}{{\textbf{{{latex(panel.title)}}}}}"])
        for row in panel.rows:
            yield _line([latex(row.method), *map(_ours, row.entries)])
            if row.in_paper:
                yield _line([r"\quad\emph{paper}", *map(_theirs, row.entries)])


def _table(table: Table) -> str:
    notes = [table.counts, _KEY, *([_PAPER_KEY] if table.compared else []), *table.notes]
    return _float(table.heading, "l" + "r" * len(table.parameters), _lines(table), notes)


def _listing(listing: Listing) -> str:
    header, *rows = (_line(map(latex, row)) for row in (listing.header, *listing.rows))
    columns = "l" * listing.names + "r" * (len(listing.header) - listing.names)
    return _float(listing.heading, columns, [header, r"\midrule", *rows], [listing.note])


def tables_latex(contents: Contents) -> str:
    """`tables.tex`: a float for each study, with Table 2 after Table 1."""
    parts = []
    for table in contents.tables:
        parts += [_table(table)] + [_table(table.continued)] * bool(table.further)
        if contents.times and table is contents.timed:
            parts.append(_listing(contents.times))
    for section in contents.sections:
        for listing in section.listings:
            heading = listing.heading if listing.note else f"{section.heading}. {listing.heading}"
            # A float cannot run over a page.
            for start in range(0, len(listing.rows), _PAGE_ROWS):
                rows, note = listing.rows[start : start + _PAGE_ROWS], listing.note or _KEY
                parts.append(_listing(replace(listing, heading=heading, rows=rows, note=note)))
    return "\n\n".join([_PREAMBLE, *parts]) + "\n"
