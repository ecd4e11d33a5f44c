"""Small vectors for the kernels: tuples, which stay in registers.

A tuple's length is part of its type, so Numba unrolls these loops, and compiles a kernel for each
dimension that it meets. Kernels learn the dimension from a tuple of zeros that they are passed.
"""

import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem

from pdemedian.fem.linalg.jit import inline
from pdemedian.support.arrays import Floats

Vector = tuple[float, ...]
Index = int | np.integer


@inline
def read(rows: Floats, row: Index, first: int, like: Vector) -> Vector:
    """The entries of a row from column `first` on. Unsigned indices skip Numba's wraparound."""
    for j in range(len(like)):
        like = tuple_setitem(like, j, rows[np.uint64(row), first + j])
    return like


@inline
def write(rows: Floats, row: Index, first: int, x: Vector) -> None:
    for j in range(len(x)):
        rows[np.uint64(row), first + j] = x[j]


@inline
def dot(x: Vector, y: Vector) -> float:
    total = x[0] * y[0]
    for j in range(1, len(x)):
        total += x[j] * y[j]
    return total


@inline
def scaled(a: float, x: Vector) -> Vector:
    for j in range(len(x)):
        x = tuple_setitem(x, j, a * x[j])
    return x


@inline
def combined(a: float, x: Vector, b: float, y: Vector) -> Vector:
    for j in range(len(x)):
        x = tuple_setitem(x, j, a * x[j] + b * y[j])
    return x
