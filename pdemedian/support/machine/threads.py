"""Keeping the libraries' thread pools out of a solve."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS and OpenMP to one thread, or to the fewest that a thread variable asks for.

    Threads gain nothing on these sizes, and fight the other ranks for the cores. The limit is set
    here even when a variable is, because each library obeys only some of them.
    """
    # OpenMP's value is a list, whose first number is for the outermost level.
    values = (os.environ.get(name, "").split(",")[0].strip() for name in _THREAD_VARIABLES)
    asked = [int(value) for value in values if value.isdecimal() and int(value) > 0]
    with threadpool_limits(min(asked, default=1)):
        yield
