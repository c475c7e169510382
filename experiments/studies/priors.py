"""The priors of the studies beyond the paper.

They are written out, so that the studies' references outlive any change of the defaults.
"""

from collections.abc import Iterable


def stated_priors(sds: Iterable[str], others: Iterable[str] = ()) -> dict[str, str]:
    """N(0, 100) on the fixed effects, and a prior on each hyperparameter.

    Args:
        sds: The labels whose sd takes exponential(0.5), such as `id` or `a|id`.
        others: The internal names that take N(0, 1.5²), such as `logit_cor[id]`.
    """
    return (
        {"fixed": "normal(0, var=100)"}
        | {f"sd[{label}]": "exponential(0.5)" for label in sds}
        | dict.fromkeys(others, "normal(0, sd=1.5)")
    )
