"""The references that a run makes for itself: chains, or the posterior by quadrature."""

import time
from importlib.metadata import version

import numpy as np

from experiments.runner.tasks import Job
from experiments.studies.study import FIGURE_ESS
from inla_core import Model
from inla_core.methods import method_named
from reference_mcmc import Reference
from reference_mcmc.reference import PROBABILITIES

_BINS = 60
"""As many as in the histogram of a figure's chains."""


def compile_sampler(model: Model) -> None:
    """Compile this shape of model, if this process has not, so that no fit is charged for it."""
    from reference_mcmc import coordinates, engine

    engine.compiled_for(model, coordinates.first_guess(model))


def quadrature_reference(model: Model, job: Job) -> Reference:
    """The posterior by quadrature, in the form of chains with no Monte Carlo error."""
    started = time.process_time()
    posterior = method_named("quadrature")(model)
    seconds = time.process_time() - started
    marginals = {name: posterior.marginal(name) for name in model.parameters}
    quantiles, bins = {}, {}
    for name in model.internal_parameters:
        points = marginals[name].quantile(PROBABILITIES)
        quantiles[name] = {"first": float(points[0]), "unit": 1, "steps": np.diff(points).tolist()}
        if job.ess >= FIGURE_ESS:
            edges = np.linspace(points[0], points[-1], _BINS + 1)
            density = np.diff(marginals[name].cdf(edges)) / np.diff(edges)
            bins[name] = {"low": edges[0], "high": edges[-1], "density": density.tolist()}
    return Reference(
        key=job.reference_key,
        design=job.design,
        replicate=job.replicate,
        formula=model.formula,
        family=model.family,
        priors={quantity: str(prior) for quantity, prior in model.priors.items()},
        response=[int(y) if y.is_integer() else y for y in model.response.tolist()],
        moments={name: [float(m.mean), float(m.sd), 0.0, 0.0] for name, m in marginals.items()},
        quantiles=quantiles,
        bins=bins,
        diagnostics={name: float(value) for name, value in posterior.diagnostics.items()},
        flagged=len(posterior.warnings) > len(model.source.warnings if model.source else ()),
        cpu_seconds=seconds,
        seed=0,
        versions={name: version(name) for name in ("inla-bench", "numpy", "scipy")},
    )
