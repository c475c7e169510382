"""The comparison as one HTML file that needs nothing else, with its numbers beside it."""

import base64
import os
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

import jinja2

from experiments.metrics import SHAPE
from experiments.own_data.compare import tables
from experiments.own_data.compare.comparison import FIRST_COLUMNS, Comparison
from experiments.own_data.compare.pictures import pictures
from experiments.own_data.datafiles import check_output, write_csv
from experiments.own_data.fit_output import prior_lines
from inla_core import InputError
from inla_core.posterior.display import facts

PAGE, SCORES = "compare.html", "compare.csv"
NOTABLE = 0.1
"""A bias of more than this many sds is marked."""
_MARK = b'<meta name="generator" content="inla-bench compare">'


def check_folder(folder: Path) -> None:
    """Refuse, before the work, a folder that cannot be written or has others' files in the way."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        cause = "cannot be written" if existing.is_dir() else "is a file"
        raise InputError(f"cannot use the folder {folder}: {existing} {cause}")
    if existing != folder:
        return
    check_output(folder / SCORES, FIRST_COLUMNS, (*FIRST_COLUMNS, *SHAPE))
    page = folder / PAGE
    if page.exists() and (page.is_dir() or _MARK not in page.read_bytes()[:1000]):
        raise InputError(f"{page} exists, and is not an earlier comparison. Choose another --out")


def _finding(comparison: Comparison) -> str:
    """The page's opening sentences: which methods are close to the chains, and which are not."""
    worst = {
        outcome.label: tables.worst_bias(comparison, outcome)
        for outcome in comparison.outcomes
        if outcome.posterior
    }
    close = [label for label, (bias, _) in worst.items() if abs(bias) <= NOTABLE]
    parts = [
        f"{label} is {abs(bias):.2f} sd off in {name}."
        for label, (bias, name) in worst.items()
        if label not in close
    ]
    if close:
        parts.append(
            f"Within {NOTABLE} sd of the chains on every fixed effect and hyperparameter: "
            f"{', '.join(close)}."
        )
    return " ".join(parts) or "Every method failed."


def write_page(comparison: Comparison, data_name: str, folder: Path) -> Path:
    """Write the page and its scores into `folder`, titled by `data_name`. Returns the page."""
    model = comparison.model
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    template = (files(__package__) / "compare.html.j2").read_text(encoding="utf-8")
    bias = comparison.scores["abs_bias"]
    text = environment.from_string(template).render(
        css=(files("experiments.report") / "templates" / "report.css").read_text(encoding="utf-8"),
        version=version("inla-bench"),
        data_name=data_name,
        facts=facts(model),
        priors=prior_lines(model),
        finding=_finding(comparison),
        notes=model.source.notes if model.source else (),
        warnings=comparison.warnings,
        outcomes=comparison.outcomes,
        methods=tables.method_rows(comparison),
        chains=tables.chains_sentence(comparison),
        pictures=pictures(comparison),
        metrics=[
            (metric, *meaning.split(": "), tables.metric_rows(comparison, metric))
            for metric, meaning in tables.METRICS.items()
        ],
        marked=set(bias.index[bias > NOTABLE]),
        notable=NOTABLE,
        scores_name=SCORES,
    )
    folder.mkdir(parents=True, exist_ok=True)
    write_csv(comparison.scores, folder / SCORES)
    (folder / PAGE).write_text(text, encoding="utf-8", errors="replace")
    return folder / PAGE
