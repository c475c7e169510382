"""`inla-bench run`."""

import errno
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from experiments.cli.report import say_written

if TYPE_CHECKING:
    import pandas as pd

_CONTINUE = "Finished fits are kept in {}, and the same command continues."

Jobs = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help="Worker processes; one for each core by default. 0 fits in this process, for a "
        "debugger, with no time limit.",
    ),
]
TimeLimit = Annotated[
    float, typer.Option(metavar="SECONDS", help="A fit that takes longer has failed. inf for none.")
]


def _show_replay(scores: "pd.DataFrame") -> None:
    columns = ["parameter", "mean", "sd", "reference_mean", "bias", "variance_ratio", "coverage"]
    fits = scores.groupby(["study", "settings", "replicate", "method"], sort=False)
    for (study, cell, replicate, method), rows in fits:
        where = f"{method} on {study}{f' ({cell})' if cell else ''}, replicate {replicate}"
        if rows["failed"].any():
            print(f"error: {where}: {rows['error'].iloc[0]}", file=sys.stderr)
        else:
            shown = rows[columns].dropna(axis="columns", how="all")
            print(where, shown.to_string(index=False, float_format="%.4g"), sep="\n")


def run(
    studies: Annotated[
        list[str],
        typer.Argument(
            metavar="STUDY...",
            help="A name from `inla-bench list`, table1 … table15, figure1 … figure6, paper, "
            "beyond, or your own file.py.",
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The run's folder; under runs/ by default."),
    ] = None,
    replicates: Annotated[
        int | None,
        typer.Option(metavar="N", help="Data sets in each study. A figure keeps its one."),
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="M",
            help="A method to run in place of the study's own: a name such as 'copula(xi=10)', "
            "file.py:function, module:function or file.R:function, with any options in brackets. "
            "LABEL=M names it in the tables. Repeat it for more.",
        ),
    ] = None,
    jobs: Jobs = None,
    seed: Annotated[int, typer.Option(metavar="S", help="The seed of the data sets.")] = 0,
    reference: Annotated[
        str,
        typer.Option(
            metavar="stored|mcmc|quadrature|none",
            help="stored takes a shipped reference where there is one, and runs chains otherwise. "
            "none scores against the truth alone.",
        ),
    ] = "stored",
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    verdicts: Annotated[
        bool | None,
        typer.Option(
            "--verdicts/--no-verdicts",
            help="Work out each fit's verdict on itself. By default, only for paper.",
            show_default=False,
        ),
    ] = None,
    time_limit: TimeLimit = 600.0,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Run again the fits that failed before.")
    ] = False,
    replay: Annotated[
        int | None,
        typer.Option(
            metavar="REPLICATE",
            help="Fit this one data set, show where any error comes from, and save nothing.",
        ),
    ] = None,
) -> None:
    """Run studies: simulate, fit, and score each fit against its reference."""
    from experiments.report import print_tables
    from experiments.runner import api
    from experiments.runner.failures import report_trouble
    from experiments.runner.options import Options

    options = Options(
        replicates=replicates,
        seed=seed,
        reference=reference,
        verdicts="paper" in studies if verdicts is None else verdicts,
        time_limit=time_limit,
        retry_failed=retry_failed,
        jobs=jobs,
        scheduler=scheduler,
    )
    folder = out or api.default_folder(studies, options)
    if replay is not None:
        scores = api.replay(studies, method or [], options, replay, folder)
        _show_replay(scores)
        raise typer.Exit(int(scores["failed"].any()))
    try:
        finished = api.execute(studies, method or [], options, folder)
    except KeyboardInterrupt:
        print(f"Interrupted. {_CONTINUE.format(folder)}", file=sys.stderr)
        raise typer.Exit(130) from None
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        advice = f"{error.strerror}. Make room. {_CONTINUE.format(folder)}"
        raise OSError(error.errno, advice, error.filename) from error
    print_tables(finished.data)
    say_written(finished.report)
    report_trouble(finished.plan, finished.results, folder)
    raise typer.Exit(int(finished.data.scores["failed"].any()))
