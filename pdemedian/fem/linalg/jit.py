"""Numba settings for the per-cell kernels, and the small vectors they compute with.

Vectors are 3-tuples padded with zeros: they stay in registers, and one kernel serves 1D to 3D.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

from pdemedian.support.arrays import Floats
from pdemedian.support.compiling import cached_jit

Vector = tuple[float, float, float]
F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, with IEEE division, keeping the code on disk where that is possible."""
    return cached_jit(function, error_model="numpy")


def inline(function: F) -> F:
    return numba.njit(error_model="numpy", forceinline=True)(function)


@inline
def read(rows: Floats, row: int, first: int) -> Vector:
    """The entries of a row from column `first` on."""
    count, at = rows.shape[1] - first, np.uint64(row)
    return (
        rows[at, first],
        rows[at, first + 1] if count > 1 else 0.0,
        rows[at, first + 2] if count > 2 else 0.0,
    )


@inline
def write(rows: Floats, row: int, first: int, value: Vector) -> None:
    count, at = rows.shape[1] - first, np.uint64(row)
    rows[at, first] = value[0]
    if count > 1:
        rows[at, first + 1] = value[1]
    if count > 2:
        rows[at, first + 2] = value[2]


@inline
def dot(x: Vector, y: Vector) -> float:
    return x[0] * y[0] + x[1] * y[1] + x[2] * y[2]


@inline
def scaled(a: float, x: Vector) -> Vector:
    return (a * x[0], a * x[1], a * x[2])


@inline
def combined(a: float, x: Vector, b: float, y: Vector) -> Vector:
    return (a * x[0] + b * y[0], a * x[1] + b * y[1], a * x[2] + b * y[2])
