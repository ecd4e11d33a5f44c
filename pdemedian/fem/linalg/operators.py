"""The P1 gradient and its adjoint on one rank's cells, for all samples at once.

`slopes` holds the gradient of each corner's hat function, one row per corner of each cell.
Cell fields have one row per sample of each cell, and node fields one column per sample.
"""

import math

import numpy as np

from pdemedian.fem.linalg.jit import Vector, combined, dot, inline, kernel, read, write
from pdemedian.support.arrays import Floats, Ints

# The number of corners, their nodes, and the slopes of all but the first; padded to a tetrahedron.
Simplex = tuple[int, tuple[int, int, int, int], tuple[Vector, Vector, Vector]]


@inline
def simplex(cells: Ints, slopes: Floats, cell: int) -> Simplex:
    """A cell's data, loaded once for all samples. Unsigned indices skip Numba's wraparound."""
    corners, none = cells.shape[1], (0.0, 0.0, 0.0)
    nodes = (
        np.uint64(cells[cell, 0]),
        np.uint64(cells[cell, 1]),
        np.uint64(cells[cell, 2 if corners > 2 else 0]),
        np.uint64(cells[cell, 3 if corners > 3 else 0]),
    )
    hats = (
        read(slopes, cell * corners + 1, 0),
        read(slopes, cell * corners + 2, 0) if corners > 2 else none,
        read(slopes, cell * corners + 3, 0) if corners > 3 else none,
    )
    return corners, nodes, hats  # type: ignore[return-value]


@inline
def cell_gradient(cell: Simplex, u: Floats, sample: int) -> Vector:
    _, nodes, hats = cell
    origin = u[nodes[0], sample]  # differences keep a large constant out of the rounding
    total = combined(u[nodes[1], sample] - origin, hats[0], u[nodes[2], sample] - origin, hats[1])
    return combined(1.0, total, u[nodes[3], sample] - origin, hats[2])


@inline
def add_outflow(cell: Simplex, volume: float, flow: Vector, sample: int, out: Floats) -> None:
    corners, nodes, hats = cell
    first, second, third = dot(flow, hats[0]), dot(flow, hats[1]), dot(flow, hats[2])
    out[nodes[0], sample] -= volume * (first + second + third)
    out[nodes[1], sample] += volume * first
    if corners > 2:
        out[nodes[2], sample] += volume * second
    if corners > 3:
        out[nodes[3], sample] += volume * third


@kernel
def gradient(cells: Ints, slopes: Floats, u: Floats, out: Floats) -> None:
    samples = u.shape[1]
    for c in range(cells.shape[0]):
        cell = simplex(cells, slopes, c)
        for i in range(samples):
            write(out, c * samples + i, 0, cell_gradient(cell, u, i))


@kernel
def gradient_lengths(cells: Ints, slopes: Floats, u: Floats, out: Floats) -> None:
    for c in range(cells.shape[0]):
        cell = simplex(cells, slopes, c)
        for i in range(u.shape[1]):
            slope = cell_gradient(cell, u, i)
            out[c, i] = math.sqrt(dot(slope, slope))


@kernel
def weak_divergence(
    cells: Ints, slopes: Floats, volumes: Floats, flows: Floats, out: Floats
) -> None:
    """Add ∫σ_i·∇φ_k to `out[k, i]`."""
    samples = out.shape[1]
    for c in range(cells.shape[0]):
        cell = simplex(cells, slopes, c)
        for i in range(samples):
            add_outflow(cell, volumes[c], read(flows, c * samples + i, 0), i, out)


@kernel
def lengths(vectors: Floats, out: Floats) -> None:
    for row in range(vectors.shape[0]):
        vector = read(vectors, row, 0)
        out[row] = math.sqrt(dot(vector, vector))
