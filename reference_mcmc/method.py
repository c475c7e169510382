"""The method `mcmc`: chains as one more function from a Model to a Posterior."""

import math
from dataclasses import asdict, replace
from functools import partial

import numpy as np

from inla_core import InputError, Model
from inla_core.posterior import Draws, Posterior
from inla_core.verdict import Verdict
from reference_mcmc.engine import Chain, by_chain, joined, seed_from
from reference_mcmc.key import reference_key
from reference_mcmc.sampling import Run, sample_to_bar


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
    run = Run(model, seed)
    run.extend(replace(run.first_settings(draws), draws=draws))
    return _posterior(model, run.chains)


def _posterior(model: Model, chains: list[Chain]) -> Posterior:
    marginals = Posterior.from_draws(model, by_chain(model, chains), "mcmc")
    return replace(marginals, _sampler=partial(_resample, [chain.draws for chain in chains]))


def _resample(chains: list[Draws], size: int, rng: np.random.Generator) -> Draws:
    """Without repeats, for as long as the chains last."""
    length = len(chains[0].fixed)
    chain, row = np.divmod(np.resize(rng.permutation(length * len(chains)), size), length)
    picked = joined(draws.take(row[chain == number]) for number, draws in enumerate(chains))
    return picked.take(rng.permutation(size))


def _given(verdict: Verdict) -> Verdict:
    return verdict
