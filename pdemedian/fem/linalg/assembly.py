"""Kernels that assemble a `System`, and eliminate the unknowns that one cone has to itself.

On those unknowns H is D = diag(pivots) + h λλᵀ. By Sherman and Morrison's formula,
D⁻¹ = diag(1/pivots) − γ (λ/pivots)(λ/pivots)ᵀ with γ = h / (1 + h Σ λ²/pivots).
"""

import numpy as np

from pdemedian.fem.linalg.gradient import Cones, slope
from pdemedian.fem.linalg.jit import kernel
from pdemedian.fem.linalg.vectors import dot, read, write
from pdemedian.support.arrays import Floats, Ints

# For each cone and sample 1/pivot, then the rest of the pivot's row over it; for each cone γ,
# γ/h and Σ λ²/pivots.
Eliminated = tuple[Floats, Floats]


@kernel
def add_stiffness(
    cones: Cones,
    tensors: Floats,
    weights: Floats,
    coupling: Floats,
    pattern: tuple[Ints, Ints],
    out: Floats,
    eliminated: Eliminated,
) -> None:
    """Add to `out` (entries, N, N or 1) the stiffness, or its Schur complement in H."""
    stencil, k, count = cones[0], len(cones[3]) + 1, len(weights)
    (ratios, gammas), (starts, columns) = eliminated, pattern
    private, zero = len(gammas), cones[3][0]
    slopes, flux, local = (
        np.empty((k, len(zero))),
        np.empty((1, len(zero))),
        np.empty((count, k, k)),
    )
    for c in range(len(stencil)):
        for j in range(len(zero)):
            slopes[0, j] = 0.0
        for a in range(1, k):
            write(slopes, a, 0, slope(cones, c, a - 1))
            for j in range(len(zero)):
                slopes[0, j] -= slopes[a, j]
        for i in range(count):
            for a in range(k):
                for j in range(len(zero)):
                    flux[0, j] = slopes[a, j]
                    if tensors.size:
                        row = read(tensors, (c * count + i) * len(zero) + j, 0, zero)
                        flux[0, j] = dot(row, read(slopes, a, 0, zero))
                for b in range(a + 1):
                    entry = dot(read(flux, 0, 0, zero), read(slopes, b, 0, zero))
                    local[i, a, b] = local[i, b, a] = weights[i] * cones[2][c] * entry
        if private:
            spread = 0.0
            for i in range(count):
                ratios[c, i, 0] = 1 / local[i, 0, 0]
                spread += weights[i] ** 2 * ratios[c, i, 0]
                for a in range(1, k):
                    ratios[c, i, a] = local[i, 0, a] * ratios[c, i, 0]
            kept = 1 / (1 + coupling[c] * spread)
            write(gammas, c, 0, (coupling[c] * kept, kept, spread))
        for a in range(private > 0, k):
            for b in range(private > 0, k):
                at = starts[stencil[c, a] - private]
                while columns[at] != stencil[c, b] - private:
                    at += 1
                for i in range(count):
                    if not private:
                        out[at, i, 0] += local[i, a, b]
                        continue
                    out[at, i, i] += local[i, a, b] - local[i, a, 0] * ratios[c, i, b]
                    pull = gammas[c, 0] * weights[i] * ratios[c, i, a]
                    for j in range(count):
                        out[at, i, j] += pull * weights[j] * ratios[c, j, b]


@kernel
def eliminate(cones: Cones, weights: Floats, eliminated: Eliminated, values: Floats) -> None:
    """Move the private rows of right sides onto the shared rows."""
    if len(weights) == 1:  # the splitting's case, which is worth a loop of its own
        for column in range(values.shape[1]):
            for c in range(len(cones[0])):
                moved = values[c, column] * eliminated[1][c, 1]
                for a in range(1, len(cones[3]) + 1):
                    values[cones[0][c, a], column] -= eliminated[0][c, 0, a] * moved
        return
    for c in range(len(cones[0])):
        pull = 0.0
        for i in range(len(weights)):
            pull += eliminated[1][c, 0] * weights[i] * eliminated[0][c, i, 0] * values[c, i]
        for i in range(len(weights)):
            moved = values[c, i] - pull * weights[i]
            for a in range(1, len(cones[3]) + 1):
                values[cones[0][c, a], i] -= eliminated[0][c, i, a] * moved


@kernel
def substitute(cones: Cones, weights: Floats, eliminated: Eliminated, values: Floats) -> None:
    """Given the solutions on the shared rows, turn the private right sides into solutions."""
    ratios = eliminated[0]
    if len(weights) == 1:
        for column in range(values.shape[1]):
            for c in range(len(cones[0])):
                free = ratios[c, 0, 0] * values[c, column]
                for a in range(1, len(cones[3]) + 1):
                    free -= ratios[c, 0, a] * values[cones[0][c, a], column]
                values[c, column] = free * eliminated[1][c, 1]
        return
    for c in range(len(cones[0])):
        mean = 0.0
        for i in range(len(weights)):
            free = ratios[c, i, 0] * values[c, i]
            for a in range(1, len(cones[3]) + 1):
                free -= ratios[c, i, a] * values[cones[0][c, a], i]
            values[c, i] = free
            mean += weights[i] * free
        # h magnifies any error in Σλu, so a second pass removes the rounding of the first.
        wanted = mean * eliminated[1][c, 1]
        for _ in range(2):
            excess, mean = (mean - wanted) / eliminated[1][c, 2], 0.0
            for i in range(len(weights)):
                values[c, i] -= excess * weights[i] * ratios[c, i, 0]
                mean += weights[i] * values[c, i]
