"""Cutting simplices along the borders of pixels, for Numba kernels.

A kernel keeps a stack of `pieces` (pieces, corners, 3 + k) and of the `fractions` of the cell that
they are. A corner is its position in pixels, then k values that are linear on the cell.
"""

import math

from pdemedian.support.arrays import Floats
from pdemedian.support.compiling import inline

TOUCHING = 1e-9  # of a pixel: a thinner sliver is not cut off
MOST_PIECES_WAITING = 1024  # each halving of a piece's box leaves at most four behind

Box = tuple[tuple[int, int], tuple[int, int], tuple[int, int]]


@inline
def box_of(pieces: Floats, piece: int) -> Box:
    """Along each axis, the first pixel that a piece overlaps, and the one past the last."""
    return _span(pieces, piece, 0), _span(pieces, piece, 1), _span(pieces, piece, 2)


@inline
def misses(voxels: Floats, box: Box) -> bool:
    outside = False
    for axis in range(3):
        outside |= box[axis][1] <= 0 or box[axis][0] >= voxels.shape[axis]
    return outside


@inline
def split(pieces: Floats, fractions: Floats, top: int, voxels: Floats, box: Box) -> None:
    """Replace the top piece, which overlaps several pixels, by two."""
    axis, plane = _cutting_plane(voxels, box)
    _cut(pieces, fractions, top, axis, plane)


@inline
def _span(pieces: Floats, piece: int, axis: int) -> tuple[int, int]:
    low, high = math.inf, -math.inf
    for corner in range(pieces.shape[1]):
        low, high = min(low, pieces[piece, corner, axis]), max(high, pieces[piece, corner, axis])
    first = math.floor(low + TOUCHING)
    return first, max(first + 1, math.ceil(high - TOUCHING))


@inline
def _cutting_plane(voxels: Floats, box: Box) -> tuple[int, int]:
    widest = 0
    for axis in range(3):
        if box[axis][0] < 0:
            return axis, 0
        if box[axis][1] > voxels.shape[axis]:
            return axis, voxels.shape[axis]
        if box[axis][1] - box[axis][0] > box[widest][1] - box[widest][0]:
            widest = axis
    return widest, (box[widest][0] + box[widest][1]) // 2


@inline
def _cut(pieces: Floats, fractions: Floats, top: int, axis: int, plane: int) -> None:
    """Replace the top piece by two, split where the plane crosses its edge longest along `axis`."""
    low = high = 0
    for corner in range(pieces.shape[1]):
        if pieces[top, corner, axis] < pieces[top, low, axis]:
            low = corner
        if pieces[top, corner, axis] > pieces[top, high, axis]:
            high = corner
        for column in range(pieces.shape[2]):
            pieces[top + 1, corner, column] = pieces[top, corner, column]
    start = pieces[top, low, axis]
    t = (plane - start) / (pieces[top, high, axis] - start)
    for column in range(pieces.shape[2]):
        crossing = (1 - t) * pieces[top, low, column] + t * pieces[top, high, column]
        pieces[top, high, column] = pieces[top + 1, low, column] = crossing
    pieces[top, high, axis] = pieces[top + 1, low, axis] = plane
    fractions[top + 1] = (1 - t) * fractions[top]
    fractions[top] *= t
