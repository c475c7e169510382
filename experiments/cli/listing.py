"""`inla-bench list`."""

import textwrap


def list_studies() -> None:
    """Show the built-in studies and methods."""
    from experiments.studies import STUDIES
    from inla_core.methods import METHODS

    rows = [("study", "paper", "data sets", "title")]
    for study in STUDIES.values():
        paper = f"table{study.table}" if study.table else ""
        paper = f"figure{study.figure}" if study.figure else paper
        rows.append((study.name, paper, f"{study.replicates:,}", study.title or study.name))
    width = max(len(row[0]) for row in rows)
    for name, paper, count, title in rows:
        start = f"{name:{width}} {paper:7} {count:>9}  "
        print(textwrap.fill(title, 100, initial_indent=start, subsequent_indent=" " * len(start)))
    print(
        "\nRun a study by either name, the paper's with `paper`, and the others with `beyond`."
        "\ntable2 is the times of table1's fits, and figure2 needs no data set."
        "\nA study of your own is a file.py."
        f"\n\nMethods: {', '.join(METHODS)}."
        "\nA method of your own is module:function, file.py:function or file.R:function."
    )
