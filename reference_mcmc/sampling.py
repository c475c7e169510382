"""Run chains until they clear the bar, or the tries run out.

Short pilot chains start where `modes.py` says, and give the coordinates. A try is four chains,
each carrying on from a pilot. If they lack nothing but length, they are made longer.
Otherwise the next try learns its coordinates from this one, and takes more care.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from inla_core import InputError, Model
from inla_core.model.scales import on_every_scale
from inla_core.numerics.arrays import Floats
from reference_mcmc import coordinates, engine
from reference_mcmc.diagnostics import Diagnostics, diagnose
from reference_mcmc.engine import Chain, Settings, seed_from

RETRIES = 3
"""The tries after the first, before chains that miss the bar are kept and flagged."""
CHAINS = 4
_LEAST_GROWTH, _MOST_GROWTH = 0.25, 6
"""Chains grow by at least this share, since each stretch has its own warm-up. If they need more
than this many times their first length, other settings will do better."""
_MARGIN = 1.1
"""An estimate of the ESS is noisy, so chains aim this far above the bar."""
_HOPELESS_R_HAT = 1.1
"""Chains that disagree this much are not worth keeping."""
_FULL_DEPTH = 10
"""The usual limit of NUTS: 1,023 leapfrog steps."""
_PILOT = Settings(draws=100, tune=80, target_accept=0.8, max_depth=5)
"""A pilot only has to reach the posterior, and show its scales and correlations."""
_PILOT_DRAWS_USED = 400
"""Enough for the stand-ins, and quick to pass over the rows."""
_CROSSING = 2.5
"""A trajectory of this many sds crosses the posterior. NUTS would often go twice as far."""
_LONG_ESS = 5000
"""From here on a retry costs so much that a trial run decides the first try's length."""
_TRIAL = Settings(draws=1500, tune=400, target_accept=0.8, max_depth=_FULL_DEPTH)
MEMORY_LIMIT = 5e9
"""The most bytes that the draws may take."""
_COPIES_WHILE_RUNNING = 6
"""The running chain takes this many times the memory of a finished one. nutpie keeps the noise
beside the effects, in buffers that grow by doubling, and then copies both."""

Reported = dict[str, Floats]
"""The draws of every reported parameter, shaped (chain, draw)."""


@dataclass(frozen=True)
class Outcome:
    """The last try, and how it was reached.

    Attributes:
        chains: The last try's chains.
        settings: How they were run.
        draws: Every reported parameter, shaped (chain, draw).
        diagnostics: Of those draws.
        tries: The number of tries, the last included.
        parameterisation: `adapted`, or `non-centred` after repeated divergences.
        cpu_seconds: Of the pilots, all tries and their diagnostics, without compilation.
    """

    chains: list[Chain]
    settings: Settings
    draws: Reported
    diagnostics: Diagnostics
    tries: int
    parameterisation: str
    cpu_seconds: float


def memory_needed(model: Model, draws: int) -> int:
    """The bytes that chains of this many draws each take at their peak."""
    effects = sum(len(term.levels) * len(term.effects) for term in model.terms)
    numbers = effects + 2 * len(model.internal_parameters)
    return 8 * numbers * draws * (CHAINS - 1 + _COPIES_WHILE_RUNNING)


class Run:
    """Chains of one model, a try at a time. Making one compiles the model and runs the pilots.

    Attributes:
        model: The model.
        coordinates: Those of the next chain.
        starts: The points that the next try's chains start from, in turn.
        chains: Those of the present try.
        step_size: The typical step of the chains that the coordinates were learnt from.
        started: The CPU time at which compilation was over.
    """

    def __init__(self, model: Model, seed: int):
        self.model, self.coordinates = model, coordinates.first_guess(model)
        self._compiled = engine.compiled_for(model, self.coordinates)
        self.started = time.process_time()
        self._seeds = (seed_from(f"{seed} {number}") for number in count())
        self.starts: Sequence[Floats] = self.coordinates["starts"]
        self.chains: list[Chain] = []
        self.extend(_PILOT, len(self.starts))
        self.learn()

    def extend(self, settings: Settings, chains: int = CHAINS) -> None:
        """Start the try's chains, or carry each on from where it ended, after a new warm-up."""
        for number in range(chains):
            before = self.chains[number : number + 1]
            start = before[0].path[-1] if before else self.starts[number % len(self.starts)]
            chain = engine.draw(self.model, self._compiled, settings, start, next(self._seeds))
            self.chains[number : number + 1] = [before[0].followed_by(chain) if before else chain]

    def learn(self, centred: bool = True) -> None:
        """End the try: fit the coordinates to its chains, and start the next where they ended."""
        path = np.concatenate([chain.path for chain in self.chains])
        used = slice(None, None, max(1, len(path) // _PILOT_DRAWS_USED))
        draws = engine.joined(chain.draws.take(used) for chain in self.chains)
        learnt = coordinates.from_pilot(self.model, draws, path, self.coordinates)
        self.coordinates = learnt if centred else coordinates.non_centred(learnt)
        self._compiled = engine.compiled_for(self.model, self.coordinates)
        self.starts = [chain.path[-1] for chain in self.chains]
        self.step_size = float(np.median([chain.step_size for chain in self.chains]))
        self.chains = []

    def diagnosed(self) -> tuple[Reported, Diagnostics]:
        """The try's draws of every reported parameter, shaped (chain, draw), and diagnostics."""
        internal = engine.by_chain(self.model, self.chains)
        draws = on_every_scale(self.model.reported_hyperparameters, internal)
        return draws, diagnose(internal, draws, sum(chain.divergences for chain in self.chains))

    def first_settings(self, ess: int) -> Settings:
        """Trajectories just long enough to cross the posterior: in good coordinates, 7 steps."""
        depth = min(max(3, math.ceil(math.log2(_CROSSING / self.step_size))), _FULL_DEPTH)
        # Longer trajectories are chosen where each draw is then worth more.
        return Settings(ess if depth == 3 else math.ceil(ess / 2), 100, 0.8, depth)


def _shortfall(seen: Diagnostics, ess: int) -> float:
    """How many times more effective draws are wanted."""
    return ess / max(1.0, np.nan_to_num(np.minimum(seen.ess_bulk, seen.ess_tail)))


def _next_settings(last: Settings, seen: Diagnostics, shortfall: float) -> Settings:
    """Smaller steps against divergences, and more draws against a low ESS or a high R-hat."""
    if last.max_depth < _FULL_DEPTH:
        # Longer trajectories about double the ESS by themselves.
        growth, smaller = min(3.0, max(1.0, 0.5 * shortfall)), 2
    else:
        growth, smaller = min(4.0, max(1.0 if seen.divergences else 1.5, 1.2 * shortfall)), 5
    rejection = (1 - last.target_accept) / (smaller if seen.divergences else 1)
    return Settings(math.ceil(last.draws * growth), 2 * last.tune, 1 - rejection, _FULL_DEPTH)


def _sized_by_trial(run: Run, ess: int) -> Settings:
    """A length that should reach `ess`, from a short try, which also improves the coordinates."""
    run.extend(_TRIAL)
    _, seen = run.diagnosed()
    run.learn()
    draws = min(math.ceil(_MARGIN * _shortfall(seen, ess) * _TRIAL.draws), 20 * ess)
    return replace(_TRIAL, draws=draws, target_accept=0.95 if seen.divergences else 0.8)


def sample_to_bar(model: Model, ess: int, seed: int, retries: int = RETRIES) -> Outcome:
    """Pilots, a first try and up to `retries` more. Only the last try's draws are kept."""
    least, most = max(ess, 100), int(MEMORY_LIMIT // memory_needed(model, 1))
    if least > most:
        raise InputError(
            f"chains of {least:,} draws of this many random effects would take "
            f"{memory_needed(model, least) / 1e9:,.1f} GB of memory, and the limit is "
            f"{MEMORY_LIMIT / 1e9:g} GB. Use auto, or run chains on a sample of the groups"
        )
    run, centred = Run(model, seed), True
    settings = _sized_by_trial(run, ess) if ess >= _LONG_ESS else run.first_settings(least)
    for attempt in range(1 + retries):
        settings = replace(settings, draws=min(settings.draws, most))
        draws, seen = _carried_on(run, settings, ess, most)
        settings = replace(settings, draws=len(run.chains[0].path))
        if not seen.shortfalls(ess) or attempt == retries:
            break
        settings = _next_settings(settings, seen, _shortfall(seen, ess))
        centred = not (seen.divergences and attempt == retries - 1)
        run.learn(centred)
    form, seconds = "adapted" if centred else "non-centred", time.process_time() - run.started
    return Outcome(run.chains, settings, draws, seen, attempt + 1, form, seconds)


def _carried_on(run: Run, settings: Settings, ess: int, most: int) -> tuple[Reported, Diagnostics]:
    """Run a try, and lengthen its chains for as long as length is all that they lack."""
    longest = min(most, _MOST_GROWTH * settings.draws)
    more, length = settings.draws, 0
    while True:
        run.extend(replace(settings, draws=more))
        draws, seen = run.diagnosed()
        length += more
        wanted = length * _MARGIN * _shortfall(seen, ess)
        more = math.ceil(max(wanted - length, _LEAST_GROWTH * length))
        sound = not seen.divergences and seen.r_hat < _HOPELESS_R_HAT
        if not (seen.shortfalls(ess) and sound and length + more <= longest):
            return draws, seen
