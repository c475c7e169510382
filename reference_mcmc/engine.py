"""Compile each model shape once in a process, and draw from it with nutpie."""

import atexit
import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from filelock import FileLock, Timeout
from platformdirs import user_cache_path

from inla_core import FitError, Model
from inla_core.numerics.arrays import Floats
from inla_core.posterior import Draws

_KEPT_SHAPES = 12
"""Compiled shapes that a process keeps. The paper's studies have fewer than this."""
_compiled: dict[Any, Any] = {}
_held_locks: list[Any] = []


@dataclass(frozen=True)
class Settings:
    """How NUTS is run.

    Attributes:
        draws: The draws kept from each chain.
        tune: The warm-up draws of each chain, which adapt its step size and mass matrix.
        target_accept: The acceptance rate that the step size aims at. Higher means smaller steps.
        max_depth: A trajectory has at most 2^max_depth − 1 leapfrog steps.
        chains: The number of chains.
    """

    draws: int
    tune: int
    target_accept: float
    max_depth: int
    chains: int = 4


@dataclass(frozen=True)
class Chains:
    """What one run of NUTS gave.

    Attributes:
        draws: All chains, one after another.
        settings: How they were run.
        divergences: The number of trajectories that diverged after warm-up.
        whole: The fixed effects and θ for each draw, as they were before the warp.
    """

    draws: Draws
    settings: Settings
    divergences: int
    whole: Floats

    def by_chain(self, model: Model) -> dict[str, Floats]:
        """Each internal parameter's draws, shaped (chain, draw)."""
        columns = np.hstack([self.draws.fixed, self.draws.theta]).T
        shaped = columns.reshape(len(columns), self.settings.chains, -1)
        return dict(zip(model.internal_parameters, shaped, strict=True))


def _compile_directory() -> str:
    """A directory that no other running process has, and that a later one can reuse."""
    with suppress(OSError):
        root = user_cache_path("inla-bench", ensure_exists=True)
        for slot in range(1024):
            lock = FileLock(root / f"pytensor-{slot}.lock", blocking=False, thread_local=False)
            with suppress(Timeout):
                lock.acquire()
                _held_locks.append(lock)
                return str(root / f"pytensor-{slot}")
    directory = tempfile.mkdtemp(prefix="inla-bench-")
    atexit.register(shutil.rmtree, directory, ignore_errors=True)
    return directory


@cache
def load_libraries() -> None:
    """Import PyMC, nutpie and ArviZ, without their notices about features that are not used."""
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "pytensor" not in sys.modules:
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir='{_compile_directory()}',{flags}"
    try:
        with warnings.catch_warnings(action="ignore"):
            import arviz  # noqa: F401
            import nutpie  # noqa: F401
            import pymc  # noqa: F401
    finally:
        os.environ["PYTENSOR_FLAGS"] = flags


def compiled_for(model: Model, coordinates: Mapping[str, Any]) -> Any:
    """The compiled sampler of this model's shape, holding this model's data."""
    load_libraries()
    import nutpie
    import pytensor

    from reference_mcmc.densities import graph, private

    shape, arrays = graph.shape_of(model), graph.model_data(model) | dict(coordinates)
    if shape not in _compiled:
        # Everything goes through Numba, so no C compiler is needed or waited for.
        with warnings.catch_warnings(action="ignore"), pytensor.config.change_flags(cxx=""):
            _compiled[shape] = nutpie.compile_pymc_model(graph.build(model, arrays))
        if len(_compiled) > _KEPT_SHAPES:
            del _compiled[next(iter(_compiled))]
    compiled = _compiled[shape] = _compiled.pop(shape)  # The last used is the last to go.
    # Everything that the compiled code reads is replaced, so nothing of another model can stay.
    return compiled.with_data(**{name: arrays[name] for name in private.data_read(compiled)})


def draw(model: Model, coordinates: Mapping[str, Any], settings: Settings, seed: int) -> Chains:
    """Run chains one after another, on one core."""
    compiled = compiled_for(model, coordinates)
    import nutpie

    try:
        trace = nutpie.sample(
            compiled,
            draws=settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            cores=1,
            seed=seed,
            target_accept=settings.target_accept,
            maxdepth=settings.max_depth,
            save_warmup=False,
            progress_bar=False,
        )
    except RuntimeError as error:
        raise FitError(f"the sampler failed: {str(error).splitlines()[0]}") from error
    if trace.sample_stats["n_steps"].shape != (settings.chains, settings.draws) or not np.all(
        trace.sample_stats["step_size"].values > 0
    ):
        # nutpie answers Ctrl-C by returning the draws that it has.
        raise KeyboardInterrupt

    def stacked(name: str) -> Floats:
        values = trace.posterior[name].values
        return values.reshape(settings.chains * settings.draws, *values.shape[2:])

    whole, count = stacked("whole"), len(model.fixed_names)
    effects = tuple(stacked(f"effects{number}") for number in range(len(model.terms)))
    theta = stacked("warped") if model.hyperparameters else whole[:, count:]
    draws = Draws(whole[:, :count], theta, effects)
    return Chains(draws, settings, int(trace.sample_stats["diverging"].values.sum()), whole)
