"""A simulating value on each of its reported scales."""

import math


def variance_truth(label: str, variance: float) -> dict[str, float]:
    """A variance as `log_prec[label]`, `sd[label]` and `var[label]`."""
    return {
        f"log_prec[{label}]": math.log(1 / variance),
        f"sd[{label}]": math.sqrt(variance),
        f"var[{label}]": variance,
    }


def correlation_truth(label: str, cor: float) -> dict[str, float]:
    """A correlation as `logit_cor[label]` and `cor[label]`."""
    return {f"logit_cor[{label}]": 2 * math.atanh(cor), f"cor[{label}]": cor}
