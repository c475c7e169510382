"""Methods: functions from a Model to a Posterior. A new one is a file here, and a line below."""

import ast
import difflib
import inspect
import re
from collections.abc import Callable
from functools import lru_cache, partial
from pkgutil import resolve_name

from inla_core.errors import InputError
from inla_core.integration.shortcuts import integration_option
from inla_core.methods.options import positive_option
from inla_core.model import Model
from inla_core.posterior import Posterior

METHODS = {
    "laplace": "inla_core.methods.laplace:laplace",
    "copula": "inla_core.methods.copula:copula",
    "copula-skew": "inla_core.methods.copula:copula_skew",
    "vb": "inla_core.methods.vb:vb",
    "ep": "inla_core.methods.ep:ep",
    "ep-corrected": "inla_core.methods.ep_corrected:ep_corrected",
    "quadrature": "inla_core.methods.quadrature:quadrature",
    "auto": "inla_core.methods.auto:auto",
    "mcmc": "reference_mcmc:mcmc",
}
"""Each is imported when it is first asked for."""


@lru_cache(maxsize=256)
def method_named(text: str) -> Callable[[Model], Posterior]:
    """The function from a Model to a Posterior that `text` names.

    Args:
        text: A key of METHODS, with any options in brackets, as in `copula(xi=10)`. The options
            are the keyword arguments of the method's function.
    """
    name, _, rest = (part.strip() for part in text.partition("("))
    if name not in METHODS:
        near = difflib.get_close_matches(name.lower(), METHODS, n=1)
        hint = f"Did you mean {near[0]}? " if near else ""
        raise InputError(f"unknown method {text!r}. {hint}Choose from {', '.join(METHODS)}")
    method = resolve_name(METHODS[name])
    if "(" in text and not rest.endswith(")"):
        raise InputError(f"the method {text!r} lacks its closing bracket")
    known = list(inspect.signature(method).parameters)[1:]
    options: dict[str, object] = {}
    for written in filter(str.strip, rest[:-1].split(",")):
        found = re.fullmatch(r"""\s*(\w+)\s*=\s*([-+.\w"']+)\s*""", written)
        if not found or found[1] not in known or found[1] in options:
            takes = ", ".join(f"{option}=…" for option in known) or "no options"
            raise InputError(f"cannot read {written.strip()!r} in {text!r}: {name} takes {takes}")
        if found[1] == "integration":
            options[found[1]] = integration_option(found[2].strip("\"'"))
            continue
        try:
            options[found[1]] = ast.literal_eval(found[2])
        except (ValueError, SyntaxError):
            raise InputError(f"{found[1]} in {text!r} must be a number") from None
        if found[1] != "seed":
            positive_option(found[1], options[found[1]])
    return partial(method, **options) if options else method
