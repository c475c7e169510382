import csv
import dataclasses
import json
import re

import numpy as np
import pytest
from markdown_it import MarkdownIt
from scipy.special import expit

from experiments.report import figures, overview, report_files, style, text, write_report
from experiments.report.averages import average
from experiments.studies import STUDIES
from inla_core.methods.copula import corrections
from tests.experiments.report.synthetic import fail, flag, info, run, where

HOSTILE = r"=1+1 <script>x</script> [a](b) *c* _d_ `e` | $\f{g}$ 50% & #h http://i.example"


def written(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())


def test_the_files_are_those_announced_before_there_are_scores(tmp_path):
    data = run(info("binary"), info("minimal-figure"))
    announced = report_files(dataclasses.replace(data, scores=data.scores.iloc[:0]))
    paths = write_report(data, tmp_path)
    assert paths == [tmp_path / name for name in announced]
    assert written(tmp_path) == sorted(announced)
    assert {"figures/figure1.png", "figures/bias.png", "table2.csv"} <= set(announced)
    assert "figures/figure2.png" not in announced
    assert json.loads((tmp_path / "manifest.json").read_text()) == data.manifest
    links = re.findall(r"\]\(([^)]+)\)", (tmp_path / "README.md").read_text(encoding="utf-8"))
    assert set(links) == set(announced) - {"README.md"}


def test_figure_2_needs_no_study(tmp_path):
    write_report(run(requested=("figure2",)), tmp_path)
    assert written(tmp_path / "figures") == ["figure2.png"]
    assert len((tmp_path / "tables.csv").read_text().splitlines()) == 1


@pytest.mark.parametrize("trouble", ["failed", "unfinished", "infinite"])
def test_a_run_with_no_finite_number_still_gets_its_report(tmp_path, trouble):
    data = run(info("minimal-figure", methods=("ep",)))
    if trouble == "failed":
        data = fail(data, "ep", error="no convergence")
    elif trouble == "unfinished":
        data = dataclasses.replace(data, scores=data.scores.iloc[:0], curves=data.curves.iloc[:0])
    else:
        data.scores.loc[where(data, "ep"), ["mean", "bias", "abs_bias"]] = np.inf
    write_report(data, tmp_path)
    words = {"failed": "no convergence", "unfinished": "Unfinished", "infinite": "does not exist"}
    assert words[trouble] in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_users_text_stays_text_in_every_format(tmp_path):
    names = {"name": HOSTILE, "title": HOSTILE, "chosen": (HOSTILE,), "truth": {}}
    study = info("binary", 3, methods=(HOSTILE,), parameters=(HOSTILE,), figure=7, **names)
    data = fail(run(study), HOSTILE, [0], HOSTILE)
    data.manifest["command"] = HOSTILE
    write_report(data, tmp_path)

    def read(name):
        return (tmp_path / name).read_text(encoding="utf-8")

    for name in ("tables.csv", "table2.csv"):
        fields = {field for row in csv.reader(read(name).splitlines()) for field in row}
        assert "'" + HOSTILE in fields
        assert HOSTILE not in fields
    assert "<script>" not in read("report.html")
    assert "&lt;script&gt;" in read("report.html")
    shown = HOSTILE.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    for name in ("tables.md", "README.md"):
        html = MarkdownIt().enable("table").render(read(name))
        assert f">{shown}</td>" in html
        assert html.count("=1+1") == html.count(shown)
    assert read("tables.tex").count("=1+1") == read("tables.tex").count(text.latex(HOSTILE)) > 0


def test_latex_escapes():
    expected = r"log\_prec{[}t\textbar{}id{]} \textbackslash{}x\{\} 5\% \& \$ $\rho$"
    assert text.latex(r"log_prec[t|id] \x{} 5% & $ ρ") == expected


def test_figure_2_is_the_bernoulli_likelihood_and_its_derivative():
    top, bottom = figures.likelihood_figure().axes
    eta = top.lines[0].get_xdata()
    assert np.allclose(top.lines[0].get_ydata(), np.log(expit(eta)))
    assert np.allclose(top.lines[1].get_ydata(), np.log(expit(-eta)))
    assert np.allclose(bottom.lines[0].get_ydata(), expit(-eta))


def drawn(number, data):
    studies = average(data)
    return figures.density_figure(number, studies, data, style.styles_for(studies[0].methods))


@pytest.mark.parametrize(
    ("number", "panels"),
    [
        (1, ["Intercept", "log_prec[id]"]),
        (4, ["log_prec[patient]"] * 8),
        (5, ["log_prec[id]"] * 4),
        (6, ["Intercept", "log_prec[time]", "logit_cor[time]"]),
    ],
)
def test_each_figure_has_its_panels_with_every_method(number, panels):
    figure = drawn(number, run(*(info(s.name) for s in STUDIES.values() if s.figure == number)))
    assert [axes.get_xlabel() for axes in figure.axes] == panels
    assert all(len(axes.lines) == 5 and len(axes.patches) == 1 for axes in figure.axes)


def test_figure_3_has_the_corrections_its_credit_and_its_troubles():
    figure = drawn(3, flag(fail(run(info("toenail")), "ep"), [0]))
    top, bottom = figure.axes
    assert top.texts[0].get_text() == "⚑ flagged reference\nep failed"
    assert "Novartis" in figure.get_supxlabel()
    x, y = bottom.lines[0].get_data()
    expected = corrections(STUDIES["toenail"].model(0), x[[20]])["thresholded"].item()
    assert y[20] == pytest.approx(expected, rel=1e-4)


def test_the_bias_picture_draws_the_tables_numbers():
    studies = average(run(info("binary")))
    styles = style.styles_for(studies[0].methods)
    signed, _ = overview.bias_picture(studies, styles).axes
    (plain,) = (line for line in signed.lines if line.get_marker() == styles["laplace"].marker)
    assert list(plain.get_xdata()) == [cell.value for cell in studies[0].row("bias", "laplace")]


def test_styles_are_stable_and_differ_in_more_than_colour():
    methods = {m for study in STUDIES.values() for m in study.methods} | {"quadrature", "mcmc"}
    methods = {method for method in methods if "integration=" not in method}  # Never drawn.
    styles = style.styles_for(methods)
    assert style.styles_for(["ep", "a.py:f"])["ep"] == styles["ep"]
    for part in ("colour", "marker", "dashes"):
        assert len({getattr(look, part) for look in styles.values()}) == len(methods)
