"""Numba with a cache on disk that never stops a run."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache

F = TypeVar("F", bound=Callable[..., Any])


class _OptionalCache(FunctionCache):
    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError:  # a full disk or quota
            with suppress(OSError):
                self.flush()  # the index is written first, and may now point at older code


def cached_jit(function: F, **options: Any) -> F:
    """`numba.njit(cache=True)`, except that code which cannot be kept is compiled each time."""
    compiled = numba.njit(**options)(function)
    with suppress(RuntimeError):  # nowhere to write
        compiled._cache = _OptionalCache(function)
    return compiled
