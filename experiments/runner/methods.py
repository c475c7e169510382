"""Methods by name: the built-in ones, and users' functions from a Model to draws or marginals."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from experiments.runner.user_code import Code, Pickled, digest, own_fingerprint
from inla_core import FitError, InputError, Model
from inla_core.methods import METHODS, method_named
from inla_core.posterior import Posterior

MethodLike = str | Callable[[Model], Any]


def _as_posterior(result: Any, model: Model, label: str) -> Posterior:
    if isinstance(result, Posterior):
        return result
    if not isinstance(result, Mapping | pd.DataFrame):
        raise FitError(
            f"{label} returned {type(result).__name__}. A method returns a Posterior, or a dict "
            "from parameter names to draws or to distributions"
        )
    values = {str(name): result[name] for name in result}
    try:
        if values and all(hasattr(value, "ppf") for value in values.values()):
            return Posterior.from_marginals(model, values, method=label)
        draws = {name: np.ravel(value) for name, value in values.items()}
        return Posterior.from_draws(model, draws, method=label)
    except InputError as error:
        raise FitError(f"{label} returned an unusable posterior: {error}") from error


@dataclass(frozen=True)
class Method:
    """A method that can be sent to a worker. `code` is None for a built-in one."""

    label: str
    code: Code | Pickled | None = None
    attribute: str = ""

    @classmethod
    def of(cls, method: MethodLike) -> "Method":
        """Raises InputError, here and not in a worker, if there is no such method."""
        if callable(method):
            label = getattr(getattr(method, "func", method), "__name__", type(method).__name__)
            return cls(label, Pickled.of(method, f"the method {label}"))
        if not isinstance(method, str):
            raise InputError(f"a method is a name or a function, not {method!r}")
        place, colon, attribute = method.strip().rpartition(":")
        if colon and "(" not in attribute and ")" not in attribute:
            code = Code.from_file(place) if place.endswith(".py") else Code.from_module(place)
            made = cls(method.strip(), code, attribute)
        elif method.endswith(".py"):
            raise InputError(f"name the function too, as in {method}:FUNCTION")
        else:
            made = cls("".join(method.split()).replace(",", ", "))
        made.load()
        return made

    @property
    def built_in(self) -> str | None:
        """The name without its options, or None for a user's method."""
        return self.label.partition("(")[0] if self.code is None else None

    @property
    def fingerprint(self) -> str:
        """Changes with the method's options and code. Every posterior passes through inla_core."""
        core = own_fingerprint("inla_core")
        if self.code is not None:
            return digest(core, self.code.fingerprint, self.attribute)
        chains = own_fingerprint("reference_mcmc") if self.built_in == "mcmc" else ""
        return digest(core, chains, self.label)

    def _function(self, code: Code | Pickled) -> Callable[[Model], Any]:
        if isinstance(code, Pickled):
            return code.load()
        module = code.load()
        try:
            function: Any = reduce(getattr, self.attribute.split("."), module)
        except AttributeError:
            raise InputError(f"{code.shown} has no function {self.attribute!r}") from None
        if not callable(function):
            raise InputError(f"{self.label} is not a function")
        return function

    def load(self) -> Callable[[Model], Posterior]:
        if self.code is None:
            return method_named(self.label)
        function = self._function(self.code)
        return lambda model: _as_posterior(function(model), model, self.label)


def resolve_method(spec: MethodLike) -> Callable[[Model], Posterior]:
    """The function for a built-in name, `module:function` or `file.py:function`."""
    return Method.of(spec).load()


def in_standard_order(methods: Iterable[Method]) -> list[Method]:
    """Built-in methods and then users', so that the order of arguments changes no table."""
    names = list(METHODS)

    def rank(method: Method) -> tuple[int, list[Any]]:
        parts = enumerate(re.split(r"(\d+)", method.label))
        natural = [int(part) if place % 2 else part for place, part in parts]
        return names.index(method.built_in) if method.built_in in names else len(names), natural

    return sorted(methods, key=rank)
