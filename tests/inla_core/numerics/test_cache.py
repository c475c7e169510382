"""A damaged or unwritable cache costs time, and never a result."""

import importlib.util
from pathlib import Path

import pytest
from numba.core import caching

from inla_core.numerics import cache

SOURCE = """
from inla_core.numerics.compiled import kernel

@kernel
def twice(x):
    return 2 * x
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """The kernel as a new process would find it."""
    (tmp_path / "sample.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)

    def fresh():
        return importlib.reload(importlib.import_module("sample")).twice

    yield fresh
    del importlib.sys.modules["sample"]


def test_numbas_private_parts_are_where_they_were(load):
    first = load()
    assert isinstance(first._cache, cache._Forgiving) and not cache.is_cached(first)
    first(1)
    second = load()
    assert cache.is_cached(second) and second(1) == 2
    assert sum(second.stats.cache_hits.values()) == 1


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 40])
def test_a_damaged_file_is_compiled_again_and_mended(load, ending, kept):
    first = load()
    first(1)
    (path,) = Path(first.stats.cache_path).glob(f"*.{ending}")
    path.write_bytes(path.read_bytes()[:kept])
    assert load()(2) == 4
    mended = load()
    assert mended(3) == 6 and sum(mended.stats.cache_hits.values()) == 1


def test_a_cache_that_cannot_be_written_is_named_once(load, monkeypatch, caplog):
    def refuse(*arguments):
        raise OSError(27, "File too large")

    monkeypatch.setattr(caching.IndexDataCacheFile, "_save_data", refuse)
    monkeypatch.setattr(cache._Forgiving, "_noted", False)
    twice = load()
    assert (twice(2), twice(0.5)) == (4, 1.0)
    (note,) = caplog.messages
    assert twice.stats.cache_path in note and "File too large" in note
    assert not cache.is_cached(twice)
