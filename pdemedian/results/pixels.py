"""The median's exact mass in each pixel: cells are cut along the pixel borders."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from pdemedian.results.part import Part
from pdemedian.results.streams import slices
from pdemedian.support.arrays import Floats
from pdemedian.support.compiling import cached_jit
from pdemedian.support.coordinates import checked_box
from pdemedian.support.cutting import MOST_PIECES_WAITING, TOUCHING, box_of, misses, split
from pdemedian.support.errors import InputError
from pdemedian.support.text import shown

_FURTHEST = 1e12  # in pixels: further out, rounding would move a border

Four = tuple[float, ...]

_kernel = partial(cached_jit, error_model="numpy")


def mesh_to_pixels(part: Part, shape: Sequence[int], box: ArrayLike | None) -> Floats:
    """Collective among the parts."""
    with part.in_step():
        counts, lower, pixel = _pixels(shape, box, part.box)
        axes = len(counts)
        positions = np.full((len(part.points), 3), 0.5)
        positions[:, :axes] = (part.points[:, :axes] - lower) / pixel
        if part.cells.shape[1] <= axes:  # a surface may lie in the box's upper faces
            for along, count in zip(positions.T, counts, strict=False):
                along[abs(along - count) < 2 * TOUCHING] = count - 2 * TOUCHING
        voxels = np.zeros((*counts, 1, 1)[:3])
        for rows in slices(len(part.cells)):
            cells = part.cells[rows]
            corners = np.empty((*cells.shape, 4))
            corners[:, :, :3] = positions[cells]
            if "corner_density" in part.fields:
                corners[:, :, 3] = part.fields["corner_density"][rows]
            elif "cell_density" in part.fields:
                corners[:, :, 3] = part.fields["cell_density"][rows, None]
            else:
                corners[:, :, 3] = part.fields["density"][cells]
            _deposit(corners, part.volumes[rows], voxels)
        return _as_image(part.sum(voxels).reshape(counts))


def grid_to_pixels(
    density: Floats, grid_box: Floats, shape: Sequence[int], box: ArrayLike | None
) -> Floats:
    """`density` is indexed [x, y] or [x, y, z], and has mass 1."""
    around = np.reshape(grid_box, (2, -1))
    masses = density / density.sum()
    for count, lower, pixel, ends in zip(*_pixels(shape, box, around), around.T, strict=True):
        # In units of the grid's cells. Each turn takes the first axis, and makes it the last.
        borders = (lower + pixel * np.arange(count + 1) - ends[0]) / np.ptp(ends) * len(masses)
        below = np.clip(borders - np.arange(len(masses))[:, None], 0, 1)
        masses = np.tensordot(masses, np.diff(below), axes=(0, 0))
    return _as_image(masses)


def _pixels(
    shape: Sequence[int], box: ArrayLike | None, around: Floats
) -> tuple[tuple[int, ...], Floats, Floats]:
    """The pixels' counts, lowest corner and size, along x, y and z."""
    counts = np.atleast_1d(np.array(shape, dtype=object))[::-1]
    if not all(isinstance(count, int | np.integer) and count > 0 for count in counts):
        raise InputError(f"shape must be positive whole numbers, not {shown(shape)}")
    sides, axes = around[1] - around[0], len(counts)
    is_flat = sides <= 1e-14 * sides.max()
    if axes > len(sides) or not is_flat[axes:].all():
        raise InputError(f"shape {shown(shape)} does not fit a domain in {len(sides)}D")
    if box is None and is_flat[:axes].any():
        raise InputError("the mesh's bounding box is flat: give a box")
    ends = around[:, :axes] if box is None else np.reshape(checked_box(box, axes, "box"), (2, -1))
    pixel = (ends[1] - ends[0]) / counts.astype(int)
    if (abs(around[:, :axes] - ends[0]) > _FURTHEST * pixel).any():
        raise InputError(f"the pixels of the box {shown(box)} are too small for this domain")
    return tuple(map(int, counts)), ends[0], pixel


def _as_image(by_axis: Floats) -> Floats:
    return np.ascontiguousarray(np.flip(by_axis.T, axis=-2) if by_axis.ndim > 1 else by_axis)


@_kernel
def _deposit(cells: Floats, volumes: Floats, voxels: Floats) -> None:
    """Add to `voxels`. Each corner of `cells` is its position in pixels, and its density."""
    corners = cells.shape[1]
    pieces, fractions = np.zeros((MOST_PIECES_WAITING, corners, 4)), np.zeros(MOST_PIECES_WAITING)
    for cell in range(len(cells)):
        for corner in range(corners):
            for column in range(4):
                pieces[0, corner, column] = cells[cell, corner, column]
        fractions[0], top = volumes[cell], 0
        while top >= 0:
            x, y, z = box = box_of(pieces, top)
            mass = 0.0
            for corner in range(corners):
                mass += fractions[top] * pieces[top, corner, 3] / corners
            if mass == 0 or misses(voxels, box):
                top -= 1
            elif x[1] - x[0] == y[1] - y[0] == z[1] - z[0] == 1:
                voxels[x[0], y[0], z[0]] += mass
                top -= 1
            elif corners == 4 and x[1] - x[0] == y[1] - y[0] == 1:
                _fill_column(pieces[top], fractions[top], z, voxels[x[0], y[0]])
                top -= 1
            else:
                split(pieces, fractions, top, voxels, (x, y, (0, 1)) if corners == 4 else box)
                top += 1


@_kernel
def _fill_column(piece: Floats, volume: float, layers: tuple[int, int], column: Floats) -> None:
    """Cutting along z too would make many times the pieces, so a formula does that."""
    for a, b in ((0, 1), (2, 3), (0, 2), (1, 3), (1, 2)):  # sorts by height
        if piece[a, 2] > piece[b, 2]:
            for k in (2, 3):
                piece[a, k], piece[b, k] = piece[b, k], piece[a, k]
    z = piece[0, 2], piece[1, 2], piece[2, 2], piece[3, 2]
    f = piece[0, 3], piece[1, 3], piece[2, 3], piece[3, 3]
    below = 0.0 if layers[0] >= 0 else _mean_below(z, f, 0.0)
    for layer in range(max(layers[0], 0), min(layers[1], len(column))):
        upto = max(below, _mean_below(z, f, layer + 1.0 if layer + 1 < layers[1] else np.inf))
        column[layer] += volume * (upto - below)
        below = upto


@_kernel
def _mean_below(z: Four, f: Four, height: float) -> float:
    """The mean over a tetrahedron of f times the indicator of z < height. `z` ascends."""
    if height <= z[1]:
        return _tip(z, f, height)
    if height >= z[2]:
        return sum(f) / 4 - (_tip(z[::-1], f[::-1], height) if height < z[3] else 0.0)
    # A wedge of three tetrahedra, between the two lower corners and the four cut edges.
    a, b = (height - z[0]) / (z[2] - z[0]), (height - z[0]) / (z[3] - z[0])
    c, d = (height - z[1]) / (z[2] - z[1]), (height - z[1]) / (z[3] - z[1])
    at_a, at_b = f[0] + a * (f[2] - f[0]), f[0] + b * (f[3] - f[0])
    at_c, at_d = f[1] + c * (f[2] - f[1]), f[1] + d * (f[3] - f[1])
    return (
        a * b * (f[1] + at_a + at_b + f[0])
        + a * (1 - b) * d * (f[1] + at_a + at_b + at_d)
        + (1 - a) * c * d * (f[1] + at_a + at_c + at_d)
    ) / 4


@_kernel
def _tip(z: Four, f: Four, height: float) -> float:
    """As `_mean_below`, for the small tetrahedron that is cut off at the first corner."""
    rise = height - z[0]
    a, b, c = rise / (z[1] - z[0]), rise / (z[2] - z[0]), rise / (z[3] - z[0])
    return a * b * c * (f[0] + (a * (f[1] - f[0]) + b * (f[2] - f[0]) + c * (f[3] - f[0])) / 4)
