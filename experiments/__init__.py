"""Simulation studies that score methods against MCMC, and the gate that guards their accuracy."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from experiments.gate import check
    from experiments.runner.api import load_run, run
    from experiments.studies.prior import from_prior
    from experiments.studies.study import Study

__all__ = ["Study", "check", "from_prior", "load_run", "run"]

# Loaded on first use, since the command's help must not wait for NumPy.
_HOMES = {
    "Study": "studies.study",
    "check": "gate",
    "from_prior": "studies.prior",
    "load_run": "runner.api",
    "run": "runner.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
