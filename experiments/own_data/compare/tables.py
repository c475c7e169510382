"""A comparison's tables and sentences, for the terminal, the page and JSON alike."""

import math
from dataclasses import asdict
from typing import Any

from experiments.own_data.common import aligned
from experiments.own_data.compare.comparison import Comparison, Outcome
from experiments.own_data.fit_output import headed, model_record, prior_lines
from experiments.report.text import decimal, significant
from inla_core.posterior.display import facts

METRICS = {
    "bias": "Bias: the method's mean less the chains', in the chains' sds. 0 is right",
    "variance_ratio": "Variance ratio: the method's variance over the chains'. 1 is right",
    "coverage": "Coverage: the share of the draws in the method's 95% interval. 95% is right",
}


def _metric_cell(metric: str, value: float, failed: bool) -> str:
    if failed:
        return "failed"
    return f"{value:.1%}" if metric == "coverage" else decimal(value, 2)


def metric_rows(comparison: Comparison, metric: str) -> list[list[str]]:
    """A header, and then a row for each parameter with a cell for each method."""
    values, outcomes = comparison.scores[metric].to_dict(), comparison.outcomes
    return [["parameter", *(outcome.label for outcome in outcomes)]] + [
        [name, *(_metric_cell(metric, values[o.label, name], bool(o.error)) for o in outcomes)]
        for name in comparison.model.parameters
    ]


def worst_bias(comparison: Comparison, outcome: Outcome) -> tuple[float, str]:
    """A method's largest bias and its parameter, among fixed effects and θ, whose means exist."""
    names = list(comparison.model.internal_parameters)
    bias = comparison.scores.xs(outcome.label)["bias"][names]
    return float(bias[name := bias.abs().idxmax()]), str(name)


def _seconds(value: float) -> str:
    return significant(value, 2) if math.isfinite(value) else ""


def method_rows(comparison: Comparison) -> list[list[str]]:
    """Each method's own verdict beside what the chains found, and its time."""
    rows = [["method", "own verdict", "furthest off in", "bias", "CPU seconds"]]
    for outcome in comparison.outcomes:
        if outcome.posterior is None:
            rows.append([outcome.label, "failed", "", "", ""])
            continue
        used = f" ({outcome.posterior.method})" if outcome.label == "auto" else ""
        trusted = outcome.posterior.verdict().trusted
        verdict = {True: "trusted", False: "not trusted", None: "unchecked"}[trusted]
        bias, name = worst_bias(comparison, outcome)
        rows.append(
            [outcome.label + used, verdict, name, decimal(bias, 2), _seconds(outcome.seconds)]
        )
    label = "chains (when shipped)" if comparison.stored else "chains"
    return [*rows, [label, "", "", "", _seconds(comparison.diagnostics["cpu_seconds"])]]


def chains_sentence(comparison: Comparison) -> str:
    """How well the chains converged, and the least bias that they can show."""
    seen = comparison.diagnostics
    origin = "Shipped with inla-bench for these data and priors. " * comparison.stored
    return (
        f"{origin}R-hat at most {seen['r_hat']:.3f}, bulk ESS at least {seen['ess_bulk']:,.0f}, "
        f"tail ESS at least {seen['ess_tail']:,.0f}, {seen['divergences']:.0f} divergences. "
        f"A bias under {2 / math.sqrt(seen['ess_bulk']):.2g} is within their Monte Carlo error."
    )


def comparison_text(comparison: Comparison) -> str:
    """What `compare` prints."""
    model = comparison.model
    about = {**facts(model), "Priors": prior_lines(model), "Chains": chains_sentence(comparison)}
    lines = headed(about)
    for metric, meaning in METRICS.items():
        lines += ["", meaning, *aligned(metric_rows(comparison, metric))]
    return "\n".join([*lines, "", *aligned(method_rows(comparison), words=3)])


def comparison_record(comparison: Comparison) -> dict[str, Any]:
    """The JSON output of `compare`."""
    methods = [
        {
            "method": outcome.label,
            "used": outcome.posterior.method if outcome.posterior else None,
            "verdict": asdict(outcome.posterior.verdict()) if outcome.posterior else None,
            "seconds": outcome.seconds,
            "error": outcome.error or None,
        }
        for outcome in comparison.outcomes
    ]
    scores = comparison.scores.drop(columns=["seconds", "error"]).reset_index()
    return model_record(comparison.model) | {
        "chains": {"stored": comparison.stored, **comparison.diagnostics},
        "methods": methods,
        "scores": scores.to_dict("records"),
        "warnings": comparison.warnings,
    }
