"""Measures as users describe them, before they meet a mesh or a grid."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.coordinates import checked_box, real_array
from pdemedian.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Image:
    """A density that is constant on each pixel or voxel of a box.

    `values` is the mass of each pixel, up to a factor, laid out as a picture: row 0 is the top.
    A 3D array is a stack of pictures, from the lowest z up. `box` is (x0, y0, x1, y1) or
    (x0, y0, z0, x1, y1, z1); without it the image spans the bounding box of the domain.
    Values must be finite, not negative and not all zero.
    """

    values: Floats
    box: tuple[float, ...] | None = None
    name: str = "image"

    def __post_init__(self) -> None:
        values = real_array(self.values, f"{self.name}: the values")
        if values.ndim not in (2, 3):
            raise InputError(
                f"{self.name}: an image has 2 or 3 axes, but this array has shape {values.shape}"
            )
        values = checked_masses(values, self.name, lambda k: _pixel(k, values.shape))
        object.__setattr__(self, "values", values)
        if self.box is not None:
            object.__setattr__(self, "box", checked_box(self.box, values.ndim, f"{self.name}: box"))

    def by_axis(self) -> Floats:
        """The values indexed as [x, y] or [x, y, z], each coordinate increasing."""
        return np.flip(self.values, axis=-2).T


@dataclass(frozen=True, eq=False)
class Points:
    """Dirac masses at `coordinates` (n, d), with `weights` (n), equal if None.

    A flat list of n numbers is n points on the line; one point in the plane is `[[x, y]]`.
    Weights must be finite, not negative and not all zero. Only their ratios matter.
    """

    coordinates: Floats
    weights: Floats | None = None
    name: str = "points"
    lines: Ints | None = None  # where each point stands in its file, for messages

    def __post_init__(self) -> None:
        points = real_array(self.coordinates, f"{self.name}: the coordinates")
        if points.size == 0:
            raise InputError(f"{self.name}: the sample is empty: there are no points")
        if points.ndim == 1:
            points = points[:, None]
        if points.ndim != 2 or points.shape[1] > 3:
            raise InputError(
                f"{self.name}: coordinates need one row per point and 1, 2 or 3 columns, "
                f"not shape {points.shape}"
            )
        bad = np.flatnonzero(~np.isfinite(points).all(axis=1))
        if bad.size:
            raise InputError(
                f"{self.name}: {self.place(bad[0])} is not finite: {points[bad[0]].tolist()}"
            )
        object.__setattr__(self, "coordinates", points)
        if self.weights is not None:
            weights = real_array(self.weights, f"{self.name}: the weights")
            if weights.shape != (len(points),):
                raise InputError(
                    f"{self.name}: {len(points)} points need as many weights, "
                    f"not shape {weights.shape}"
                )
            weights = checked_masses(weights, self.name, lambda k: f"the weight of {self.place(k)}")
            object.__setattr__(self, "weights", weights)

    def masses(self) -> Floats:
        return np.ones(len(self.coordinates)) if self.weights is None else self.weights

    def place(self, index: int) -> str:
        """How to name a point in a message."""
        if self.lines is None:
            return f"point {index + 1}"
        return f"the point on line {self.lines[index]}"


@dataclass(frozen=True, eq=False)
class MeshValues:
    """A density given at each node or on each cell of a `MeshData`, in that mesh's order."""

    values: Floats
    on_cells: bool
    name: str = "field"


def checked_masses(values: Floats, name: str, place: Callable[[int], str]) -> Floats:
    """Refuse masses that are no measure; `place` names an entry from its flat index."""
    bad = ~np.isfinite(values) | (values < 0)
    if bad.any():
        first = int(bad.argmax())
        value = values.flat[first]
        cause = "negative" if value < 0 else "not finite"
        raise InputError(f"{name}: {place(first)} is {cause} ({value:g})")
    if not values.any():
        raise InputError(f"{name}: the sample is empty: it has no mass")
    largest = values.max()
    # Only ratios matter, and sums of extreme values would overflow or vanish.
    return values if 1e-100 < largest < 1e100 else values / largest


def _pixel(index: int, shape: tuple[int, ...]) -> str:
    axes = ("layer", "row", "column")[-len(shape) :]
    position = zip(axes, np.unravel_index(index, shape), strict=True)
    return "the value at " + ", ".join(f"{axis} {k}" for axis, k in position)
