"""The exact geometry of the built-in shapes.

Each writes its gmsh program for a copy at the origin whose longest side is 1, since gmsh's
tolerances are absolute and a mesh should not depend on the units.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from pdemedian.support.arrays import Floats, Mask
from pdemedian.support.coordinates import real_array
from pdemedian.support.errors import InputError
from pdemedian.support.limits import MAX_POLYGON_VERTICES

_OPEN_CASCADE = 'SetFactory("OpenCASCADE");\n'
_TOLERANCE = 1e-12
_THINNEST = 1e-6  # gmsh merges points that are much closer


def rounded(value: float) -> float:
    """Without the last digits, which scaling disturbs."""
    return float(f"{value:.13g}")


class Region(ABC):
    def __init__(self, lower: Floats, upper: Floats, dimension: int, name: str) -> None:
        self.lower, self.upper, self.dimension = lower, upper, dimension
        if not np.abs([lower, upper]).max() < 1e50:
            raise InputError(f"{name}: its coordinates are too large")
        self.scale = float((upper - lower).max())
        if self.scale < 1e-50 or (upper - lower).min() < _THINNEST * self.scale:
            raise InputError(f"{name}: too thin or too small to mesh")
        self.sides = np.array([rounded(side) for side in (upper - lower) / self.scale])

    @property
    def measure(self) -> float:
        return self.unit_measure() * self.scale**self.dimension

    def from_unit(self, points: Floats) -> Floats:
        fractions = points / self.sides
        return np.where(
            fractions == 1, self.upper, self.lower + fractions * (self.upper - self.lower)
        )

    def contains(self, x: Floats) -> Mask:
        """Which of the points `x` (d, n) lie in the region or on its boundary."""
        slack = _TOLERANCE + 4 * np.spacing(np.abs([self.lower, self.upper]).max()) / self.scale
        return self._holds((x.T - self.lower) / self.scale, slack)

    @abstractmethod
    def _holds(self, points: Floats, slack: float) -> Mask: ...

    @abstractmethod
    def unit_measure(self) -> float: ...

    @abstractmethod
    def program(self) -> str: ...


class Box(Region):
    def _holds(self, points: Floats, slack: float) -> Mask:
        return ((points >= -slack) & (points <= self.sides + slack)).all(axis=1)

    def unit_measure(self) -> float:
        return float(self.sides.prod())

    def program(self) -> str:
        solid = "Rectangle" if self.dimension == 2 else "Box"
        return _OPEN_CASCADE + f"{solid}(1) = {{0, 0, 0, {_listed(self.sides)}}};"


class Round(Region):
    """An ellipse, a ball, or the ball's surface if `dimension` is less than that of space."""

    @property
    def _hollow(self) -> bool:
        return self.dimension < len(self.sides)

    def _holds(self, points: Floats, slack: float) -> Mask:
        excess = (np.linalg.norm(2 * points / self.sides - 1, axis=1) - 1) * self.sides.min() / 2
        return (np.abs(excess) if self._hollow else excess) <= slack

    def unit_measure(self) -> float:
        return math.pi if self._hollow else math.pi * self.sides.prod() / (2 * self.dimension)

    def program(self) -> str:
        radii = self.sides / 2
        if len(radii) == 3:
            ball = _OPEN_CASCADE + "Sphere(1) = {0.5, 0.5, 0.5, 0.5};\n"
            return ball + ("Delete { Volume{1}; }" if self._hollow else "")
        centre = f"{_listed(radii)}, 0"
        disk = _OPEN_CASCADE + f"Disk(1) = {{{centre}, {_listed(np.sort(radii)[::-1])}}};\n"
        # OpenCASCADE wants the longer axis along x.
        turn = f"Rotate {{{{0, 0, 1}}, {{{centre}}}, Pi/2}} {{ Surface{{1}}; }}"
        return disk + (turn if radii[1] > radii[0] else "")


class Polygon(Region):
    def __init__(self, vertices: ArrayLike, name: str) -> None:
        corners = real_array(vertices, f"{name}: vertices")
        if corners.ndim != 2 or corners.shape[1] != 2 or not np.isfinite(corners).all():
            raise InputError(f"{name}: vertices must be finite pairs [[x, y], [x, y], …]")
        corners = corners[(corners != np.roll(corners, -1, axis=0)).any(axis=1)]
        if not 3 <= len(corners) <= MAX_POLYGON_VERTICES:
            raise InputError(
                f"{name}: needs from 3 to {MAX_POLYGON_VERTICES:,} distinct vertices, "
                f"not {len(corners):,}"
            )
        super().__init__(corners.min(axis=0), corners.max(axis=0), 2, name)
        self._starts = ((corners - self.lower) / self.scale).round(13)
        self._edges = np.roll(self._starts, -1, axis=0) - self._starts
        self._check_simple(name)

    def _check_simple(self, name: str) -> None:
        count = len(self._starts)
        for k, (start, edge) in enumerate(zip(self._starts, self._edges, strict=True)):
            offsets = self._starts - start
            sides = _cross(edge, offsets)
            crosses = (sides * np.roll(sides, -1) < 0) & (
                _cross(self._edges, offsets) * _cross(self._edges, offsets - edge) < 0
            )
            touches = _distances(offsets, edge) < _TOLERANCE
            touches[[k, (k + 1) % count]] = crosses[[k - 1, k, (k + 1) % count]] = False
            if (crosses | touches).any():
                raise InputError(
                    f"{name}: the outline crosses or touches itself, at the sides that start at "
                    f"vertices {k + 1} and {(crosses | touches).argmax() + 1}: "
                    "list the vertices in order around it"
                )

    def _holds(self, points: Floats, slack: float) -> Mask:
        inside = np.zeros(len(points), dtype=bool)
        on_edge = inside.copy()
        ends = np.roll(self._starts, -1, axis=0)
        for start, end, edge in zip(self._starts, ends, self._edges, strict=True):
            offsets = points - start
            spans = (points[:, 1] >= start[1]) != (points[:, 1] >= end[1])
            inside ^= spans & (_cross(edge, offsets) * edge[1] > 0)
            on_edge |= _distances(offsets, edge) <= slack
        return inside | on_edge

    def unit_measure(self) -> float:
        return abs(float(_cross(self._starts, self._edges).sum())) / 2

    def program(self) -> str:
        count = len(self._starts)
        lines = [f"Point({k}) = {{{_listed(p)}, 0}};" for k, p in enumerate(self._starts, 1)]
        lines += [f"Line({k}) = {{{k}, {k % count + 1}}};" for k in range(1, count + 1)]
        return "\n".join([*lines, f"Curve Loop(1) = {{1:{count}}};", "Plane Surface(1) = {1};"])


def _listed(values: Floats) -> str:
    return ", ".join(map(repr, values.tolist()))


def _cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _distances(offsets: Floats, edge: Floats) -> Floats:
    """From points to the segment between the origin and `edge`."""
    along = np.clip(offsets @ edge / max(edge @ edge, _TOLERANCE**2), 0, 1)
    return np.hypot(*(offsets - along[:, None] * edge).T)
