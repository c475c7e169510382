"""The scheduling, with made-up times and no clock."""

import numpy as np

from experiments.speed.timing import interleaved, paired_ratio


def test_contenders_take_turns_and_slow_ones_sit_rounds_out():
    calls = []

    def contender(name, seconds):
        return lambda: calls.append(name) or seconds

    costs = {"fast": 0.001, "usual": 0.3, "slow": 2.0, "glacial": 30.0}
    times = interleaved({name: contender(name, cost) for name, cost in costs.items()}, 9)
    assert [len(times[name]) for name in costs] == [81, 9, 3, 1]
    assert calls[:15] == [*costs, *["fast"] * 10, "usual"]


def test_pairs_resolve_a_ratio_through_drift_noise_and_the_cost_of_going_first():
    random, count = np.random.default_rng(0), iter(range(10**6))

    def contender(seconds):
        def timed():
            call = next(count)
            drift, first = 1.5 + np.sin(call / 40), 1.05 if call % 2 == 0 else 1.0
            return seconds * drift * first * random.lognormal(0, 0.1)

        return timed

    ratio, low, high, pairs = paired_ratio(contender(0.00107), contender(0.001), 9)
    assert pairs == 450
    assert low < 1.07 < high < low + 0.05
    assert low < ratio < high


def test_few_pairs_give_no_interval():
    assert paired_ratio(lambda: 4.0, lambda: 2.0, 1) == (2.0, None, None, 2)
