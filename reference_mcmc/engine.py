"""Compile each model shape once in a process, and draw chains from it with nutpie."""

import hashlib
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from inla_core import FitError, Model
from inla_core.numerics.arrays import Floats
from inla_core.posterior import Draws
from reference_mcmc.coordinates import Coordinates
from reference_mcmc.libraries import load_libraries

_KEPT_SHAPES = 12
"""Compiled shapes that a process keeps. The paper's studies have fewer than this."""
_compiled: dict[Any, Any] = {}


@dataclass(frozen=True)
class Settings:
    """How NUTS is run.

    Attributes:
        draws: The draws kept from each chain.
        tune: The warm-up draws of each chain, which adapt its step size and mass matrix.
        target_accept: The acceptance rate that the step size aims at. Higher means smaller steps.
        max_depth: A trajectory has at most 2^max_depth − 1 leapfrog steps.
    """

    draws: int
    tune: int
    target_accept: float
    max_depth: int


class Chain(NamedTuple):
    """What one run of NUTS gave.

    Attributes:
        draws: Its draws from the posterior, in order.
        path: Where it went: the fixed effects, and θ before the warp, with a row for each draw.
        divergences: The number of trajectories that diverged after warm-up.
        step_size: The length of a leapfrog step, in sds of the coordinates.
    """

    draws: Draws
    path: Floats
    divergences: int
    step_size: float

    def followed_by(self, more: "Chain") -> "Chain":
        """This chain with another's draws after its own."""
        draws, path = joined([self.draws, more.draws]), np.concatenate([self.path, more.path])
        return Chain(draws, path, self.divergences + more.divergences, more.step_size)


def seed_from(text: str) -> int:
    """A 32-bit seed that depends on `text` alone."""
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4], "big")


def by_chain(model: Model, chains: Sequence[Chain]) -> dict[str, Floats]:
    """Each internal parameter's draws, shaped (chain, draw)."""
    stacked = np.array([np.hstack([c.draws.fixed, model.reported(c.draws.theta)]) for c in chains])
    return dict(zip(model.internal_parameters, stacked.transpose(2, 0, 1).copy(), strict=True))


def joined(parts: Iterable[Draws]) -> Draws:
    """Several sets of draws, one after another."""
    fixed, theta, effects = zip(*parts, strict=True)
    by_term = tuple(np.concatenate(each) for each in zip(*effects, strict=True))
    return Draws(np.concatenate(fixed), np.concatenate(theta), by_term)


def _compile(model: Model, arrays: Coordinates, cached: bool) -> Any:
    import nutpie
    import pytensor

    from reference_mcmc.densities import graph

    # Everything goes through Numba, so no C compiler is needed or waited for.
    flags = pytensor.config.change_flags(cxx="", numba__cache=cached)
    with warnings.catch_warnings(action="ignore"), flags:
        return nutpie.compile_pymc_model(graph.build(model, arrays))


def compiled_for(model: Model, coordinates: Coordinates) -> Any:
    """The compiled sampler of this model's shape, holding this model's data."""
    load_libraries()
    from reference_mcmc.densities import graph, private

    shape, arrays = graph.shape_of(model), graph.model_data(model) | coordinates
    if shape not in _compiled:
        try:
            _compiled[shape] = _compile(model, arrays, cached=True)
        except Exception:
            # A damaged or full cache raises errors of many kinds. Any other error comes again.
            _compiled[shape] = _compile(model, arrays, cached=False)
        if len(_compiled) > _KEPT_SHAPES:
            del _compiled[next(iter(_compiled))]
    compiled = _compiled[shape] = _compiled.pop(shape)  # The last used is the last to go.
    # Everything that the compiled code reads is replaced, so nothing of another model can stay.
    return compiled.with_data(**{name: arrays[name] for name in private.data_read(compiled)})


def draw(model: Model, compiled: Any, settings: Settings, start: Floats, seed: int) -> Chain:
    """Run one chain, on one core.

    Args:
        model: The model.
        compiled: Its sampler, from `compiled_for`.
        settings: How to run it.
        start: A point like those of `Chain.path`. The chain starts within one sd of it.
        seed: The chain's seed.
    """
    import nutpie

    try:
        trace = nutpie.sample(
            compiled.with_data(origin=start),
            draws=settings.draws,
            tune=settings.tune,
            chains=1,
            cores=1,
            seed=seed,
            target_accept=settings.target_accept,
            maxdepth=settings.max_depth,
            save_warmup=False,
            progress_bar=False,
        )
    except RuntimeError as error:
        raise FitError(f"the sampler failed: {str(error).splitlines()[0]}") from error
    steps = trace.sample_stats["step_size"].values
    if steps.shape != (1, settings.draws) or not np.all(steps > 0):
        # nutpie answers Ctrl-C by returning the draws that it has.
        raise KeyboardInterrupt
    values = {name: trace.posterior[name].values[0] for name in trace.posterior}
    path, count = values["path"], len(model.fixed_names)
    effects = tuple(values[f"effects{number}"] for number in range(len(model.terms)))
    draws = Draws(path[:, :count], values.get("theta", path[:, count:]), effects)
    if "lift" in values and np.ptp(values["lift"]) > 0:
        draws = draws.take(_resampled(values["lift"], seed))
    return Chain(draws, path, int(trace.sample_stats["diverging"].values.sum()), steps.mean())


def _resampled(lift: Floats, seed: int) -> Any:
    """Which draws to keep, so as to undo the filling of a valley between modes (see `modes.py`).

    This is systematic resampling with weights exp(−lift). It keeps the draws in order, so a draw
    that is repeated counts as autocorrelation, and lowers the ESS as it should.
    """
    total = np.cumsum(np.exp(lift.min() - lift))
    places = (np.arange(len(lift)) + np.random.default_rng(seed).random()) / len(lift)
    return np.searchsorted(total / total[-1], places)
