"""Carrying arrays from one grid to another, one axis at a time."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pdemedian.grid.certified.kernels import accumulate_axis, resample_axis
from pdemedian.grid.threads import Threads
from pdemedian.support.arrays import Floats, Ints


class Matrix(NamedTuple):
    """Sparse, by rows."""

    starts: Ints
    sources: Ints
    weights: Floats

    @classmethod
    def of(cls, rows: Ints, sources: Ints, weights: Floats, count: int) -> "Matrix":
        """From entries in any order, of one shape. Those in one place add up."""
        used = weights != 0
        order = np.argsort(rows[used], kind="stable")
        starts = np.searchsorted(rows[used][order], np.arange(count + 1))
        return cls(starts, sources[used][order], weights[used][order])


def resampled(values: Floats, matrices: Sequence[Matrix | None], threads: Threads) -> Floats:
    """Apply a matrix along each of the last axes of `values`. None leaves its axis as it is."""
    first = values.ndim - len(matrices)
    # The last axis is the slow one to work along, so it goes when the array is smallest.
    along = [(axis, matrix) for axis, matrix in enumerate(matrices, first) if matrix]
    if along and len(along[-1][1].starts) > values.shape[along[-1][0]]:
        along.reverse()
    for axis, matrix in along:
        values = _along(np.ascontiguousarray(values), axis, matrix, threads)
    return values


def accumulated(values: Floats, axis: int) -> Floats:
    """The cumulative sums along `axis`."""
    lines = np.ascontiguousarray(values).reshape(
        -1, values.shape[axis], math.prod(values.shape[axis + 1 :])
    )
    accumulate_axis(lines, out := np.empty_like(lines))
    return out.reshape(values.shape)


def _along(values: Floats, axis: int, matrix: Matrix, threads: Threads) -> Floats:
    shape, rows = values.shape, len(matrix.starts) - 1
    values = values.reshape(math.prod(shape[:axis]), shape[axis], -1)
    out = np.empty((len(values), rows, values.shape[2]), values.dtype)
    threads.share(
        lambda part: resample_axis(values, *matrix, part.start, part.stop, out),
        len(values) * rows,
        max(out.size, values.size),
    )
    return out.reshape(*shape[:axis], rows, *shape[axis + 1 :])


@lru_cache(maxsize=256)
def interpolation(old: int, new: int, on_faces: bool, gain: float = 1.0) -> Matrix:
    """Linear, between the centres of `old` cells and those of `new`, or between their upper faces.

    Beyond the outer centres a field is constant, and on the walls it is zero.
    """
    shift = 1.0 if on_faces else 0.5
    places = (np.arange(new) + shift) * old / new - shift
    below = np.floor(places).astype(int)
    sources, weights = np.array([below, below + 1]), np.array([below + 1 - places, places - below])
    if on_faces:
        weights[(sources < 0) | (sources >= old - 1)] = 0
    return Matrix.of(np.tile(np.arange(new), (2, 1)), sources.clip(0, old - 1), gain * weights, new)
