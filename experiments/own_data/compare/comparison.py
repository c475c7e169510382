"""Fit each method, get the chains, and score the one against the other."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from experiments.metrics import NUMBERS, SHAPE, score
from experiments.own_data.common import run_method, tell
from experiments.runner.methods import Method
from experiments.runner.notices import announce_compilation
from experiments.store.shipped import find_reference
from experiments.studies.study import FIGURE_ESS
from inla_core import FitError, Model, Posterior
from inla_core.numerics.arrays import Floats
from reference_mcmc import Reference, mcmc

FIRST_COLUMNS = ("method", "parameter", *(n for n in NUMBERS if n not in SHAPE), "seconds", "error")
"""What every compare.csv starts with. Other scores go after these, so that none of them moves."""
_RETIMED = 10.0
"""A first fit includes loading the kernels. One under this many seconds is timed again, warm."""


@dataclass(frozen=True)
class Outcome:
    """One method's fit, or the error in its place.

    Attributes:
        label: The method, as the user named it.
        posterior: The fit, or None if it failed.
        seconds: The CPU time of the fit and its summary.
        error: Why it failed.
    """

    label: str
    posterior: Posterior | None
    seconds: float = math.nan
    error: str = ""


@dataclass(frozen=True)
class Comparison:
    """Methods and chains on one model.

    Attributes:
        model: The model.
        outcomes: Each method's fit.
        chains: A shipped reference, or chains that were run now.
        scores: Indexed by method and parameter. A failed method has NaN, and its error.
        warnings: Those of the chains, of the data and of each method.
    """

    model: Model
    outcomes: tuple[Outcome, ...]
    chains: Reference | Posterior
    scores: pd.DataFrame
    warnings: tuple[str, ...]

    @property
    def stored(self) -> bool:
        """Whether the chains are shipped ones."""
        return isinstance(self.chains, Reference)

    @property
    def diagnostics(self) -> Mapping[str, float]:
        """The chains' R-hat, effective sample sizes, divergences and CPU time."""
        if isinstance(self.chains, Reference):
            return {**self.chains.diagnostics, "cpu_seconds": self.chains.cpu_seconds}
        return self.chains.diagnostics

    def histogram(self, name: str) -> tuple[Floats, Floats]:
        """The edges and the density of the chains' draws of an internal parameter."""
        if isinstance(self.chains, Reference):
            return self.chains.histograms[name]
        draws = self.chains.marginal(name)
        low, high = draws.quantile([0.0005, 0.9995])
        edges = np.linspace(low, high, 51)
        return edges, np.diff(draws.cdf(edges)) / np.diff(edges)


def run_comparison(model: Model, methods: Sequence[Method], ess: int, stored: bool) -> Comparison:
    """Score methods against chains. The methods go first, so a refusal comes before the long wait.

    Args:
        model: A model that was made from a formula.
        methods: The methods to fit.
        ess: The effective sample size that the chains must reach.
        stored: Whether shipped chains may serve, where data and model are the same.
    """
    assert model.source is not None
    tell("note", model.source.notes)
    announce_compilation()
    fits = [_fit(method, model) for method in methods]
    chains = _chains(model, ess, stored)
    outcomes, rows = [], []
    for outcome in fits:
        own = [{"parameter": name} for name in model.parameters]
        try:
            own = score(outcome.posterior, chains, model.parameters) if outcome.posterior else own
        except FitError as error:
            outcome = replace(outcome, posterior=None, error=str(error))
        outcomes.append(outcome)
        shared = {"method": outcome.label, "seconds": outcome.seconds, "error": outcome.error}
        rows += [shared | row for row in own]
    scores = pd.DataFrame(rows, columns=[*FIRST_COLUMNS, *SHAPE]).set_index(["method", "parameter"])
    return Comparison(model, tuple(outcomes), chains, scores, _warnings(model, outcomes, chains))


def _fit(method: Method, model: Model) -> Outcome:
    def timed() -> Outcome:
        started = time.process_time()
        posterior = run_method(method, model)
        posterior.summary()
        return Outcome(method.label, posterior, time.process_time() - started)

    try:
        first = timed()
        return timed() if method.built_in != "mcmc" and first.seconds < _RETIMED else first
    except FitError as error:
        return Outcome(method.label, None, error=str(error))


def _chains(model: Model, ess: int, stored: bool) -> Reference | Posterior:
    if stored and ess <= FIGURE_ESS and (shipped := find_reference(model, FIGURE_ESS)):
        tell("note", ["These data and this model have shipped chains, which are used."])
        return shipped
    tell(
        "note",
        [
            f"Running four chains to an effective sample size of {ess:,}. Compiling them takes "
            "up to a minute, and sampling grows with the data and with --ess."
        ],
    )
    return mcmc(model, ess)


def _warnings(
    model: Model, outcomes: Sequence[Outcome], chains: Reference | Posterior
) -> tuple[str, ...]:
    fits = {outcome.label: outcome.posterior for outcome in outcomes if outcome.posterior}
    shared = list(model.source.warnings) if model.source else []
    own = [f"{label}: {w}" for label, fit in fits.items() for w in fit.warnings if w not in shared]
    if isinstance(chains, Posterior):
        missed = [warning for warning in chains.warnings if warning not in shared]
        shared += chains.data_warnings()
    else:
        missed = ["The shipped chains missed the bar for convergence."] * chains.flagged
        shared += list(fits.values())[-1].data_warnings() if fits else []
    return (*(f"{warning} Every score here is in doubt." for warning in missed), *shared, *own)
