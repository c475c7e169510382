"""The fixed design against R's own model.matrix, on the fitted rows and on new ones."""

import os
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from inla_core import Model
from tests.inla_core.formula.sample import FRAME

SAME_COLUMNS = [
    *("poly(x, 3)", "poly(z, degree=2, raw=TRUE)", "bs(x)", "bs(x, df=6)", "0 + bs(x, df=5)"),
    *("bs(z, 4, degree=2)", "bs(z, degree=1, df=3)", "bs(z, knots=c(-0.5, 0.5))", "ns(z, 3)"),
    *("0 + bs(x, df=6, intercept=TRUE)", "bs(z, df=5, Boundary.knots=c(-4, 4))", "ns(x)"),
    *("0 + ns(x, df=4, intercept=TRUE)", "ns(z, knots=0)", "ns(z, 4, Boundary.knots=c(-1, 1))"),
    *("splines::ns(time, df=5)", "sin(2*pi*time/12) + cos(2*pi*time/12)", "pmax(log(z^2*k), -1)"),
    *("ifelse(z > 0, log(z), 0)", "pmax(log(k - 1), -1)", "relevel(factor(2*k), ref=2)"),
    *("relevel(factor(a), 3)", "relevel(factor(k), ref='3')", "I(x > 1.5) + log(x, 2)"),
]
SUMMARIES = ["I(z - mean(z))", "0 + I((x - median(x)) / sd(x))", "0 + I(x / max(x) - var(z))"]
"""R works these out again on new rows, and we keep the fitted rows' values."""
SAME_SPAN = [
    *("x*z", "a*b", "a:b", "0 + a:b", "a/b", "a/x", "x:a", "x + x:a", "a + a:b", "0 + a + b"),
    *("x:z + x:b", "x:b + x:z", "x:a + x:b", "0 + x:z + x:b", "0 + x:a + z:b", "x:a + a:b"),
    *("a:b + a:flag", "a:x:z + x:b", "0 + x:z:a + b:x + flag", "a:b:x + a:b:z", "x:z + z:a:b"),
    *("0 + x:z + x:a:b", "a*b*flag - a:b", "(a + b + x)^2", "(x + z)*(a + b)", "0 + flag:x"),
    *("factor(k)*x", "x*z - x", "z:bs(x, df=4)", "a:ns(x, 2)", "a*poly(x, 2)", "0 + b:bs(x, 4)"),
    *("poly(x, 2):poly(z, 2)", "x:poly(z, 2) + x:a", "scale(x)*b", ". - id - time", ". - 1"),
    "(. - id - time - m - k - flag)^2",
]
FORMULAS = SAME_COLUMNS + SUMMARIES + SAME_SPAN
DATA = FRAME.drop(columns="body mass")
NEW = DATA.assign(x=3 * DATA.x - 3, z=2 * DATA.z, time=DATA.time + 50)

SCRIPT = """
library(splines)
data <- read.csv("data.csv", stringsAsFactors = TRUE)
new <- read.csv("new.csv", stringsAsFactors = TRUE)
formulas <- readLines("formulas.txt")
for (k in seq_along(formulas)) suppressWarnings({
  frame <- model.frame(as.formula(paste("y ~", formulas[k])), data)
  both <- rbind(model.matrix(terms(frame), frame), model.matrix(terms(frame), new))
  write.csv(both, paste0(k - 1, ".csv"), row.names = FALSE)
})
"""


@pytest.fixture(scope="module")
def theirs(tmp_path_factory):
    """For each formula, R's matrix on the fitted rows, and below it on the new ones."""
    if not shutil.which("Rscript") and not os.environ.get("CI"):
        pytest.skip("needs Rscript")
    folder = tmp_path_factory.mktemp("r")
    for name, frame in (("data", DATA), ("new", NEW)):
        frame.assign(flag=np.where(frame.flag, "TRUE", "FALSE")).to_csv(
            folder / f"{name}.csv", index=False
        )
    (folder / "formulas.txt").write_text("\n".join(FORMULAS) + "\n")
    (folder / "matrices.R").write_text(SCRIPT)
    subprocess.run(["Rscript", "--vanilla", "matrices.R"], cwd=folder, check=True)
    return {f: pd.read_csv(folder / f"{k}.csv").to_numpy(float) for k, f in enumerate(FORMULAS)}


def ours(terms):
    model = Model.from_formula(f"y ~ {terms}", DATA)
    return np.vstack([model.fixed, model.source.code(NEW).fixed])


@pytest.mark.parametrize("terms", SAME_COLUMNS + SUMMARIES)
def test_the_columns_are_rs(theirs, terms):
    rows = slice(len(DATA) if terms in SUMMARIES else None)
    np.testing.assert_allclose(ours(terms)[rows], theirs[terms][rows], rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("terms", SAME_SPAN)
def test_the_columns_span_rs(theirs, terms):
    def rank(matrix):
        return np.linalg.matrix_rank(matrix / np.linalg.norm(matrix, axis=0), tol=1e-9)

    matrix = ours(terms)
    assert rank(np.hstack([matrix, theirs[terms]])) == rank(theirs[terms]) == matrix.shape[1]
