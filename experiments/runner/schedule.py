"""Cuts jobs into batches of a steady duration, and estimates the time left, from jobs so far."""

import time
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator

from experiments.runner.tasks import Job, Outcome

_BATCH_SECONDS = 0.5
"""Long beside the cost of sending a batch, and short enough to lose."""
_LARGEST_BATCH = 256
"""Data sets in a batch, which bounds the size of a message however quick the fits are."""


def _kind(job: Job) -> Hashable:
    """Jobs of one kind take about the same time."""
    return job.study, job.design, job.reference is None, tuple(fit.method for fit in job.fits)


class Schedule:
    """Hands out these jobs in batches, and learns from each outcome how long they take."""

    def __init__(self, jobs: Iterable[Job]):
        self.waiting = {job.data_key: job for job in jobs}
        """The jobs with no outcome yet, whether or not they have been sent."""
        self._left = Counter(map(_kind, self.waiting.values()))
        self._done: Counter[Hashable] = Counter()
        self._seconds: dict[Hashable, float] = defaultdict(float)
        self._first: tuple[float, float] | None = None

    def _each(self, kind: Hashable) -> float | None:
        return self._seconds[kind] / self._done[kind] if self._done[kind] else None

    def batches(self) -> Iterator[tuple[Job, ...]]:
        """Each is sized when asked for. One job of each kind goes first, to learn its cost."""
        queues = defaultdict(list)
        for job in reversed(list(self.waiting.values())):
            queues[_kind(job)].append(job)
        in_order = list(reversed(queues.items()))
        for _, queue in in_order:
            yield (queue.pop(),)
        for kind, queue in in_order:
            while queue:
                each = self._each(kind)
                size = 1 if each is None else _BATCH_SECONDS / max(each, 1e-6)
                # No more than twice what has been seen, in case the first jobs were lucky.
                size = min(size, 2 * self._done[kind], _LARGEST_BATCH, len(queue))
                yield tuple(queue.pop() for _ in range(max(1, int(size))))

    def finish(self, outcome: Outcome) -> None:
        """Strike a batch's jobs off, and count its time."""
        for key in outcome.jobs:
            kind = _kind(self.waiting.pop(key))
            self._seconds[kind] += outcome.seconds / len(outcome.jobs)
            self._done[kind] += 1
            self._left[kind] -= 1
        self._first = self._first or (time.monotonic(), sum(self._seconds.values()))

    def seconds_left(self) -> float | None:
        """The work left over the rate of work so far, once every kind of job has been seen."""
        if self._first is None or any(not self._done[kind] for kind in self._left):
            return None
        elapsed = time.monotonic() - self._first[0]
        worked = sum(self._seconds.values()) - self._first[1]
        if elapsed < 1 or worked <= 0:
            return None
        left = sum(count * (self._each(kind) or 0) for kind, count in self._left.items())
        return left * elapsed / worked
