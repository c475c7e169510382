"""Methods by name: the built-in ones, and users' functions in Python or R.

A method is written `[LABEL=]NAME[(option=value, …)]`. NAME is a built-in method, or else
`file.py:function`, `module:function` or `file.R:function`.
"""

import ast
import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from pathlib import Path
from typing import Any

from experiments.runner.answers import Answer
from experiments.runner.manifest import without_path
from experiments.runner.r import RCode
from experiments.runner.r.session import session
from experiments.runner.user_code import Code, Pickled, digest, own_fingerprint
from inla_core import InputError, Model
from inla_core.methods import METHODS, method_named
from inla_core.posterior import Posterior

MethodLike = str | Callable[[Model], Any]
Methods = MethodLike | Iterable[MethodLike] | Mapping[str, MethodLike]

_USERS = re.compile(r"([^(]+|.+?\.(?:py|R|r)):([^\s:()]+)\s*(?:\((.*)\))?", re.DOTALL)
_LABELLED = re.compile(r"([^=(]+(?:\([^)]*\))?)=(.*)", re.DOTALL)
"""An equals sign inside brackets belongs to an option, as in copula(xi=10)."""
_WORDS = {"TRUE": True, "true": True, "FALSE": False, "false": False, "NULL": None}
_RESERVED = ("", "truth", "histogram")
"""Labels that the tables and figures need for rows of their own."""


def split_label(text: str) -> tuple[str | None, str]:
    """`LABEL=M` as its two parts. The label is None if there is none."""
    labelled, users = _LABELLED.fullmatch(text), _USERS.fullmatch(text.strip())
    if not labelled or (users and "=" in users[1] and Path(users[1]).is_file()):
        return None, text.strip()
    return labelled[1].strip(), labelled[2].strip()


def _options(text: str, method: str) -> dict[str, Any]:
    """`a=2, b=word` as a dict. The text is parsed, and never run."""
    try:
        call = ast.parse(f"f({text})", mode="eval").body
        if not isinstance(call, ast.Call) or call.args or not isinstance(call.func, ast.Name):
            raise ValueError
        options = {
            str(word.arg): _WORDS.get(word.value.id, word.value.id)
            if isinstance(word.value, ast.Name)
            else ast.literal_eval(word.value)
            for word in call.keywords
        }
        if len(options) < len(call.keywords) or not all(word.arg for word in call.keywords):
            raise ValueError
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise InputError(
            f"cannot read the options of {method}. Write each once as name=value, where a value "
            "is a number, a word, text in quotes, or a list in square brackets"
        ) from None
    return dict(sorted(options.items()))


@dataclass(frozen=True)
class Method:
    """A method that can be sent to a worker.

    Attributes:
        label: Its name in the tables.
        spec: What it is, with its options. The label is this too, unless the user gave another.
        code: Where a user's method is. None for a built-in one.
        attribute: The function's name in that code.
        options: The keywords that a user's function is called with.
    """

    label: str
    spec: str
    code: Code | Pickled | RCode | None = None
    attribute: str = ""
    options: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, method: MethodLike, label: str | None = None) -> "Method":
        """Raises InputError, here and not in a worker, if there is no such method."""
        if callable(method):
            name = getattr(getattr(method, "func", method), "__name__", type(method).__name__)
            made = cls(name, name, Pickled.of(method, f"the method {name}"))
        elif isinstance(method, str):
            own, text = split_label(method)
            made, label = cls._written(text), own if label is None else label
        else:
            raise InputError(f"a method is a name or a function, not {method!r}")
        if label is not None and (not isinstance(label, str) or label in _RESERVED):
            raise InputError(f"a method cannot have the label {label!r}")
        return made if label is None else replace(made, label=label)

    @classmethod
    def _written(cls, text: str) -> "Method":
        if found := _USERS.fullmatch(text):
            place, attribute, options = found.groups("")
            finders: dict[str, Any] = {".py": Code.from_file, ".r": RCode.from_file}
            code = finders.get(Path(place).suffix.replace(".R", ".r"), Code.from_module)(place)
            made = cls(text, text, code, attribute, _options(options, text))
        elif re.search(r"\.(py|R|r)(\(.*)?$", text):
            raise InputError(f"name the function too, as in {text.partition('(')[0]}:FUNCTION")
        else:
            tidy = "".join(text.split()).replace(",", ", ")
            made = cls(tidy, tidy)
        try:
            made.answering()
        finally:
            if isinstance(made.code, RCode):
                session.stop()  # The workers have their own.
        return made

    @property
    def built_in(self) -> str | None:
        """The name without its options, or None for a user's method."""
        return self.spec.partition("(")[0] if self.code is None else None

    @property
    def text(self) -> str:
        """As `--method` takes it."""
        return self.spec if self.label == self.spec else f"{self.label}={self.spec}"

    @property
    def fingerprint(self) -> str:
        """Changes with the method's options and code. Every posterior passes through inla_core."""
        core = own_fingerprint("inla_core")
        if self.code is not None:
            readers = [own_fingerprint(f"experiments/runner/{room}") for room in ("answers", "r")]
            return digest(core, *readers, self.code.fingerprint, self.attribute, self.options)
        chains = own_fingerprint("reference_mcmc") if self.built_in == "mcmc" else ""
        return digest(core, chains, self.spec)

    def _function(self, code: Code | Pickled) -> Callable[[Model], Any]:
        if isinstance(code, Pickled):
            return code.load()
        module = code.load()
        try:
            function: Any = reduce(getattr, self.attribute.split("."), module)
        except AttributeError:
            raise InputError(f"{code.shown} has no function {self.attribute!r}") from None
        if not callable(function):
            raise InputError(f"{self.spec} is not a function")
        try:
            inspect.signature(function).bind(Model, **self.options)
        except TypeError as error:
            raise InputError(f"{self.spec} cannot be called with a model: {error}") from None
        except ValueError:
            pass  # A compiled function may have no signature.
        return partial(function, **self.options)

    def answering(self) -> Callable[[Model], Posterior | Answer]:
        """The method as a function, whose answer need hold only the parameters asked of it."""
        if self.code is None:
            return method_named(self.spec)
        shown = without_path(self.spec)
        if isinstance(self.code, RCode):
            self.code.check(self.attribute, self.options)
            return partial(self.code.call, self.attribute, self.options, method=shown)
        function = self._function(self.code)

        def answer(model: Model) -> Posterior | Answer:
            result = function(model)
            return result if isinstance(result, Posterior) else Answer(result, model, shown)

        return answer

    def load(self) -> Callable[[Model], Posterior]:
        """The method as a function that gives a whole Posterior."""
        answering = self.answering()

        def whole(model: Model) -> Posterior:
            answer = answering(model)
            return answer.posterior() if isinstance(answer, Answer) else answer

        return whole


def listed(value: Any) -> list[Any]:
    """One thing or several, as a list."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def method_list(methods: Methods) -> list[MethodLike | Method]:
    """One method or several, as a list. The keys of a mapping are labels."""
    if isinstance(methods, Mapping):
        return [Method.of(method, label) for label, method in methods.items()]
    return listed(methods)


def in_standard_order(methods: Iterable[Method]) -> list[Method]:
    """Built-in methods and then users', so that the order of arguments changes no table."""
    names = list(METHODS)

    def rank(method: Method) -> tuple[int, list[Any]]:
        parts = enumerate(re.split(r"(\d+)", method.label))
        natural = [int(part) if place % 2 else part for place, part in parts]
        return names.index(method.built_in) if method.built_in in names else len(names), natural

    return sorted(methods, key=rank)
