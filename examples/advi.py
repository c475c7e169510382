"""A method of your own: `inla-bench run table1 --replicates 5 --method examples/advi.py:advi`.

PyMC's mean-field ADVI, for binomial and Poisson models with random intercepts.
"""

import numpy as np
import pymc as pm

from inla_core import Exponential, Gamma, Grouped, InputError, Model, Normal

# The log precision, from each quantity that can carry the prior.
TO_LOG_PREC = {
    "log_prec": lambda value: value,
    "prec": pm.math.log,
    "sd": lambda sd: -2 * pm.math.log(sd),
    "var": lambda var: -pm.math.log(var),
}


def _variable(name, prior):
    match prior:
        case Normal():
            return pm.Normal(name, prior.mean, np.sqrt(prior.var))
        case Exponential():
            return pm.Exponential(name, prior.rate)
        case Gamma():
            return pm.Gamma(name, prior.shape, prior.rate, initval=1.0)
    raise InputError(f"this example does not take the prior {prior}")


def advi(model: Model, iterations: int = 20_000) -> dict[str, np.ndarray]:
    """Draws of the fixed effects and the log precisions. The other scales follow from these."""
    scalar = all(isinstance(term, Grouped) and len(term.labels) == 1 for term in model.terms)
    if not scalar or model.family not in ("binomial", "poisson") or model.link:
        raise InputError("this example takes logistic and Poisson models with scalar effects")
    with pm.Model():
        values = {name: _variable(name, model.priors[name]) for name in model.fixed_names}
        eta = model.offset + pm.math.dot(model.fixed, pm.math.stack(list(values.values())))
        for term in model.terms:
            label = term.labels[0]
            kind = next(kind for kind in TO_LOG_PREC if f"{kind}[{label}]" in model.priors)
            quantity = _variable(f"{kind} of {label}", model.priors[f"{kind}[{label}]"])
            log_prec = values[f"log_prec[{label}]"] = TO_LOG_PREC[kind](quantity)
            noise = pm.Normal(f"noise of {label}", shape=len(term.levels))
            eta += pm.math.exp(-log_prec / 2) * noise[term.index] * term.values[:, 0]
        pm.Deterministic("reported", pm.math.stack(list(values.values())))
        if model.family == "binomial":
            pm.Binomial("y", model.trials.astype(int), logit_p=eta, observed=model.response)
        else:
            pm.Poisson("y", pm.math.exp(eta), observed=model.response)
        steps = pm.adam(learning_rate=0.005)
        fitted = pm.fit(iterations, obj_optimizer=steps, random_seed=1, progressbar=False)
        draws = fitted.sample(4000, random_seed=2).posterior["reported"].values[0]
    return dict(zip(values, draws.T, strict=True))
