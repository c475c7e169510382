import io
import sys

from rich.cells import cell_len

from experiments.report import print_tables
from experiments.studies import STUDIES
from tests.experiments.report.synthetic import fail, flag, info, run, where


def printed(data, capsys):
    print_tables(data)
    text = capsys.readouterr().out
    assert max(map(cell_len, text.splitlines())) <= 100
    return text


def test_each_of_the_papers_tables_has_four_panels_in_one_block(capsys):
    names = [name for name, study in STUDIES.items() if study.table]
    text = printed(run(*(info(name, 2) for name in names), requested=("paper",)), capsys)
    for title in ("Posterior mean", "Bias:", "Variance ratio:", "Coverage:"):
        assert text.count(f"\n{title}") == 14
    assert "Table 2." in text


def test_the_papers_row_follows_ours_with_differences_marked(capsys):
    data = run(info("binary"))
    data.scores.loc[where(data, "laplace", parameter="var[id]"), "bias"] = -0.382
    text = printed(data, capsys)
    _, _, ours, theirs, *_ = text[text.index("Bias:") :].splitlines()
    assert ours.split()[:2] == ["laplace", "-0.382"]
    assert theirs.split()[:2] == ["paper", "-0.382"]
    assert theirs.split()[4] == "0.120*"
    assert "Table 2." not in text


def test_failures_flags_and_chosen_settings_are_shown(capsys):
    text = printed(flag(fail(run(info("misspecified-small-rho0")), "ep", [1, 2]), [0]), capsys)
    assert "2 failed fits, 1 flagged reference" in text
    assert "Failed: ep, on 2 of 20 data sets" in text
    assert "ρ = 0†" in text
    assert "† Our choice, where the paper is silent: 1 trial in each row." in text


def test_many_long_and_wide_names_still_fit_and_lose_nothing(capsys):
    parameters = (*(f"β{n}" for n in range(20)), "効果" * 30)
    methods = ("x" * 120 + ".py:f", "\x1b[2J")
    study = info("crossed", title="long " * 50, parameters=parameters, methods=methods, truth={})
    text = printed(run(study), capsys)
    assert all(text.count(f"{name} ") + text.count(f"{name}\n") == 6 for name in parameters[:20])
    assert text.count("効") == 6 * 30
    assert "\x1b" not in text


def test_a_stream_without_greek_gets_the_numbers(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr(sys, "stdout", stream)
    print_tables(run(info("slope-small-rho0")))
    stream.seek(0)
    assert "(mean - reference's mean)" in stream.read()
