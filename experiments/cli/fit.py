"""`inla-bench fit`: one model on a user's own file."""

from collections.abc import Callable
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated, Any
from warnings import catch_warnings

import typer


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


class Scale(StrEnum):
    link = "link"
    exp = "exp"


DataArgument = Annotated[
    Path, typer.Argument(metavar="DATA", help="A CSV, TSV, xlsx or Parquet file.")
]
FormulaArgument = Annotated[
    str, typer.Argument(metavar="FORMULA", help="As in lme4: 'y ~ t*x + (1|id)'.")
]
FamilyOption = Annotated[
    str, typer.Option(metavar="F", help="binomial, poisson, negbinomial or gaussian.")
]
LinkOption = Annotated[
    str | None,
    typer.Option(metavar="L", help="probit or cloglog, in place of the binomial's logit."),
]
WeightsOption = Annotated[
    str | None, typer.Option(metavar="COLUMN", help="The trials, if the response is a proportion.")
]
GraphOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="COLUMN=FILE",
        help="Which areas of besag(COLUMN) or bym2(COLUMN) are neighbours: a table of pairs, "
        "an R-INLA .graph file or a GAL file.",
    ),
]
PriorOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="'QUANTITY=PRIOR'",
        help="Such as 'fixed=normal(0, sd=2)' or 'sd[id]=exponential(1)'. Repeat it for more. "
        "The rest take weakly informative defaults.",
    ),
]
FormatOption = Annotated[Format, typer.Option("--format", help="Of standard output.")]
SheetOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="A workbook's sheet, if several would do.")
]
DecimalOption = Annotated[
    str | None, typer.Option(metavar="MARK", help="The decimal mark (. or ,), if it is in doubt.")
]
EncodingOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="A text file's code page, such as cp1251.")
]
METHOD_HELP = (
    "laplace, copula, copula-skew, vb, ep, ep-corrected, quadrature, auto or mcmc, with options "
    "as in 'copula(xi=10)'; or your own module:function or file.py:function."
)

_SUMMARY = ("mean", "sd", "q025", "q50", "q975")


def fit(
    data: DataArgument,
    formula: FormulaArgument,
    family: FamilyOption = "binomial",
    link: LinkOption = None,
    weights: WeightsOption = None,
    graph: GraphOption = None,
    prior: PriorOption = None,
    method: Annotated[str, typer.Option(metavar="M", help=METHOD_HELP)] = "auto",
    output: FormatOption = Format.table,
    random_effects: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write each group's effect to this CSV.")
    ] = None,
    fitted: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write each row's fitted mean to this CSV.")
    ] = None,
    effects: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN=FILE",
            help="Write one term's effects to a CSV, by area, time or group, to join to a map.",
        ),
    ] = None,
    effects_scale: Annotated[
        Scale, typer.Option(help="exp turns --effects into relative risks or odds ratios.")
    ] = Scale.link,
    sheet: SheetOption = None,
    decimal: DecimalOption = None,
    encoding: EncodingOption = None,
) -> None:
    """Fit a mixed model to your own data, and say whether the fit can be trusted."""
    from experiments.own_data.common import json_text, load_model, named_files, run_method, tell
    from experiments.own_data.datafiles import check_output, csv_text, write_csv
    from experiments.own_data.fit_output import fit_record, fit_text
    from experiments.runner.methods import Method
    from experiments.runner.notices import announce_compilation
    from inla_core import FitWarning, InputError
    from inla_core.posterior.effects import find_effect

    chosen = Method.of(method)
    tables = named_files("--effects", effects or ())
    read = data, *set(named_files("--graph", graph or ()).values())
    paths = [path.resolve() for path in (*read, random_effects, fitted, *tables.values()) if path]
    if len(set(paths)) < len(paths):
        raise InputError("DATA, --graph and the files to write must be different files")
    for path, index in ((random_effects, ("term", "level")), (fitted, ("row",))):
        if path:
            check_output(path, index + _SUMMARY)
    reading = {"sheet": sheet, "decimal": decimal, "encoding": encoding}
    model = load_model(data, formula, family, prior or (), link, graph or (), weights, **reading)
    if random_effects and not model.terms:
        raise InputError("--random-effects needs a random term in the formula, such as (1|id)")
    for name, path in tables.items():
        index = model.terms[find_effect(model, name)[0]].level_index().names
        check_output(path, (*index, *_SUMMARY, "p_positive", "rows"))

    announce_compilation()
    posterior = run_method(chosen, model)
    warnings = (*posterior.warnings, *posterior.data_warnings())
    tell("note", posterior.notes)
    if output == Format.table:
        print(fit_text(posterior, chosen.label), flush=True)
    elif output == Format.json:
        print(json_text(fit_record(posterior, warnings)), flush=True)
    else:
        tell("verdict", [f"{posterior.method}: {posterior.verdict()}"])
        print(csv_text(posterior.summary()), end="", flush=True)
    tell("warning", warnings)
    outputs: dict[Path | None, Callable[[], Any]]
    outputs = {random_effects: posterior.random_effects, fitted: posterior.fitted}
    outputs |= {path: partial(posterior.effects, n, effects_scale) for n, path in tables.items()}
    for path, table in outputs.items():
        if path:
            with catch_warnings(record=True, action="always", category=FitWarning) as caught:
                write_csv(table(), path)
            tell("warning", [f"{path}: {warning.message}" for warning in caught])
            tell("note", [f"Wrote {path}."])
