import copy
import io

import numpy as np
import pandas as pd
import pytest

from experiments.cli import main
from experiments.report import paper
from experiments.runner.effects_once import between_draws
from experiments.studies.clustered import Clustered


def layouts(spread):
    random = np.random.default_rng(0)
    draws, streams = random.normal(size=(400, 24, 1)), random.normal(size=(400, 1, 10))
    values = 5 + spread * draws + 3 * streams + random.normal(size=(400, 24, 10))
    return np.array([between_draws(layout) for layout in values]).T


def test_the_spread_is_recovered_whatever_the_streams_share():
    spreads, p = layouts(0.7)
    assert np.mean(spreads**2) == pytest.approx(0.49, rel=0.05)
    assert np.mean(p < 0.05) > 0.98


def test_without_a_spread_the_test_has_its_level():
    assert np.mean(layouts(0.0)[1] < 0.05) == pytest.approx(0.05, abs=0.03)


def test_the_command_measures_each_of_a_tables_cells(capsys, monkeypatch):
    seen, given = [], Clustered.given

    def watched(design, noise, stream):
        seen.append((noise[0, 0], copy.copy(stream).uniform(1)[0]))
        return given(design, noise, stream)

    monkeypatch.setattr(Clustered, "given", watched)
    arguments = ["--table", "15", "--draws", "3", "--replicates", "2", "--jobs", "1"]
    assert main(["effects-once", *arguments]) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out))
    cells = found.set_index(["table", "metric", "method", "parameter"])
    assert len(cells) == 63
    assert all(paper.printed(*key) for key in cells.index)
    effects, streams = (
        pd.factorize(np.array(part))[0].tolist() for part in zip(*seen, strict=True)
    )
    assert (effects, streams) == ([0, 0, 1, 1, 2, 2], [0, 1, 0, 1, 0, 1])
    assert cells.loc[(15, "bias", "laplace", "var[id]"), "mean"] < -0.3


@pytest.mark.parametrize("arguments", ["--table 9", "--draws 1", "--replicates 1"])
def test_bad_options_exit_with_2(arguments):
    assert main(["effects-once", *arguments.split()]) == 2
