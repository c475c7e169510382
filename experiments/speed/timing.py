"""Timing in turns, so that a machine's changing speed falls on every contender alike."""

import math
import os
import time
from collections.abc import Callable, Mapping

import numpy as np
from scipy.stats import binom

Timed = Callable[[], float]
"""Does its work once, and returns the seconds that it took."""

_SHARE = 0.6
"""The seconds that one contender may take in an average round."""

_BURST_SECONDS, _LONGEST_BURST = 0.1, 10
"""A fast contender repeats its call for this long in each turn, up to this many times."""

_MOST_PAIRS_IN_A_ROUND = 50
"""Over the default rounds, enough pairs to resolve a ratio to about 2%."""

_TICK = 1e-6
"""Stands in for a time that the clock rounded to zero, so that nothing is divided by it."""


def one_thread_environment() -> dict[str, str]:
    """This process's environment, with every numerical library held to one thread."""
    libraries = ("OMP", "OPENBLAS", "MKL", "NUMBA")
    return os.environ | {f"{library}_NUM_THREADS": "1" for library in libraries}


def on_cpu(work: Callable[[], object]) -> Timed:
    """`work` as a contender that is timed in this process's CPU seconds."""

    def timed() -> float:
        started = time.process_time()
        work()
        return time.process_time() - started

    return timed


def interleaved(contenders: Mapping[str, Timed], rounds: int) -> dict[str, list[float]]:
    """Time the contenders in turns. A slow one sits out rounds, and a fast one runs bursts.

    A call of milliseconds that follows another program's finds the processor's caches cold, so
    alone in its turn it would not be a warm call.

    Args:
        contenders: By name. Each has been run once already.
        rounds: How many turns one of ordinary speed gets.

    Returns:
        Every time of each contender, in seconds.
    """
    seconds = {name: [timed()] for name, timed in contenders.items()}
    for round_ in range(1, rounds):
        for name, timed in contenders.items():
            typical = max(float(np.median(seconds[name])), _TICK)
            if len(seconds[name]) * typical <= _SHARE * round_ or typical <= _SHARE:
                burst = min(_LONGEST_BURST, math.ceil(_BURST_SECONDS / typical))
                seconds[name] += [timed() for _ in range(burst)]
    return seconds


def paired_ratio(
    top: Timed, bottom: Timed, rounds: int
) -> tuple[float, float | None, float | None, int]:
    """The ratio of two contenders' times over adjacent calls. They take turns to go first.

    Args:
        top: The numerator.
        bottom: The denominator.
        rounds: Sets the effort: at least twice as many pairs, and more of fast calls.

    Returns:
        The median ratio, the two ends of its 95% interval, and the number of pairs. The interval
        is from order statistics, and its ends are None with fewer than six pairs.
    """
    ratios: list[float] = []
    spent = 0.0
    while len(ratios) < 2 * rounds or (
        spent < _SHARE * rounds and len(ratios) < _MOST_PAIRS_IN_A_ROUND * rounds
    ):
        if len(ratios) % 2:
            above, below = top(), bottom()
        else:
            below, above = bottom(), top()
        ratios.append(above / max(below, _TICK))
        spent += above + below
    ratios.sort()
    rank = int(binom.ppf(0.025, len(ratios), 0.5))
    low, high = (ratios[rank - 1], ratios[-rank]) if rank else (None, None)
    return float(np.median(ratios)), low, high, len(ratios)
