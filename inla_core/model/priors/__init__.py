"""Priors, and their text. A new one is a subclass of Prior in a file here, named in PRIORS."""

import ast
import warnings
from functools import lru_cache

from inla_core.errors import InputError
from inla_core.model.priors.base import Prior
from inla_core.model.priors.gamma import Exponential, Gamma
from inla_core.model.priors.lkj import LKJ
from inla_core.model.priors.normal import Normal
from inla_core.model.priors.on_sd import PC, HalfNormal, HalfT
from inla_core.model.priors.wishart import Wishart

PRIORS: tuple[type[Prior], ...] = (Normal, Gamma, Exponential, HalfNormal, HalfT, PC, Wishart, LKJ)

_UNREADABLE = SyntaxError, ValueError, TypeError, KeyError, AttributeError, RecursionError


def parse_prior(prior: Prior | str) -> Prior:
    """Read text such as `gamma(0.5, 0.0164)`, which is parsed and never evaluated.

    A prior object is returned as it is.
    """
    if isinstance(prior, Prior):
        return prior
    return _read(prior) if isinstance(prior, str) else _read.__wrapped__(prior)


@lru_cache(maxsize=256)
def _read(prior: str) -> Prior:
    """Priors are immutable, so a study's data sets can share one reading of each."""
    usage = ", ".join(kind.usage for kind in PRIORS)
    try:
        with warnings.catch_warnings(action="ignore"):
            call = ast.parse(prior.strip().replace("−", "-"), mode="eval").body
        if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
            raise ValueError
        kind = {kind.usage.partition("(")[0]: kind for kind in PRIORS}[call.func.id.lower()]
        usage = kind.usage
        named = {str(word.arg): ast.literal_eval(word.value) for word in call.keywords}
        if len(named) < len(call.keywords):
            raise ValueError
        return kind(*map(ast.literal_eval, call.args), **named)
    except InputError as error:
        raise InputError(f"in the prior {prior!r}, {error}") from None
    except (*_UNREADABLE, MemoryError):
        raise InputError(f"cannot read the prior {prior!r}. Write {usage}") from None
