"""A box cut into equal cells."""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from pdemedian.support.arrays import Floats
from pdemedian.support.coordinates import finite_array
from pdemedian.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Grid:
    """Arrays on it are indexed [x, y] or [x, y, z]."""

    low: Floats
    high: Floats
    shape: tuple[int, ...]

    @classmethod
    def over(cls, box: ArrayLike, shape: tuple[int, ...]) -> "Grid":
        low, high = _corners(box)
        if len(low) != len(shape):
            raise InputError(f"a {len(shape)}D array cannot fill a {len(low)}D box")
        return cls(low, high, shape)

    @classmethod
    def with_resolution(cls, box: ArrayLike, resolution: int) -> "Grid":
        """`resolution` cells along the longest side, and cells as near to square as fit."""
        if not isinstance(resolution, Integral) or not 2 <= resolution < 2**31:
            raise InputError(f"the resolution must be a whole number from 2 up, not {resolution!r}")
        low, high = _corners(box)
        counts = np.maximum(np.rint(resolution * (high - low) / (high - low).max()), 2)
        return cls(low, high, tuple(int(count) for count in counts))

    @property
    def box(self) -> Floats:
        return np.concatenate([self.low, self.high])

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def spacing(self) -> Floats:
        return (self.high - self.low) / self.shape

    @property
    def diameter(self) -> float:
        return math.dist(self.low, self.high)

    @cached_property
    def axes(self) -> tuple[tuple[float, float, int], ...]:
        """The ends of each, and its number of cells."""
        return tuple(zip(self.low.tolist(), self.high.tolist(), self.shape, strict=True))

    def edges(self, axis: int) -> Floats:
        return np.linspace(self.low[axis], self.high[axis], self.shape[axis] + 1)

    def centres(self) -> Floats:
        """(n, d), in the order of a flattened array."""
        indices = np.indices(self.shape).reshape(len(self.shape), -1).T
        return self.low + (indices + 0.5) * self.spacing

    def refined(self, factor: int) -> "Grid":
        return Grid(self.low, self.high, tuple(factor * count for count in self.shape))


def _corners(box: ArrayLike) -> tuple[Floats, Floats]:
    numbers = finite_array(box, "the box").ravel()
    if numbers.size not in (4, 6):
        raise InputError(
            "a grid is 2D or 3D: its box is x0 y0 x1 y1 or x0 y0 z0 x1 y1 z1, "
            f"not {numbers.size} numbers"
        )
    low, high = numbers.reshape(2, -1)
    if not (high > low).all():
        raise InputError(f"the box {numbers.tolist()} is empty: its lower corner comes first")
    return low, high
