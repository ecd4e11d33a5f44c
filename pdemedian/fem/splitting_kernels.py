"""The fused per-cell work of the splitting method."""

import math

from pdemedian.arrays import Floats, Ints
from pdemedian.fem.jit import combined, dot, inline, kernel, read, scaled, write
from pdemedian.fem.operators import add_outflow, cell_gradient


@inline
def _shrunk_length(length: float, step: float, weight: float, p: float) -> float:
    """The x with x + step (weight x)^(1/(p−1)) = length: the proximal map of the flow's cost."""
    if math.isinf(p):
        return max(0.0, length - step)
    # In a = |∇u| the equation is convex, so Newton's method falls to the root from above.
    a = min(length / step, (weight * length) ** (1 / (p - 1)))
    for _ in range(100):
        power = a ** (p - 2) / weight
        change = ((power + step) * a - length) / ((p - 1) * power + step)
        a -= change
        if change * p <= 1e-7 * a:
            break
    return max(0.0, length - step * a)


@kernel
def update_flows(
    cells: Ints,
    slopes: Floats,
    volumes: Floats,
    u: Floats,
    weights: Floats,
    p: float,
    step: float,
    relaxation: float,
    flows: Floats,
    outflow: Floats,
) -> None:
    """With σ⁺ = prox(σ + step ∇u): add ∫(2σ⁺ − σ)·∇φ to `outflow`, and relax σ towards σ⁺."""
    samples = u.shape[1]
    for cell in range(cells.shape[0]):
        for i in range(samples):
            old = read(flows, cell * samples + i, 0)
            pushed = combined(1.0, old, step, cell_gradient(cells, slopes, u, cell, i))
            length = math.sqrt(dot(pushed, pushed))
            kept = _shrunk_length(length, step, weights[i], p) / length if length > 0 else 0.0
            new = scaled(kept, pushed)
            add_outflow(
                cells, slopes, volumes[cell], combined(2.0, new, -1.0, old), cell, i, outflow
            )
            relaxed = combined(1 - relaxation, old, relaxation, new)
            # A dying flow would sink into the subnormal numbers, which are slow.
            if dot(relaxed, relaxed) < 1e-200:
                relaxed = (0.0, 0.0, 0.0)
            write(flows, cell * samples + i, 0, relaxed)


@kernel
def propose_flattening(
    cells: Ints, slopes: Floats, u: Floats, cap: float, changes: Floats, votes: Floats
) -> None:
    """Let each cell steeper than `cap` vote, by its excess, for the least change that cures it."""
    corners = cells.shape[1]
    for cell in range(cells.shape[0]):
        for i in range(u.shape[1]):
            gradient = cell_gradient(cells, slopes, u, cell, i)
            if dot(gradient, gradient) <= cap * cap:
                continue
            length = math.sqrt(dot(gradient, gradient))
            excess, norm = length - cap, 0.0
            for corner in range(corners):
                norm += dot(gradient, read(slopes, cell * corners + corner, 0)) ** 2
            for corner in range(corners):
                leverage = dot(gradient, read(slopes, cell * corners + corner, 0))
                changes[cells[cell, corner], i] -= excess**2 * length * leverage / norm
                votes[cells[cell, corner], i] += excess
