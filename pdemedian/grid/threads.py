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

    def share(self, work: Callable[[slice], object], items: int, cells: int) -> None:
        """Call `work` on slices that cover range(items), which hold `cells` cells in all."""
        count = min(self.count, items, cells // _LEAST_SHARE)
        if count < 2:
            work(slice(0, items))
            return
        own, *others = (
            slice(*ends) for ends in pairwise(k * items // count for k in range(count + 1))
        )
        running = [self._pool.submit(work, part) for part in others]
        work(own)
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
