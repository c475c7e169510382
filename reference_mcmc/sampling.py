"""Run chains until they clear the bar, or the tries run out. This is the method `mcmc`."""

import hashlib
import math
import time
from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np

from inla_core import InputError, Model
from inla_core.model.scales import on_every_scale
from inla_core.numerics.arrays import Floats
from inla_core.posterior import Draws, Posterior
from inla_core.verdict import Verdict
from reference_mcmc import coordinates, engine
from reference_mcmc.diagnostics import Diagnostics, diagnose
from reference_mcmc.key import reference_key

RETRIES = 3
"""The tries after the first, before chains that miss the bar are kept and flagged."""
_FULL_DEPTH = 10
"""The usual limit of NUTS: 1,023 leapfrog steps."""
_PILOT = engine.Settings(draws=200, tune=100, target_accept=0.8, max_depth=6, chains=1)
"""One short chain, which only has to show the scales and correlations."""
_LONG_ESS = 5000
"""From here on a retry costs so much that a trial run decides the first try's length."""
_TRIAL = engine.Settings(draws=1500, tune=400, target_accept=0.8, max_depth=_FULL_DEPTH)
_LARGEST_TRACE = 250_000_000
"""The most random effects, over all draws, that are held in memory."""


@dataclass(frozen=True)
class Outcome:
    """The last try, and how it was reached.

    Attributes:
        chains: The last try's chains.
        draws: Every reported parameter, shaped (chain, draw).
        diagnostics: Of those draws.
        tries: The number of tries, the last included.
        parameterisation: `adapted`, or `non-centred` after repeated divergences.
        cpu_seconds: Of the pilot, all tries and their diagnostics, without compilation.
    """

    chains: engine.Chains
    draws: dict[str, Floats]
    diagnostics: Diagnostics
    tries: int
    parameterisation: str
    cpu_seconds: float


def seed_from(text: str) -> int:
    """A 32-bit seed that depends on `text` alone."""
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4], "big")


def _first_settings(draws: int) -> engine.Settings:
    # In good coordinates, seven leapfrog steps already carry a chain across the posterior.
    return engine.Settings(draws=draws, tune=120, target_accept=0.8, max_depth=3)


def _next_settings(last: engine.Settings, seen: Diagnostics, ess: int) -> engine.Settings:
    """Smaller steps against divergences, and more draws against a low ESS or a high R-hat."""
    shortfall = ess / max(1.0, np.nan_to_num(min(seen.ess_bulk, seen.ess_tail)))
    if last.max_depth < _FULL_DEPTH:
        # Longer trajectories about double the ESS by themselves.
        growth, smaller = min(3.0, max(1.0, 0.7 * shortfall)), 2
    else:
        growth, smaller = min(4.0, max(1.0 if seen.divergences else 1.5, 1.4 * shortfall)), 5
    rejection = (1 - last.target_accept) / (smaller if seen.divergences else 1)
    draws = math.ceil(last.draws * growth)
    return engine.Settings(draws, 2 * last.tune, 1 - rejection, _FULL_DEPTH)


def _pilot(model: Model, seed: int) -> tuple[coordinates.Coordinates, float]:
    """Coordinates learnt from a short chain, and the CPU time at which compilation was over."""
    guess = coordinates.first_guess(model)
    engine.compiled_for(model, guess)
    started = time.process_time()
    pilot = engine.draw(model, guess, _PILOT, seed)
    return coordinates.from_pilot(model, pilot.draws, pilot.whole, guess), started


def _most_draws(model: Model, wanted: int) -> int:
    most = _LARGEST_TRACE // (4 * max(1, sum(term.size for term in model.terms)))
    if wanted > most:
        raise InputError(
            f"chains of {wanted:,} draws of this many random effects would not fit in memory. "
            "Use auto, or run chains on a sample of the groups"
        )
    return most


def _sized_by_trial(
    model: Model, place: coordinates.Coordinates, ess: int, most: int, seed: int
) -> tuple[coordinates.Coordinates, engine.Settings]:
    """Better coordinates, and a length that should reach `ess`, from a short run of full chains."""
    trial = engine.draw(model, place, _TRIAL, seed_from(f"{seed} trial"))
    internal = trial.by_chain(model)
    seen = diagnose(internal, internal, trial.divergences)
    shortfall = ess / max(1.0, np.nan_to_num(min(seen.ess_bulk, seen.ess_tail)))
    draws = min(math.ceil(1.25 * shortfall * _TRIAL.draws), 20 * ess, most)
    settings = replace(_TRIAL, draws=draws, target_accept=0.95 if seen.divergences else 0.8)
    return coordinates.from_pilot(model, trial.draws, trial.whole, place), settings


def sample_to_bar(model: Model, ess: int, seed: int, retries: int = RETRIES) -> Outcome:
    """A pilot, a first try and up to `retries` more. Only the last try's draws are kept."""
    settings = _first_settings(max(ess, 100))
    most = _most_draws(model, settings.draws)
    place, started = _pilot(model, seed_from(f"{seed} pilot"))
    if ess >= _LONG_ESS:
        place, settings = _sized_by_trial(model, place, ess, most, seed)
    parameterisation = "adapted"
    for attempt in range(1 + retries):
        chains = engine.draw(model, place, settings, seed_from(f"{seed} {attempt}"))
        internal = chains.by_chain(model)
        draws = on_every_scale(model.hyperparameters, internal)
        seen = diagnose(internal, draws, chains.divergences)
        if not seen.shortfalls(ess) or attempt == retries:
            break
        settings = _next_settings(settings, seen, ess)
        settings = replace(settings, draws=min(settings.draws, most))
        place = coordinates.from_pilot(model, chains.draws, chains.whole, place)
        if seen.divergences and attempt == retries - 1:
            place, parameterisation = coordinates.non_centred(place), "non-centred"
    seconds = time.process_time() - started
    return Outcome(chains, draws, seen, attempt + 1, parameterisation, seconds)


def mcmc(model: Model, ess: int = 1000, seed: int | None = None) -> Posterior:
    """The posterior from NUTS chains, with a warning if they miss the bar.

    Args:
        model: The model to sample.
        ess: The bulk and tail effective sample size to reach on every parameter.
        seed: Without one, the chains are repeatable, and independent of the stored reference.

    Example:
        >>> mcmc(model, ess=4000).summary()
    """
    if isinstance(ess, bool) or not isinstance(ess, int | float) or not 1 <= ess <= 10_000_000:
        raise InputError(f"ess must be a number from 1 to 10,000,000, not {ess!r}")
    if seed is None:
        seed = seed_from(f"method {reference_key(model, ess)}")
    outcome = sample_to_bar(model, math.ceil(ess), seed)
    missed = ", ".join(outcome.diagnostics.shortfalls(ess))
    warning = f"After {outcome.tries} tries the chains still miss the bar: {missed}"
    if missed:
        verdict = Verdict(False, math.nan, warning, "Ask for a higher ess, or change the priors.")
    else:
        error = outcome.diagnostics.ess_bulk**-0.5
        reason = f"The chains clear the bar, with a Monte Carlo error of about {error:.2f} sd"
        verdict = Verdict(True, error, reason, "")
    return replace(
        _posterior(model, outcome.chains),
        diagnostics=asdict(outcome.diagnostics) | {"cpu_seconds": outcome.cpu_seconds},
        _warnings=(f"{warning}.",) if missed else (),
        _judge=partial(_given, verdict),
    )


def short_chains(model: Model, draws: int, seed: int) -> Posterior:
    """Four chains of `draws` each, whatever their diagnostics: NUTS on a fixed budget."""
    place, _ = _pilot(model, seed_from(f"{seed} pilot"))
    return _posterior(model, engine.draw(model, place, _first_settings(draws), seed))


def _posterior(model: Model, chains: engine.Chains) -> Posterior:
    marginals = Posterior.from_draws(model, chains.by_chain(model), "mcmc")
    return replace(marginals, _sampler=partial(_resample, chains.draws))


def _resample(draws: Draws, size: int, rng: np.random.Generator) -> Draws:
    """Without repeats, for as long as the chains last."""
    return draws.take(np.resize(rng.permutation(len(draws.fixed)), size))


def _given(verdict: Verdict) -> Verdict:
    return verdict
