"""Non-decreasing polylines: the graphs of distribution and quantile functions, jumps filled in.

One polyline is both functions of a measure, by swapping its axes. A piece that rises at one place
is an atom, a sloping piece is a constant density, and a level piece carries no mass.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pdemedian.support.arrays import Floats

_CHUNK = 500_000  # values held at once, over all polylines
_ROUNDING = 4 * np.finfo(float).eps


class Polyline(NamedTuple):
    x: Floats
    y: Floats

    def swapped(self) -> "Polyline":
        return Polyline(self.y, self.x)

    def on_intervals(self, knots: Floats) -> tuple[Floats, Floats]:
        """The values just inside each interval between `knots`, which include this line's own."""
        piece = np.searchsorted(self.x, knots[:-1], side="right")
        first, last = np.maximum(piece - 1, 0), np.minimum(piece, len(self.x) - 1)
        width = np.where(last > first, self.x[last] - self.x[first], np.inf)
        rise = self.y[last] - self.y[first]

        def at(x: Floats) -> Floats:
            share = (x - self.x[first]) / width
            return np.where(share == 1, self.y[last], self.y[first] + share * rise)

        return at(knots[:-1]), at(knots[1:])


def linear_pieces(lines: Sequence[Polyline]) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Yield knots (k + 1) between which all lines are linear, and their end values (k, N)."""
    knots = np.unique(np.concatenate([line.x for line in lines]))
    count = max(_CHUNK // len(lines), 256)
    for first in range(0, len(knots) - 1, count):
        some = knots[first : first + count + 1]
        starts, ends = zip(*(line.on_intervals(some) for line in lines), strict=True)
        yield some, np.column_stack(starts), np.column_stack(ends)


def area_between(first: Polyline, second: Polyline) -> float:
    """∫ |first − second|: the distance W1, for distribution functions."""
    knots = np.union1d(first.x, second.x)
    start, end = np.subtract(first.on_intervals(knots), second.on_intervals(knots))
    heights = abs(start) + abs(end)
    crossing = start * end < 0
    heights[crossing] = (start[crossing] ** 2 + end[crossing] ** 2) / heights[crossing]
    return float(np.diff(knots) @ heights / 2)


def summed(lines: Sequence[Polyline]) -> Polyline:
    """The sum of lines over one range, by halves so that no line meets every corner."""
    if len(lines) == 1:
        return lines[0]
    first, second = summed(lines[: len(lines) // 2]), summed(lines[len(lines) // 2 :])
    knots = np.union1d(first.x, second.x)
    ends = np.add(first.on_intervals(knots), second.on_intervals(knots))
    return Polyline(np.repeat(knots, 2)[1:-1], ends.T.ravel())


def tidied(x: Floats, y: Floats) -> Polyline:
    """A polyline through these points, less the dips and the spare points that rounding leaves."""
    x, y = np.maximum.accumulate(x), np.maximum.accumulate(y)
    apart = (np.diff(x) > _ROUNDING * abs(x[1:])) | (np.diff(y) > _ROUNDING * abs(y[1:]))
    kept = np.append(apart, True)
    x, y = x[kept], y[kept]
    corner = np.ones(len(x), dtype=bool)
    corner[1:-1] = (x[:-2] != x[2:]) & (y[:-2] != y[2:])
    return Polyline(x[corner], y[corner])
