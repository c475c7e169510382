"""One fit as text for a reader, and as a record for a program."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from experiments.own_data.common import aligned
from inla_core import Model, Posterior
from inla_core.posterior.display import facts, prior_text, summary_cells

WIDTH = 100
"""Text is wrapped to this many characters."""
_MARGIN = 10
"""Room for the longest heading."""


def prior_lines(model: Model) -> list[str]:
    """The model's priors as `--prior` takes them, in one line for fixed effects that share one."""
    texts = {name: prior_text(prior) for name, prior in model.priors.items()}
    if len(model.fixed_names) > 1 and len({model.priors[n] for n in model.fixed_names}) == 1:
        shared = [texts.pop(name) for name in model.fixed_names]
        texts = {"fixed": shared[0]} | texts
    return [f"{name}={text}" for name, text in texts.items()]


def headed(entries: Mapping[str, Sequence[str]]) -> list[str]:
    """Lines that set each entry beside its heading. Text is wrapped, and a list is not."""
    lines = []
    for heading, entry in entries.items():
        parts = textwrap.wrap(entry, WIDTH - _MARGIN) if isinstance(entry, str) else entry
        lines += [f"{'' if k else heading:<{_MARGIN}}{part}" for k, part in enumerate(parts)]
    return lines


def fit_text(posterior: Posterior, asked: str) -> str:
    """What `fit` prints: the model, the summary and the verdict. `asked` is the `--method`."""
    model = posterior.model
    method = f"{posterior.method}, chosen by auto" if asked == "auto" else asked
    if posterior.log_marginal_likelihood is not None:
        method += f"; log marginal likelihood {posterior.log_marginal_likelihood:.2f}"
    table = aligned(summary_cells(posterior.summary()))
    if model.fixed_names and model.hyperparameters:
        table.insert(1 + len(model.fixed_names), "")
    top = headed({**facts(model), "Priors": prior_lines(model), "Method": method})
    return "\n".join([*top, "", *table, "", *headed({"Verdict": str(posterior.verdict())})])


def model_record(model: Model) -> dict[str, Any]:
    """What a JSON output says of a model that was made from a formula."""
    assert model.source is not None
    return {
        "formula": model.formula,
        "family": model.family,
        "link": model.likelihood.link,
        "weights": model.source.weights,
        "success": model.source.success,
        "rows_used": len(model.response),
        "rows_dropped": dict(model.source.dropped),
        "groups": {term.group: len(term.levels) for term in model.terms},
        "priors": {name: str(prior) for name, prior in model.priors.items()},
    }


def fit_record(posterior: Posterior, warnings: Sequence[str]) -> dict[str, Any]:
    """The JSON output of `fit`, with the `warnings` that were shown."""
    return model_record(posterior.model) | {
        "method": posterior.method,
        "verdict": asdict(posterior.verdict()),
        "log_marginal_likelihood": posterior.log_marginal_likelihood,
        "parameters": posterior.summary().reset_index().to_dict("records"),
        "diagnostics": dict(posterior.diagnostics),
        "notes": posterior.notes,
        "warnings": warnings,
    }
