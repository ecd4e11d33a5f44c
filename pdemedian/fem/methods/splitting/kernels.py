"""The fused per-cell work of the splitting method."""

import math

import numpy as np

from pdemedian.fem.linalg.jit import combined, dot, inline, kernel, read, scaled, write
from pdemedian.fem.linalg.operators import add_outflow, cell_gradient, simplex
from pdemedian.support.arrays import Floats, Ints

_ROWS_AT_ONCE = 512  # few enough to stay in the cache between the passes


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
    t: float,
    mu: Floats,
    flows: Floats,
    outflow: Floats,
) -> None:
    """With σ⁺ = prox(σ + step ∇u): add ∫(2σ⁺ − σ)·∇φ to `outflow`, and relax σ towards σ⁺.

    If t > 0 the map is smoothed, and `mu` is updated. It has a pass of its own, which vectorises.
    """
    samples = u.shape[1]
    batch = max(1, _ROWS_AT_ONCE // samples)
    pushed, kept = np.empty((3, batch * samples)), np.empty(batch * samples)
    for first in range(0, cells.shape[0], batch):
        count = min(batch, cells.shape[0] - first)
        for c in range(count):
            cell = simplex(cells, slopes, first + c)
            for i in range(samples):
                old, k = read(flows, (first + c) * samples + i, 0), np.uint64(c * samples + i)
                vector = combined(1.0, old, step, cell_gradient(cell, u, i))
                pushed[0, k], pushed[1, k], pushed[2, k] = vector
                kept[k] = dot(vector, vector)
        if t > 0:
            _smooth(kept[: count * samples], mu[first * samples :], weights, p, step, t)
        else:
            _shrink(kept[: count * samples], weights, p, step)
        for c in range(count):
            cell, volume = simplex(cells, slopes, first + c), volumes[first + c]
            for i in range(samples):
                row, k = (first + c) * samples + i, np.uint64(c * samples + i)
                old = read(flows, row, 0)
                new = scaled(kept[k], (pushed[0, k], pushed[1, k], pushed[2, k]))
                add_outflow(cell, volume, combined(2.0, new, -1.0, old), i, outflow)
                # Adding and taking away a tiny number stops a dying flow before it is subnormal.
                x, y, z = combined(1 - relaxation, old, relaxation, new)
                write(flows, row, 0, (x + 1e-80 - 1e-80, y + 1e-80 - 1e-80, z + 1e-80 - 1e-80))


@kernel
def _shrink(kept: Floats, weights: Floats, p: float, step: float) -> None:
    """Turn each squared length ℓ² into x/ℓ, where x + step (λx)^(1/(p−1)) = ℓ."""
    if math.isinf(p):
        for k in range(kept.size):
            kept[k] = 1 - step / max(math.sqrt(kept[k]), step)
        return
    for k in range(kept.size):
        length, weight = math.sqrt(kept[k]) + 1e-300, weights[k % weights.size]
        # In a = |∇u| the equation is convex, so Newton's method falls to the root from above.
        a = min(length / step, (weight * length) ** (1 / (p - 1)))
        for _ in range(100):
            power = a ** (p - 2) / weight
            change = ((power + step) * a - length) / ((p - 1) * power + step)
            a -= change
            if change * p <= 1e-7 * a:
                break
        kept[k] = max(0.0, 1 - step * a / length)


@kernel
def _smooth(kept: Floats, mu: Floats, weights: Floats, p: float, step: float, t: float) -> None:
    """As `_shrink`, but split (μ − step a, σ + step ∇u) into z − step s with s∘z = (t, 0)."""
    head = np.full(kept.size, step)
    if not math.isinf(p):
        for k in range(kept.size):
            head[k] *= (weights[k % weights.size] * mu[k]) ** (1 / (p - 1))
    for k in range(kept.size):
        length, x = math.sqrt(kept[k]) + 1e-300, mu[k] - head[k]
        large, large_slope = _smooth_ramp(x + length, step * t)
        small, small_slope = _smooth_ramp(x - length, step * t)
        kept[k] = (large - small) / (2 * length)
        # One Newton step towards the μ that the split gives back.
        slope = 1 - (large_slope + small_slope) / 2 * (1 - head[k] / ((p - 1) * mu[k]))
        mu[k] = max(mu[k] + ((large + small) / 2 - mu[k]) / slope, mu[k] / 10)


@inline
def _smooth_ramp(x: float, product: float) -> tuple[float, float]:
    """The positive root z of z (z − x) = product, and its derivative in x."""
    root = math.sqrt(x * x + 4 * product)
    larger = (root + abs(x)) / 2
    value = larger if x > 0 else product / larger
    return value, value / root


@kernel
def propose_flattening(
    cells: Ints, slopes: Floats, u: Floats, cap: float, changes: Floats, votes: Floats
) -> None:
    """Let each cell steeper than `cap` vote, by its excess, for the least change that cures it."""
    corners = cells.shape[1]
    for c in range(cells.shape[0]):
        cell = simplex(cells, slopes, c)
        for i in range(u.shape[1]):
            gradient = cell_gradient(cell, u, i)
            if dot(gradient, gradient) <= cap * cap:
                continue
            length = math.sqrt(dot(gradient, gradient))
            excess, norm = length - cap, 0.0
            for corner in range(corners):
                norm += dot(gradient, read(slopes, c * corners + corner, 0)) ** 2
            add_outflow(cell, -(excess**2) * length / norm, gradient, i, changes)
            for corner in range(corners):
                votes[cells[c, corner], i] += excess
