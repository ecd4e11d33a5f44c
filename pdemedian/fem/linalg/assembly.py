"""Kernels that assemble a `System`, and eliminate the unknowns that one cone has to itself.

On those unknowns H is D = diag(pivots) + h λλᵀ. By Sherman and Morrison's formula,
D⁻¹ = diag(1/pivots) − γ (λ/pivots)(λ/pivots)ᵀ with γ = h / (1 + h Σ λ²/pivots).

Each kernel has one case, so that a run compiles only those that it meets.
"""

import numpy as np

from pdemedian.fem.linalg.gradient import Cones
from pdemedian.fem.linalg.jit import kernel
from pdemedian.fem.linalg.vectors import combined, dot, read, slope
from pdemedian.support.arrays import Floats, Ints

# For each cone and sample 1/pivot, then the rest of the pivot's row over it; for each cone γ,
# γ/h and Σ λ²/pivots.
Eliminated = tuple[Floats, Floats]

_ENTRIES_AT_ONCE = 50_000  # of the cones' matrices, so that they stay in the cache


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
    (count, k), (ratios, gammas) = cones[0].shape, eliminated
    batch = max(1, _ENTRIES_AT_ONCE // (len(weights) * k * k))
    matrices = np.empty((batch, len(weights), k, k))
    for first in range(0, count, batch):
        part, local = slice(first, first + batch), matrices[: count - first]
        _local_matrices(cones, first, tensors, weights, local)
        if len(gammas):
            _condense(local, weights, coupling[part], ratios[part], gammas[part])
        _add_matrices(
            cones[0][part], local, weights, ratios[part], gammas[part], *pattern, len(gammas), out
        )


@kernel
def _local_matrices(
    cones: Cones, first: int, tensors: Floats, weights: Floats, local: Floats
) -> None:
    zero, k, count = cones[3][0], len(cones[3]) + 1, len(weights)
    for n in range(len(local)):
        c, origin = first + n, zero
        for a in range(1, k):
            origin = combined(1.0, origin, -1.0, slope(cones, c, a - 1))
        for i in range(count):
            weight = weights[i] * cones[2][c]
            for a in range(k):
                flux = own = slope(cones, c, a - 1) if a else origin
                if len(tensors):
                    flux = zero
                    for j in range(len(zero)):
                        row = read(tensors, (c * count + i) * len(zero) + j, 0, zero)
                        flux = combined(1.0, flux, own[j], row)
                for b in range(a + 1):
                    other = slope(cones, c, b - 1) if b else origin
                    local[n, i, a, b] = local[n, i, b, a] = weight * dot(flux, other)


@kernel
def _condense(
    local: Floats, weights: Floats, coupling: Floats, ratios: Floats, gammas: Floats
) -> None:
    for c in range(len(local)):
        spread = 0.0
        for i in range(len(weights)):
            ratios[c, i, 0] = inverse = 1 / local[c, i, 0, 0]
            spread += weights[i] * weights[i] * inverse
            for a in range(1, local.shape[2]):
                ratios[c, i, a] = local[c, i, 0, a] * inverse
        kept = 1 / (1 + coupling[c] * spread)
        gammas[c, 0], gammas[c, 1], gammas[c, 2] = coupling[c] * kept, kept, spread


@kernel
def _add_matrices(
    stencil: Ints,
    local: Floats,
    weights: Floats,
    ratios: Floats,
    gammas: Floats,
    starts: Ints,
    columns: Ints,
    private: int,
    out: Floats,
) -> None:
    for c in range(len(local)):
        for a in range(private > 0, stencil.shape[1]):
            for b in range(private > 0, stencil.shape[1]):
                at, column = np.uint64(starts[stencil[c, a] - private]), stencil[c, b] - private
                while columns[at] != column:
                    at += np.uint64(1)
                for i in range(len(weights)):
                    if not private:
                        out[at, i, 0] += local[c, i, a, b]
                        continue
                    out[at, i, i] += local[c, i, a, b] - local[c, i, a, 0] * ratios[c, i, b]
                    pull = gammas[c, 0] * weights[i] * ratios[c, i, a]
                    for j in range(len(weights)):
                        out[at, i, j] += pull * weights[j] * ratios[c, j, b]


def eliminate(cones: Cones, weights: Floats, eliminated: Eliminated, values: Floats) -> None:
    """Move the private rows of right sides onto the shared rows."""
    if len(weights) > 1:
        return _eliminate(cones[0], weights, *eliminated, values)
    for column in values.T:
        _eliminate_one(cones[0], cones[3], *eliminated, column)


def substitute(cones: Cones, weights: Floats, eliminated: Eliminated, values: Floats) -> None:
    """Given the solutions on the shared rows, turn the private right sides into solutions."""
    if len(weights) > 1:
        return _substitute(cones[0], weights, *eliminated, values)
    for column in values.T:
        _substitute_one(cones[0], cones[3], *eliminated, column)


@kernel
def _eliminate_one(
    stencil: Ints, shared: tuple, ratios: Floats, gammas: Floats, values: Floats
) -> None:
    """The splitting's case. The length of `shared` is known when compiling."""
    for c in range(len(stencil)):
        moved = values[c] * gammas[c, 1]
        for a in range(1, len(shared) + 1):
            values[stencil[c, a]] -= ratios[c, 0, a] * moved


@kernel
def _substitute_one(
    stencil: Ints, shared: tuple, ratios: Floats, gammas: Floats, values: Floats
) -> None:
    for c in range(len(stencil)):
        free = ratios[c, 0, 0] * values[c]
        for a in range(1, len(shared) + 1):
            free -= ratios[c, 0, a] * values[stencil[c, a]]
        values[c] = free * gammas[c, 1]


@kernel
def _eliminate(
    stencil: Ints, weights: Floats, ratios: Floats, gammas: Floats, values: Floats
) -> None:
    for c in range(len(stencil)):
        pull = 0.0
        for i in range(len(weights)):
            pull += gammas[c, 0] * weights[i] * ratios[c, i, 0] * values[c, i]
        for i in range(len(weights)):
            moved = values[c, i] - pull * weights[i]
            for a in range(1, stencil.shape[1]):
                values[stencil[c, a], i] -= ratios[c, i, a] * moved


@kernel
def _substitute(
    stencil: Ints, weights: Floats, ratios: Floats, gammas: Floats, values: Floats
) -> None:
    for c in range(len(stencil)):
        mean = 0.0
        for i in range(len(weights)):
            free = ratios[c, i, 0] * values[c, i]
            for a in range(1, stencil.shape[1]):
                free -= ratios[c, i, a] * values[stencil[c, a], i]
            values[c, i] = free
            mean += weights[i] * free
        # h magnifies any error in Σλu, so a second pass removes the rounding of the first.
        wanted = mean * gammas[c, 1]
        for _ in range(2):
            excess, mean = (mean - wanted) / gammas[c, 2], 0.0
            for i in range(len(weights)):
                values[c, i] -= excess * weights[i] * ratios[c, i, 0]
                mean += weights[i] * values[c, i]
