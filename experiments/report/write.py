"""Write a run's report into its folder."""

import json
from pathlib import Path

from experiments.report.averages import average
from experiments.report.calibration import calibration_csv, calibration_files
from experiments.report.contents import BIAS_PICTURE, COST_PICTURE, figure_path, gather
from experiments.report.factors import factor_files
from experiments.report.figures import figure_numbers
from experiments.report.latex import tables_latex
from experiments.report.markdown import readme, tables_markdown
from experiments.report.page import page
from experiments.report.paired import differences_csv
from experiments.report.reproduction.groups import is_grouped, placed
from experiments.report.reproduction.tables import cells_csv
from experiments.report.tables_csv import tables_csv
from experiments.report.times import times, times_csv
from experiments.store.run_data import RunData


def report_files(data: RunData) -> list[str]:
    """The relative names that `write_report` writes. They do not depend on the scores."""
    names = ["tables.csv", "tables.md", "tables.tex", "report.html", "README.md", "manifest.json"]
    if any(study.table == 1 for study in data.studies):
        names.append("table2.csv")
    if any(map(is_grouped, data.studies)):
        names.append("cells.csv")
    if any(len(study.methods) > 1 for study in data.studies):
        names.append("differences.csv")
    if data.studies and data.reference != "none":
        names += [BIAS_PICTURE, COST_PICTURE]
    names += [*factor_files(data), *calibration_files(data)]
    return names + [figure_path(number) for number in figure_numbers(data)]


def write_report(data: RunData, folder: Path) -> list[Path]:
    """Write a run's tables, pictures and pages.

    Args:
        data: The run's results.
        folder: Where they go. Files of the same names are replaced.

    Returns:
        The paths of `report_files`, in that order.
    """
    names, studies = report_files(data), average(data)
    contents = gather(data, studies)
    overview = (contents.opening.cost, contents.opening.bias) if contents.opening else ()
    beside = ["speed.md"] if (folder / "speed.md").exists() else []
    files: dict[str, str | bytes] = {
        "tables.csv": tables_csv(studies),
        "tables.md": tables_markdown(contents),
        "tables.tex": tables_latex(contents),
        "report.html": page(contents, studies),
        "README.md": readme(contents, names + beside),
        "manifest.json": json.dumps(data.manifest, indent=2, ensure_ascii=False) + "\n",
        "table2.csv": times_csv(times(studies)),
        "cells.csv": cells_csv(placed(studies)),
        "differences.csv": differences_csv(studies),
        "calibration.csv": calibration_csv(studies),
        **{picture.path: picture.png for part in contents.sections for picture in part.pictures},
        **{picture.path: picture.png for picture in (*overview, *contents.figures)},
    }
    for name in names:
        path, content = folder / name, files[name]
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
    return [folder / name for name in names]
