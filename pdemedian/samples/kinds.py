"""Measures as users describe them, before they meet a mesh or a grid."""

from dataclasses import dataclass

import numpy as np

from pdemedian.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Image:
    """A density that is constant on each pixel or voxel of a box.

    `values` is the mass of each pixel, up to a factor, laid out as a picture: row 0 is the top.
    A 3D array is a stack of pictures, from the lowest z up. `box` is (x0, y0, x1, y1) or
    (x0, y0, z0, x1, y1, z1); without it the image spans the bounding box of the domain.
    """

    values: Floats
    box: tuple[float, ...] | None = None
    name: str = "image"

    def by_axis(self) -> Floats:
        """The values indexed as [x, y] or [x, y, z], each coordinate increasing."""
        return np.flip(self.values, axis=-2).T


@dataclass(frozen=True, eq=False)
class Points:
    """Dirac masses at `coordinates` (n, d), with `weights` (n), equal if None."""

    coordinates: Floats
    weights: Floats | None = None
    name: str = "points"
    lines: Ints | None = None  # where each point stands in its file, for messages


@dataclass(frozen=True, eq=False)
class MeshValues:
    """A density given at each node or on each cell of a `MeshData`, in that mesh's order."""

    values: Floats
    on_cells: bool
    name: str = "field"
