"""Methods written in R: a function in a file, which takes the model as one list.

`session.py` keeps R running, `serve.R` is its loop, and `wire.py` carries values to and fro.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from experiments.runner.answers import Answer
from experiments.runner.r.session import session
from experiments.runner.r.wire import matrix
from experiments.runner.user_code import digest
from inla_core import FitError, InputError, Model

_R_FILE = re.compile(r"""["']([^"'\n]+\.[Rr])["']""")
"""A string that may be the path of a file to `source`."""


def _formula_and_data(model: Model) -> dict[str, Any]:
    """Where `with_response` has replaced the frame's responses, the formula names the new ones."""
    if model.formula is None or model.source is None:
        return {}
    formula, data = model.formula, model.source.data
    if not np.array_equal(model.response, model.source.response):
        data = data.assign(**{".response": model.response, ".trials": model.trials})
        left = "cbind(.response, .trials - .response)" if model.trials.max() > 1 else ".response"
        formula = f"{left} ~{formula.partition('~')[2]}"
    return {"formula": formula, "data": data, "weights": model.source.weights}


def _model_list(model: Model) -> dict[str, Any]:
    """All of `Model.to_arrays`, as R would have it. docs/own-methods.md lists the fields."""
    arrays: dict[str, Any] = model.to_arrays()
    terms = []
    for number, term in enumerate(model.terms):
        own = [key for key in arrays if key.startswith(f"term{number}_")]
        fields = {key.partition("_")[2]: arrays.pop(key) for key in own}
        if "pairs" in fields:
            fields["pairs"] = fields["pairs"] + 1
        values = matrix(term.values, term.effects)
        terms.append(fields | {"group": term.group, "index": term.index + 1, "values": values})
    priors = {
        quantity: {"distribution": str(prior).partition("(")[0], **vars(prior)}
        for quantity, prior in model.priors.items()
    }
    fixed = matrix(model.fixed, model.fixed_names)
    return arrays | {"fixed": fixed, "terms": terms, "priors": priors} | _formula_and_data(model)


@dataclass(frozen=True)
class RCode:
    """A user's R file, which travels as its text, with that of the files that it names.

    Attributes:
        shown: The path as the user wrote it.
        texts: The file's own text, and then the others' by their paths as it writes them.
        fingerprint: A hash of them all.
    """

    shown: str
    texts: dict[str, str]
    fingerprint: str

    @classmethod
    def from_file(cls, file: str) -> "RCode":
        """A file to source is looked for in the working directory, as R does, and then beside."""
        path = Path(file).expanduser()
        if not path.is_file():
            raise InputError(f"there is no file {file}")
        texts = {f"<{path.name}>": path.read_text("utf-8-sig", errors="replace")}
        waiting = list(texts.values())
        while waiting:
            for name in _R_FILE.findall(waiting.pop()):
                places = (Path(name).expanduser(), path.parent / name)
                if name not in texts and (found := next(filter(Path.is_file, places), None)):
                    waiting.append(found.read_text("utf-8-sig", errors="replace"))
                    texts[name] = waiting[-1]
        return cls(file, texts, digest(*texts.values()))

    def _ask(self, name: str, **request: Any) -> dict[str, Any]:
        return session.ask({"key": self.fingerprint, "texts": self.texts, "name": name, **request})

    def check(self, name: str, options: Mapping[str, Any]) -> None:
        """Load the file and its packages in R. Raises InputError unless the function can run."""
        try:
            reply = self._ask(name)
        except FitError as error:
            raise InputError(f"{self.shown} could not be loaded: {error}") from error
        if "error" in reply:
            raise InputError(f"{self.shown} could not be loaded: {reply['error'].item()}")
        arguments = reply["value"].tolist()
        unknown = [option for option in options if option not in arguments[1:]]
        if not arguments or (unknown and "..." not in arguments):
            lacks = f"the option {unknown[0]}" if arguments else "a model"
            raise InputError(f"{self.shown}:{name} does not take {lacks}")

    def call(self, name: str, options: Mapping[str, Any], model: Model, method: str) -> Answer:
        """Run the function. R's generator is seeded from NumPy's global one."""
        vectors = {key: tuple(v) if isinstance(v, list) else v for key, v in options.items()}
        seed = np.random.randint(2**31 - 1)  # noqa: NPY002
        reply = self._ask(name, model=_model_list(model), options=vectors, seed=seed)
        if "error" in reply:
            raise FitError(f"R: {reply['error'].item()}")
        warnings = tuple(f"R: {' '.join(text.split())}" for text in reply["warnings"])
        return Answer(reply["value"], model, method, warnings)
