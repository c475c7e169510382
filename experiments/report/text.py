"""Numbers and names as words, and users' text made inert in each format that we write."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

_LATEX = {
    **{character: "\\" + character for character in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # In braces, so that they cannot be read as an option of the line break before them.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "†": r"\dag{}",
    "−": "$-$",
    "±": r"$\pm$",
    "∞": r"$\infty$",
    "²": r"\textsuperscript{2}",
    "–": "--",
    "λ": r"$\lambda$",
    **{
        unicodedata.lookup(f"GREEK SMALL LETTER {name}"): f"$\\{name}$"
        for name in ("alpha", "beta", "gamma", "delta", "epsilon", "eta", "theta", "kappa", "mu")
        + ("nu", "xi", "pi", "rho", "sigma", "tau", "phi", "chi", "psi", "omega")
    },
}


def listed(items: Sequence[str]) -> str:
    """`a`, `a and b`, or `a, b and c`."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def decimal(value: float, places: int = 3) -> str:
    """A number to `places` decimals, in at most nine characters and with no minus on a zero."""
    if math.isnan(value):
        return "undefined"
    if abs(value) >= 10_000:
        return f"{value:.2e}".replace("e+0", "e").replace("e+", "e")
    return f"{value:z.{places}f}"


def significant(value: float, digits: int = 3) -> str:
    """Without an exponent, for times and ratios that span many decades."""
    if not math.isfinite(value) or value == 0:
        return decimal(value, 0)
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.{max(0, digits - 1 - math.floor(math.log10(abs(rounded))))}f}"


def duration(seconds: float) -> str:
    """A time to two digits, in milliseconds if it is under a second."""
    scale, unit = (1, "s") if seconds >= 1 else (1000, "ms")
    return f"{significant(scale * seconds, 2)} {unit}"


def one_line(text: str) -> str:
    """Line breaks and control characters, a terminal's escapes among them, become spaces."""
    return "".join(character if character.isprintable() else " " for character in text)


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """Rows as a CSV file. Names in them have been through `csv_name`."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(rows)
    return buffer.getvalue()


def markdown(text: str) -> str:
    """Safe in a sentence, a heading or a table's cell, but not at the start of a line."""
    return re.sub(
        r"[\\`*\[\]<>|&~$#@]|:(?=\S)|(?<=www)\.|(?<!\w)_+|_+(?!\w)", _slashed, one_line(text)
    )


def _slashed(match: re.Match[str]) -> str:
    return "".join("\\" + character for character in match[0])


def latex(text: str) -> str:
    """Text that LaTeX prints as it is, with Greek letters and signs as their commands."""
    return "".join(_LATEX.get(character, character) for character in one_line(text))
