"""Sharing a range of work between threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Self

_LEAST_SHARE = 60_000  # cells; waking a thread takes as long as a pass over so many


class Threads:
    """A context. The work must release the GIL, and its result must not depend on the shares."""

    def __init__(self, count: int = 1) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(max(self.count - 1, 1))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown()

    def share(
        self, work: Callable[[slice], object], items: int, cells: int, *, is_strided: bool = False
    ) -> None:
        """Call `work` on slices that cover range(items), which hold `cells` cells in all.

        Each thread takes the next slice when it is free, since cores are seldom equally fast. If
        the work `is_strided`, narrow slices waste the cache, and each thread gets one.
        """
        count = min(self.count, items, cells // _LEAST_SHARE)
        if count < 2:
            work(slice(0, items))
            return
        pieces = count if is_strided else max(count, min(items, cells // (3 * _LEAST_SHARE)))
        parts = iter(list(pairwise(k * items // pieces for k in range(pieces + 1))))

        def take() -> None:
            for ends in parts:
                work(slice(*ends))

        running = [self._pool.submit(take) for _ in range(count - 1)]
        take()
        for one in running:
            one.result()


def usual_threads(ranks: int = 1) -> int:
    """OMP_NUM_THREADS, or else the cores that this process may use, if it is the only rank."""
    asked = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    if ranks > 1:
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
