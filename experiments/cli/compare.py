"""`inla-bench compare`: how far each method is from MCMC on a user's own file."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from experiments.cli.fit import (
    METHOD_HELP,
    DataArgument,
    DecimalOption,
    EncodingOption,
    FamilyOption,
    Format,
    FormatOption,
    FormulaArgument,
    GraphOption,
    LinkOption,
    PriorOption,
    SheetOption,
    WeightsOption,
)

DEFAULT_METHODS = ("laplace", "copula", "copula-skew", "ep", "auto")


class Chains(StrEnum):
    stored = "stored"
    mcmc = "mcmc"


def compare(
    data: DataArgument,
    formula: FormulaArgument,
    family: FamilyOption = "binomial",
    link: LinkOption = None,
    weights: WeightsOption = None,
    graph: GraphOption = None,
    prior: PriorOption = None,
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="M", help=f"{METHOD_HELP} Repeat it. [default: {', '.join(DEFAULT_METHODS)}]"
        ),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The page's folder.")] = Path("compare"),
    output: FormatOption = Format.table,
    ess: Annotated[
        int,
        typer.Option(
            metavar="N", min=100, max=1_000_000, help="The chains' effective sample size."
        ),
    ] = 10_000,
    reference: Annotated[
        Chains, typer.Option(help="stored takes shipped chains if data and model are the same.")
    ] = Chains.stored,
    sheet: SheetOption = None,
    decimal: DecimalOption = None,
    encoding: EncodingOption = None,
) -> None:
    """Run methods and MCMC on your own data, and draw how far apart they are."""
    from experiments.own_data import compare as comparing
    from experiments.own_data.common import json_text, load_model, tell
    from experiments.own_data.datafiles import csv_text
    from experiments.runner.methods import Method, in_standard_order
    from inla_core import FitError

    methods = {made.label: made for made in map(Method.of, method or DEFAULT_METHODS)}
    comparing.check_folder(out)
    reading = {"sheet": sheet, "decimal": decimal, "encoding": encoding}
    model = load_model(data, formula, family, prior or (), link, graph or (), weights, **reading)
    comparison = comparing.run_comparison(
        model, in_standard_order(methods.values()), ess, stored=reference == Chains.stored
    )
    if output == Format.table:
        print(comparing.comparison_text(comparison), flush=True)
    elif output == Format.json:
        print(json_text(comparing.comparison_record(comparison)), flush=True)
    else:
        print(csv_text(comparison.scores), end="", flush=True)
    tell("warning", comparison.warnings)
    tell("note", [f"The page is {comparing.write_page(comparison, data.name, out)}"])
    if failures := [f"{o.label} failed: {o.error}" for o in comparison.outcomes if o.error]:
        raise FitError("; ".join(failures))
