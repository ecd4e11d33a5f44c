"""The P1 gradient and its adjoint on one rank's cells, for all samples at once.

`slopes` holds the gradient of each corner's hat function, one row per corner of each cell.
Cell fields have one row per sample of each cell, and node fields one column per sample.
"""

import math

from pdemedian.arrays import Floats, Ints
from pdemedian.fem.jit import Vector, combined, dot, inline, kernel, read, write


@inline
def cell_gradient(cells: Ints, slopes: Floats, u: Floats, cell: int, sample: int) -> Vector:
    corners = cells.shape[1]
    origin = u[cells[cell, 0], sample]  # differences keep a large constant out of the rounding
    total = (0.0, 0.0, 0.0)
    for corner in range(1, corners):
        rise = u[cells[cell, corner], sample] - origin
        total = combined(1.0, total, rise, read(slopes, cell * corners + corner, 0))
    return total


@inline
def add_outflow(
    cells: Ints, slopes: Floats, volume: float, flow: Vector, cell: int, sample: int, out: Floats
) -> None:
    corners = cells.shape[1]
    for corner in range(corners):
        slope = read(slopes, cell * corners + corner, 0)
        out[cells[cell, corner], sample] += volume * dot(flow, slope)


@kernel
def gradient(cells: Ints, slopes: Floats, u: Floats, out: Floats) -> None:
    samples = u.shape[1]
    for cell in range(cells.shape[0]):
        for i in range(samples):
            write(out, cell * samples + i, 0, cell_gradient(cells, slopes, u, cell, i))


@kernel
def gradient_lengths(cells: Ints, slopes: Floats, u: Floats, out: Floats) -> None:
    for cell in range(cells.shape[0]):
        for i in range(u.shape[1]):
            slope = cell_gradient(cells, slopes, u, cell, i)
            out[cell, i] = math.sqrt(dot(slope, slope))


@kernel
def weak_divergence(
    cells: Ints, slopes: Floats, volumes: Floats, flows: Floats, out: Floats
) -> None:
    """Add ∫σ_i·∇φ_k to `out[k, i]`."""
    samples = out.shape[1]
    for cell in range(cells.shape[0]):
        for i in range(samples):
            flow = read(flows, cell * samples + i, 0)
            add_outflow(cells, slopes, volumes[cell], flow, cell, i, out)


@kernel
def lengths(vectors: Floats, out: Floats) -> None:
    for row in range(vectors.shape[0]):
        vector = read(vectors, row, 0)
        out[row] = math.sqrt(dot(vector, vector))
