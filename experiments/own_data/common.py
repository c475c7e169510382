"""What `fit` and `compare` share: a user's file as a Model, a method run on it, and the output."""

import io
import json
import math
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from experiments.own_data.datafiles import read_data
from experiments.runner.methods import Method
from inla_core import FitError, InputError, Model, Posterior
from inla_core.model.families import family_named
from inla_core.model.priors import Prior, parse_prior
from inla_core.verdict.causes import explained


def parse_priors(given: Iterable[str]) -> dict[str, Prior]:
    """The priors in `given`, each QUANTITY=PRIOR. Either side may hold an = inside brackets."""
    priors = {}
    for text in given:
        quantity, prior = _split_prior(text)
        if quantity in priors:
            raise InputError(f"{quantity} has two priors. Keep one")
        priors[quantity] = parse_prior(prior)
    return priors


def _split_prior(text: str) -> tuple[str, str]:
    depth = 0
    for place in reversed(range(len(text))):
        depth += (text[place] in ")]") - (text[place] in "([")
        if text[place] == "=" and depth == 0 and text[:place].strip():
            return text[:place].strip(), text[place + 1 :]
    raise InputError(
        f"cannot read --prior {text!r}. Write QUANTITY=PRIOR, as in 'sd[id]=exponential(1)' "
        "or 'fixed=normal(0, sd=2)'"
    )


def named_files(option: str, given: Iterable[str]) -> dict[str, Path]:
    """The files in `given`, the texts of an `option` that takes NAME=FILE, by name."""
    files = {}
    for text in given:
        name, _, file = (part.strip(" `") for part in text.partition("="))
        if not (name and file):
            raise InputError(
                f"cannot read {option} {text!r}. Write the term's column, = and the file, "
                f"as in {option} area={name or file or 'areas.csv'}"
            )
        if name in files:
            raise InputError(f"{option} names {name} twice. Keep one")
        files[name] = Path(file).expanduser()
    return files


def load_model(
    path: Path,
    formula: str,
    family: str,
    priors: Iterable[str],
    link: str | None = None,
    graphs: Iterable[str] = (),
    weights: str | None = None,
    **reading: str | None,
) -> Model:
    """Read a user's file into a Model, and say on standard error what was assumed about it.

    Args:
        path: The data file.
        formula: The model's formula, whose columns are the only ones read.
        family: The family's name.
        priors: The text of each `--prior`.
        link: The link's name, if not the family's usual one.
        graphs: The text of each `--graph`.
        weights: The column that holds a proportion's trials.
        **reading: The other options of `read_data`.
    """
    for stream in (sys.stdout, sys.stderr):
        # The data's own words must reach a file unchanged, and not stop a narrow terminal.
        if isinstance(stream, io.TextIOWrapper):
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    family_named(family, link)
    parsed, files = parse_priors(priors), named_files("--graph", graphs)
    data = read_data(path, formula, weights=weights, **reading)
    tell("note", data.notes)
    return Model.from_formula(formula, data.frame, family, parsed, link, files, weights)


def tell(kind: str, sentences: Iterable[str]) -> None:
    """Print each of `sentences` on standard error, after its `kind`, such as "note"."""
    for sentence in sentences:
        print(f"{kind}: {sentence}", file=sys.stderr, flush=True)


def run_method(method: Method, model: Model) -> Posterior:
    """Fit `model` with `method`. Whatever goes wrong in a user's own function is a FitError."""
    function: Callable[[Model], Posterior] = method.load()
    try:
        return function(model)
    except FitError as error:
        raise explained(model, error) from None
    except InputError:
        raise
    except Exception as error:
        if method.built_in:
            raise
        raise FitError(f"{method.label} raised {type(error).__name__}: {error}") from error


def aligned(rows: Sequence[Sequence[str]], words: int = 1) -> list[str]:
    """The lines of a table. The first `words` cells of each row go left, and the rest right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if place < words else cell.rjust(max(width, 8))
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]


def json_text(value: Any) -> str:
    """`value` as JSON, which has no inf or NaN: a number that does not exist is null."""

    def finite(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: finite(inner) for key, inner in item.items()}
        if isinstance(item, list | tuple):
            return [finite(inner) for inner in item]
        item = item.item() if hasattr(item, "item") else item
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(finite(value), indent=2, allow_nan=False)
