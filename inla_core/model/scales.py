"""The scales on which a hyperparameter is reported, each a monotone map of the internal one.

The internal scales cover the whole line: `log_prec` is −2 log σ, and `logit_cor` is
log((1 + ρ)/(1 − ρ)). A parameter's name is its scale and then a label in brackets: `sd[id]`.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from inla_core.numerics.arrays import Floats


@dataclass(frozen=True)
class Scale:
    """One way to report an internal hyperparameter θ.

    Attributes:
        internal: The scale of θ, such as "log_prec".
        forward: From θ to this scale.
        inverse: From this scale to θ.
        slope: The derivative of `forward`.
        increasing: Whether `forward` rises with θ.
        sd_power: The power of σ that this scale is, which decides whether its moments exist.
        bounds: The ends of its range.
    """

    internal: str
    forward: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    increasing: bool
    sd_power: int = 0
    bounds: tuple[float, float] = (0.0, np.inf)

    def __reduce__(self) -> tuple[Callable[[str], "Scale"], tuple[str]]:
        """Pickled by its key in SCALES, since its lambdas cannot be."""
        return _scale_named, (next(key for key, scale in SCALES.items() if scale is self),)

    def to_internal(self, values: Floats) -> Floats:
        """θ for values on this scale. It is infinite for those outside the scale's range."""
        with np.errstate(divide="ignore"):
            return self.inverse(np.clip(values, *self.bounds))

    def existing(self, mean: float, sd: float, tail: float) -> tuple[float, float]:
        """These estimates, or inf in their place: moments of σ are infinite from `tail` on."""
        return mean if self.sd_power < tail else np.inf, sd if 2 * self.sd_power < tail else np.inf


def _scale_named(key: str) -> Scale:
    return SCALES[key]


SCALES = {
    "sd": Scale(
        "log_prec",
        lambda theta: np.exp(-theta / 2),
        lambda sd: -2 * np.log(sd),
        lambda theta: -np.exp(-theta / 2) / 2,
        increasing=False,
        sd_power=1,
    ),
    "var": Scale(
        "log_prec",
        lambda theta: np.exp(-theta),
        lambda var: -np.log(var),
        lambda theta: -np.exp(-theta),
        increasing=False,
        sd_power=2,
    ),
    "cor": Scale(
        "logit_cor",
        lambda theta: np.tanh(theta / 2),
        lambda cor: 2 * np.arctanh(cor),
        lambda theta: 0.5 / np.cosh(theta / 2) ** 2,
        increasing=True,
        bounds=(-1.0, 1.0),
    ),
    "size": Scale("log_size", np.exp, np.log, np.exp, increasing=True),
    "mix": Scale(
        "logit_mix",
        expit,
        logit,
        lambda theta: expit(theta) * expit(-theta),
        increasing=True,
        bounds=(0.0, 1.0),
    ),
}


POSITIVE = {
    "prec": ("log_prec", 1.0),
    "sd": ("log_prec", -0.5),
    "var": ("log_prec", -1.0),
    "size": ("log_size", 1.0),
}
"""The positive quantities that take priors. Each is exp(power × θ): its θ, and that power."""


def split_name(name: str) -> tuple[str, str]:
    """`sd[t|id]` gives ("sd", "t|id")."""
    kind, _, rest = name.partition("[")
    return kind, rest[:-1]


def derived_names(hyperparameter: str) -> dict[str, str]:
    """The other names of an internal hyperparameter, each with its key in SCALES."""
    kind, label = split_name(hyperparameter)
    return {f"{key}[{label}]": key for key, scale in SCALES.items() if scale.internal == kind}


def on_every_scale(
    hyperparameters: Iterable[str], values: Mapping[str, Floats]
) -> dict[str, Floats]:
    """`values` of the internal parameters, with each hyperparameter's other scales added."""
    return dict(values) | {
        name: SCALES[key].forward(values[internal])
        for internal in hyperparameters
        for name, key in derived_names(internal).items()
    }
