"""Made-up runs, with a known bias for each method."""

import dataclasses

import numpy as np
import pandas as pd
from scipy.stats import norm

from experiments.store.run_data import CURVE_TYPES, HISTOGRAM, SCORE_TYPES, RunData, StudyInfo
from experiments.studies import STUDIES
from experiments.studies.study import settings_text

BIASES = {"laplace": -0.4, "copula": 0.05, "ep": -0.02, "auto": 0.0}
MANIFEST = {
    "command": "inla-bench run made-up",
    "seed": 0,
    "versions": {"inla-bench": "0.1.0"},
    "hardware": {"processor": "made up"},
}


def info(name, replicates=20, /, **changes):
    """A built-in study, with no more data sets than `replicates`."""
    study = STUDIES[name]
    fields = {
        f.name: vars(study)[f.name] for f in dataclasses.fields(StudyInfo) if f.name in vars(study)
    }
    return StudyInfo(**fields | {"replicates": min(replicates, study.replicates)} | changes)


def _scores(study, biases, random):
    levels = [range(study.replicates), study.methods, study.parameters]
    names = ["replicate", "method", "parameter"]
    rows = pd.MultiIndex.from_product(levels, names=names).to_frame(index=False)
    column = rows["parameter"].map(study.parameters.index).to_numpy(int)
    centre = random.normal(1, 0.3, (study.replicates, len(study.parameters)))
    centre = centre[rows["replicate"], column]
    sign = np.where(rows["parameter"].str.startswith("log_prec"), -1, 1)
    bias = sign * rows["method"].map(lambda method: biases.get(method, 0.1)).to_numpy(float)
    bias = bias + random.normal(0, 0.02, len(rows))
    return rows.assign(
        study=study.name,
        mean=centre + 0.5 * bias,
        sd=0.5,
        q025=0.0,
        q975=2.0,
        reference_mean=centre,
        reference_sd=0.5,
        bias=bias,
        variance_ratio=np.exp(bias),
        coverage=0.95 - 0.1 * np.abs(bias),
        abs_bias=np.abs(bias),
        failed=False,
        error="",
        flagged=False,
        seconds=0.001 * (1 + rows["replicate"]) * (1 + rows["method"].map(study.methods.index)),
        used=rows["method"].replace("auto", "quadrature"),
        trusted=None,
        wasserstein=np.abs(bias) + 0.03,
        tail=0.01,
        truth=rows["parameter"].map(study.truth),
        truth_rank=np.nan,
        reference_rank=np.nan,
        settings=settings_text(study.settings),
    )


def _curves(study, biases):
    x = np.linspace(-4, 4, 41)
    for parameter in study.parameters:
        if not parameter.startswith(("var[", "sd[")):
            for method in (HISTOGRAM, *study.methods):
                density = norm.pdf(x, -biases.get(method, 0.0))
                names = {"study": study.name, "method": method, "parameter": parameter}
                yield pd.DataFrame(names | {"x": x, "density": density})


def _joined(frames, types):
    return (pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=list(types)))[
        list(types)
    ].astype(types)


def run(*studies, biases=BIASES, requested=(), reference="mcmc"):
    random = np.random.default_rng(1)
    scores = [_scores(study, biases, random) for study in studies]
    curves = [curve for study in studies if study.figure for curve in _curves(study, biases)]
    frames = _joined(scores, SCORE_TYPES), _joined(curves, CURVE_TYPES)
    return RunData(studies, requested, reference, dict(MANIFEST), *frames)


def where(data, method, replicates=None, parameter=None):
    scores = data.scores
    chosen = scores["method"] == method
    if replicates is not None:
        chosen &= scores["replicate"].isin(replicates)
    return chosen if parameter is None else chosen & (scores["parameter"] == parameter)


def fail(data, method, replicates=None, error="it broke"):
    chosen = where(data, method, replicates)
    numbers = [name for name, kind in SCORE_TYPES.items() if kind == "float64" and name != "truth"]
    data.scores.loc[chosen, numbers] = np.nan
    data.scores.loc[chosen, ["failed", "error", "used"]] = [True, error, ""]
    return dataclasses.replace(data, curves=data.curves[data.curves["method"] != method])


def flag(data, replicates):
    data.scores.loc[data.scores["replicate"].isin(replicates), "flagged"] = True
    return data
