"""The functions that a formula may call. Nothing outside these tables is ever looked up."""

import difflib
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy.special import logit

from inla_core.errors import InputError
from inla_core.formula.syntax import Node
from inla_core.numerics.arrays import Floats

ARITHMETIC: dict[str, Any] = {"*": np.multiply, "/": np.divide, "**": np.power}
COMPARISONS: dict[str, Any] = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}
_PLAIN = ("exp", "sqrt", "abs", "log2", "log10", "log1p", "sin", "cos", "tan", "floor")

ELEMENTWISE: dict[str, tuple[Callable[..., Floats], int]] = {
    **{name: (getattr(np, name), 1) for name in _PLAIN},
    "log": (lambda x, base=None: np.log(x) / (1 if base is None else np.log(base)), 1),
    "logit": (logit, 1),
    "qlogis": (logit, 1),
    "as.numeric": (np.positive, 1),
    "pmin": (np.minimum, 2),
    "pmax": (np.maximum, 2),
    "ifelse": (np.where, 3),
}
"""Each function of numbers, and how many it takes."""

SUMMARIES: dict[str, Callable[[Floats], Any]] = {
    **{name: getattr(np, name) for name in ("mean", "median", "min", "max", "sum")},
    "sd": partial(np.std, ddof=1),
    "var": partial(np.var, ddof=1),
}
"""Functions that give one number for a whole column."""

LEARNED = ("scale", "standardize", "center", "poly", "bs", "ns", *SUMMARIES)
"""Functions that take their constants from the fitted rows, and keep them for new rows."""

FACTORS = ("factor", "as.factor", "C", "T", "relevel")
"""Functions that make a factor of their argument."""

_KNOTS: dict[str, Any] = {"df": float, "knots": (float, tuple)}
_ENDS: dict[str, Any] = {"intercept": bool, "Boundary.knots": tuple}
_OPTIONS: dict[str, dict[str, type | tuple[type, ...]]] = {
    "log": {"base": float},
    "scale": {"center": bool, "scale": bool},
    "poly": {"degree": float, "raw": bool},
    "bs": {**_KNOTS, "degree": float, **_ENDS},
    "ns": _KNOTS | _ENDS,
    **{name: {"na.rm": bool} for name in SUMMARIES},
    **{name: {"ref": (str, float, bool)} for name in ("C", "T", "relevel")},
}
_KNOWN = ("I", *ELEMENTWISE, *LEARNED, *FACTORS)


def function_name(call: Node) -> str:
    """The function that `call` names, where Bambi's `np.log` stands for `log`."""
    short = call.value.removeprefix("np.")
    return short if short in ("log", *_PLAIN) else call.value


def arguments(call: Node) -> tuple[tuple[Node, ...], dict[str, Any]]:
    """The data arguments of a call of a known function, and the values of its options."""
    name = function_name(call)
    count = ELEMENTWISE.get(name, (None, 1))[1]
    return call.args[:count], read_options(call, count, _OPTIONS.get(name, {}))


def read_options(call: Node, count: int, allowed: Mapping[str, Any]) -> dict[str, Any]:
    """The values of a call's options, which are given by name or in order.

    Args:
        call: The call.
        count: How many data arguments come before the options.
        allowed: Each option's type, in the options' order.
    """
    named = {node.value: node.args[0] for node in call.args[count:] if node.kind == "keyword"}
    unnamed = (node for node in call.args[count:] if node.kind != "keyword")
    given = named | dict(zip((o for o in allowed if o not in named), unnamed, strict=False))
    options = {
        option: value
        for option, node in given.items()
        if isinstance(value := _constant(node), allowed.get(option, ()))
    }
    if len(call.args) != count + len(options):
        usage = ", ".join(["…"] * count + [f"{option}=" for option in allowed])
        raise InputError(
            f"the arguments of {call.label} are not supported. Write {call.value}({usage})"
        )
    return options


def _constant(node: Node) -> Any:
    """An option's value: a number, text, true or false, or `c(…)` of numbers. None otherwise."""
    if node.calls("c") or node.kind == "sum" and node.value == "-":
        values = tuple(map(_constant, node.args))
        if not all(isinstance(value, float) and math.isfinite(value) for value in values):
            return None
        return values if node.kind == "call" else -values[0]
    if node.kind == "name":
        return {"T": True, "F": False}.get(node.value)
    if node.calls("Treatment") and len(node.args) == 1:
        inner = node.args[0]
        return _constant(inner.args[0] if inner.kind == "keyword" else inner)
    return node.value if node.kind == "constant" else None


def check_expression(node: Node, terms: tuple[str, ...] = ()) -> None:
    """Refuse, by name, whatever in `node` cannot be worked out from the columns.

    `terms` names the structured terms, for the message.
    """
    if node.kind == "call" and function_name(node) not in _KNOWN:
        near = difflib.get_close_matches(node.value, (*_KNOWN, *terms), n=1, cutoff=0.75)
        added = "".join(f"{term}(), " for term in terms)
        raise InputError(
            f"{node.label} is not supported"
            + (f". Did you mean {near[0]}?" if near and near[0] != node.value else " here.")
            + f" A formula may add (…|group), {added}and offset(), and call {', '.join(_KNOWN)}"
        )
    if node.kind == "keyword" or (
        node.kind == "operator" and node.value not in ARITHMETIC | COMPARISONS
    ):
        raise InputError(f"{node.label} is not supported inside another term")
    for argument in arguments(node)[0] if node.kind == "call" else node.args:
        check_expression(argument, terms)
