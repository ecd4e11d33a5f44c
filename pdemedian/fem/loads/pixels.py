"""The exact moments of an image: cells are cut along the pixel borders, and each piece is added."""

from dataclasses import dataclass

import numpy as np

from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.linalg.jit import inline, kernel
from pdemedian.fem.loads.held import Held
from pdemedian.fem.loads.moments import Moments
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.cutting import MOST_PIECES_WAITING, Box, box_of, misses, split
from pdemedian.support.errors import InputError

_LARGEST_BOX_SCANNED = 256
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Pixels:
    held: Held

    def moments(self, geometry: Geometry, degree: int) -> Moments:
        shape, box, peak = (self.held.facts[key] for key in ("shape", "box", "peak"))
        axes = len(shape)
        if not geometry.axes <= axes <= geometry.ambient_dimension:
            raise InputError(f"{self.held.name}: a {axes}D image on a mesh in {geometry.axes}D")
        lower, upper = geometry.lower[:axes], geometry.upper[:axes]
        if box is not None:
            lower, upper = np.reshape(box, (2, -1))
        if np.any(upper <= lower):
            raise InputError(
                f"{self.held.name}: the mesh's bounding box is flat: give the image a box"
            )
        pixel = (upper - lower) / shape

        positions = np.full((geometry.nodes.size, 3), 0.5)
        positions[:, :axes] = (geometry.points[:, :axes] - lower) / pixel
        ends = positions.min(axis=0, initial=np.inf), positions.max(axis=0, initial=-np.inf)
        first = np.floor(ends[0][:axes] - 1).clip(0, np.subtract(shape, 1)).astype(int)
        last = np.ceil(ends[1][:axes] + 1).clip(first + 1, shape).astype(int)
        positions[:, :axes] -= first
        voxels = np.ascontiguousarray(np.atleast_3d(self.held.window(first, last) / peak))
        count, corners = geometry.corners.shape
        means, squares = np.zeros((count, corners, corners if degree == 2 else 1)), np.zeros(count)
        # A piece's corner is its position in pixels, then its barycentric coordinates in the cell.
        pieces = np.zeros((MOST_PIECES_WAITING, corners, 3 + corners))
        scratch = pieces, np.zeros(len(pieces)), np.zeros(corners)
        _integrate(geometry.corners, positions, voxels, scratch, means, squares)
        shares = means * geometry.volumes[:, None, None]
        whole = self.held.facts["sum"] / peak * np.prod(pixel / geometry.length_scale)
        inside = geometry.ranks.sum(shares.sum()) / whole if axes == geometry.dimension else 1.0
        outside = 1 - inside
        shares = shares if degree == 2 else shares[:, :, 0]
        spills = box is None or outside > _ROUNDING or axes > geometry.dimension
        return Moments(shares, squares * geometry.volumes, outside=max(0.0, outside), spills=spills)


@kernel
def _integrate(
    cells: Ints,
    positions: Floats,
    voxels: Floats,
    scratch: tuple[Floats, ...],
    means: Floats,
    squares: Floats,
) -> None:
    """Set the means over each cell of the image times λ_a or λ_a λ_b, and of its square."""
    corners, (pieces, fractions, sums) = cells.shape[1], scratch
    for cell in range(cells.shape[0]):
        for corner in range(corners):
            for column in range(3):
                pieces[0, corner, column] = positions[cells[cell, corner], column]
            for column in range(corners):
                pieces[0, corner, 3 + column] = column == corner
        fractions[0] = 1.0
        top = 0
        while top >= 0:
            box = box_of(pieces, top)
            value = _uniform_value(voxels, box)
            if value < 0:
                split(pieces, fractions, top, voxels, box)
                top += 1
                continue
            if value > 0:
                squares[cell] += value * value * fractions[top]
                _add_moments(pieces, top, value * fractions[top], sums, means, cell)
            top -= 1


@inline
def _add_moments(
    pieces: Floats, top: int, mass: float, sums: Floats, means: Floats, cell: int
) -> None:
    corners = len(sums)
    for a in range(corners):
        sums[a] = 0.0
        for corner in range(corners):
            sums[a] += pieces[top, corner, 3 + a]
    for a in range(corners):
        if means.shape[2] == 1:
            means[cell, a, 0] += mass * sums[a] / corners
            continue
        for b in range(corners):
            product = sums[a] * sums[b]
            for corner in range(corners):
                product += pieces[top, corner, 3 + a] * pieces[top, corner, 3 + b]
            means[cell, a, b] += mass * product / (corners * (corners + 1))


@inline
def _uniform_value(voxels: Floats, box: Box) -> float:
    """The image's value if it is known to be the same all over `box`, and −1 otherwise."""
    if misses(voxels, box):
        return 0.0
    count, inside = 1, True
    for axis in range(3):
        first, last = box[axis]
        inside &= first >= 0 and last <= voxels.shape[axis]
        count *= last - first
    if not inside or count > _LARGEST_BOX_SCANNED:
        return -1.0
    value = voxels[box[0][0], box[1][0], box[2][0]]
    for i in range(*box[0]):
        for j in range(*box[1]):
            for k in range(*box[2]):
                if voxels[i, j, k] != value:
                    return -1.0
    return value
