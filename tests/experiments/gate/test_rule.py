import math

import pytest

from experiments.gate.baseline import Entry
from experiments.gate.rule import compare


def entry(scores, replicate=0):
    error = scores if isinstance(scores, str) else ""
    return Entry("m", "s", replicate, "r", {} if error else {"p": list(scores)}, error)


def judged(*pairs):
    return compare((entry(old, n), entry(new, n)) for n, (old, new) in enumerate(pairs))


@pytest.mark.parametrize(
    ("after", "metric"),
    [
        ((-0.33, 0.8, 0.93), "bias"),
        ((0.33, 0.8, 0.93), "bias"),
        ((math.nan, 0.8, 0.93), "bias"),
        ((-0.3, 0.75, 0.93), "variance_ratio"),
        ((-0.3, math.inf, 0.93), "variance_ratio"),
        ((-0.3, 0.8, 0.92), "coverage"),
        ((-0.3, 0.8, 0.98), "coverage"),
        ("it raised", "failure"),
    ],
)
def test_further_fails(after, metric):
    result = judged(((-0.3, 0.8, 0.93), after))
    assert not result
    assert [change.metric for change in result.regressions] == [metric]


def test_rounding_passes_unremarked():
    result = judged(
        ((0.0, 1.0, 0.95), (0.006, 1.01, 0.949)), ((9, math.inf, 0), (9.1, math.inf, 0))
    )
    assert result and not result.improvements


def test_closer_passes_and_is_reported():
    result = judged(((-0.3, 0.8, 0.93), (0.1, 0.8, 0.93)), ("it raised", (0, 1, 0.95)), ("a", "b"))
    assert result and result.known_failures == 1
    assert "bias of p was -0.3000, is 0.1000" in str(result) and "no longer fails" in str(result)


def test_data_sets_do_not_cancel():
    assert not judged(((0.9, 1, 0.95), (0.0, 1, 0.95)), ((0.0, 1, 0.95), (0.2, 1, 0.95)))


def test_a_move_within_the_references_error_is_excused_only_by_an_overall_gain():
    small = ((0.0, 1, 0.95), (0.05, 1, 0.95))
    assert not judged(small, ((0.9, 1, 0.95), (0.9, 1, 0.95)))
    result = judged(small, ((0.9, 1, 0.95), (0.0, 1, 0.95)))
    assert result and len(result.excused) == 1
