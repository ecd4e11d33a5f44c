"""Numba settings for the per-cell kernels."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

from pdemedian.support.compiling import cached_jit

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, with IEEE division, keeping the code on disk where that is possible."""
    return cached_jit(function, error_model="numpy")


def inline(function: F) -> F:
    return numba.njit(error_model="numpy", forceinline=True)(function)
