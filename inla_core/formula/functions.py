"""The functions that a formula may call. Nothing outside these tables is ever looked up."""

import difflib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from formulae.transforms import BSpline, Center, Polynomial, Scale
from scipy.special import logit

from inla_core.errors import InputError
from inla_core.formula.syntax import Node
from inla_core.limits import check_limit
from inla_core.numerics.arrays import Floats

MAX_DEGREE = 20
"""Of a polynomial or spline. Beyond it, powers lose most of a double's digits."""

ARITHMETIC: dict[str, Any] = {"*": np.multiply, "/": np.divide, "**": np.power}
COMPARISONS: dict[str, Any] = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}
_PLAIN = ("exp", "sqrt", "abs", "log2", "log10", "log1p", "sin", "cos", "floor")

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

LEARNED = ("scale", "standardize", "center", "poly", "bs")
"""Functions that take their constants from the fitted rows, and keep them for new rows."""

FACTORS = ("factor", "as.factor", "C", "T", "relevel")
"""Functions that make a factor of their argument."""

_OPTIONS: dict[str, dict[str, type | tuple[type, ...]]] = {
    "log": {"base": float},
    "scale": {"center": bool, "scale": bool},
    "poly": {"degree": float, "raw": bool},
    "bs": {"df": float, "degree": float},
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
    options = {}
    for option, given in zip(allowed, call.args[count:], strict=False):
        if given.kind == "keyword":
            option, given = given.value, given.args[0]
        if isinstance(value := _constant(given), allowed.get(option, ())):
            options[option] = value
    if len(call.args) != count + len(options):
        usage = ", ".join(["…"] * count + [f"{option}=" for option in allowed])
        raise InputError(
            f"the arguments of {call.label} are not supported. Write {call.value}({usage})"
        )
    return options


def _constant(node: Node) -> Any:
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


def learn(call: Node, values: Floats) -> Callable[[Floats], Floats]:
    """The transformation that `call` stands for, with its constants taken from `values`."""
    name, options = call.value, arguments(call)[1]
    if name in ("poly", "bs"):
        return _basis(call, values, options)
    if not options.get("center", True):
        raise InputError(f"{call.label} is not supported. Divide by a number, as in I(x / 10)")
    scaled = name != "center" and options.get("scale", True)
    if scaled and values.min() == values.max():
        raise InputError(f"{call.label} has no scale, since its values are all equal. Remove it")
    transform = Scale() if scaled else Center()
    transform(values)
    return transform


class _Basis:
    """A formulae basis with its options. It sets its knots or norms on its first call."""

    def __init__(self, basis: Any, **options: Any):
        self.basis, self.options = basis, options

    def __call__(self, values: Floats) -> Floats:
        return self.basis(values, **self.options)


def _basis(call: Node, values: Floats, options: dict[str, Any]) -> _Basis:
    spline = call.value == "bs"
    degree = options.get("degree", 3.0 if spline else 1.0)
    width = options.get("df", degree)
    if not (1 <= degree <= min(width, MAX_DEGREE) and degree.is_integer() and width.is_integer()):
        extra = ", and a whole df no smaller" if spline else ""
        raise InputError(f"{call.label} needs a whole degree from 1 to {MAX_DEGREE}{extra}")
    check_limit("fixed effects", width)
    check_limit("fixed design cells (rows × fixed effects)", width * len(values))
    if (distinct := len(np.unique(values))) <= width:
        raise InputError(f"{call.label} needs over {width:g} distinct values, and has {distinct}")
    if spline:
        return _Basis(BSpline(), df=int(width), degree=int(degree))
    return _Basis(Polynomial(), degree=int(degree), raw=options.get("raw", False))
