"""The command `inla-bench`. Each subcommand is one function in a module of its own.

These modules import only the standard library and Typer when they load, so that help is instant.
"""

import codecs
import io
import sys
import unicodedata
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

_COMMANDS = {
    "list": ("listing", "list_studies"),
    "run": ("run", "run"),
    "report": ("report", "report"),
    "check": ("check", "check"),
    "fit": ("fit", "fit"),
    "compare": ("compare", "compare"),
    "speed": ("speed", "speed"),
    "effects-once": ("effects_once", "effects_once"),
}
_SIGNS = {"−": "-", "–": "-", "…": "...", "†": "+", "±": "+-", "×": "x", "²": "^2", "∞": "inf"}
_SIGNS |= {"≤": "<=", "≥": ">=", "√": "sqrt", "₀": "0", "₁": "1", "₂": "2", "’": "'"}


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"inla-bench {version('inla-bench')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Fast INLA for mixed models, and how far it is from the true posterior."""


def _application() -> typer.Typer:
    application = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    application.callback()(_options)
    for name, (module, function) in _COMMANDS.items():
        application.command(name)(getattr(import_module(f"{__name__}.{module}"), function))
    return application


def _explain(error: Exception) -> tuple[int, str] | None:
    """The exit status and message of an error that is the input's or the machine's, not a bug."""
    from inla_core import FitError, InputError

    if isinstance(error, InputError):
        return 2, str(error)
    if isinstance(error, FitError):
        return 1, str(error)
    if isinstance(error, MemoryError):
        return 1, "the machine ran out of memory"
    if isinstance(error, OSError):
        where = f"{error.filename}: " if error.filename else ""
        return 2, f"{where}{error.strerror or error}"
    return None


def _spell(error: UnicodeError) -> tuple[str, int]:
    """What to print for a character that the stream's encoding lacks: `sigma` for σ."""
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    words = unicodedata.name(character, "").split()
    if words[:1] == ["GREEK"] and len(words) == 4:
        return words[3].lower() if words[1] == "SMALL" else words[3].title(), error.start + 1
    plain = _SIGNS.get(character) or character.encode("ascii", "backslashreplace").decode()
    return plain, error.start + 1


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0, 1 for a failed check or fit, or 2 for bad input or usage."""
    codecs.register_error("spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and not stream.encoding.lower().startswith("utf"):
            stream.reconfigure(errors="spell")
    try:
        _application()(arguments, prog_name="inla-bench")
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    except Exception as error:
        explained = _explain(error)
        if explained is None:
            raise
        print(f"error: {explained[1]}", file=sys.stderr)
        return explained[0]
    return 0
