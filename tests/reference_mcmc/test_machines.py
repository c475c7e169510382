"""Odd caches, and models that are too large for chains."""

import os
import subprocess
import sys

import numpy as np
import pytest
from known import case

from inla_core import RW1, Grouped, InputError, Model
from reference_mcmc import coordinates, engine, mcmc

_LOAD = """
from reference_mcmc.libraries import load_libraries
load_libraries()
import pytensor
print(pytensor.config.base_compiledir)
"""


def compile_directory(cache):
    environment = os.environ | {"XDG_CACHE_HOME": str(cache), "PYTENSOR_FLAGS": ""}
    command = [sys.executable, "-c", _LOAD]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.chains
@pytest.mark.skipif(sys.platform != "linux", reason="other systems ignore XDG_CACHE_HOME")
def test_the_libraries_load_whatever_the_caches_path(tmp_path):
    odd = tmp_path / 'o\'brien, "jr" #2'
    assert compile_directory(odd) == str(odd / "inla-bench" / "pytensor-0")
    assert not (odd / "arviz").exists()
    # Nothing can be made beneath a file, even by root.
    (tmp_path / "file").touch()
    assert "inla-bench-" in compile_directory(tmp_path / "file" / "cache")


@pytest.mark.chains
def test_a_damaged_cache_is_done_without(monkeypatch):
    model, compile_it = case("minimal_a"), engine._compile

    def damaged(model, arrays, cached):
        if cached:
            raise EOFError("Ran out of input")
        return compile_it(model, arrays, cached)

    monkeypatch.setattr(engine, "_compile", damaged)
    monkeypatch.setattr(engine, "_compiled", {})
    assert mcmc(model, ess=200).verdict().trusted


def test_chains_that_would_not_fit_in_memory_are_refused():
    rows = np.arange(10_000)
    model = Model.from_arrays(rows % 2, terms=[Grouped.from_labels("g", rows)])
    with pytest.raises(InputError, match=r"10,000 draws .* would take 7\.2 GB"):
        mcmc(model, ess=10_000)


def test_a_smooth_too_long_for_its_eigenbasis_is_refused():
    rows = np.arange(3001)
    with pytest.raises(InputError, match="up to 3,000 levels.* has 3,001"):
        coordinates.first_guess(Model.from_arrays(rows % 2, terms=[RW1.from_times("t", rows)]))
