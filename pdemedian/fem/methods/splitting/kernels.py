"""The fused work of the splitting method on each cone."""

import math

import numpy as np

from pdemedian.fem.energy import shrink
from pdemedian.fem.linalg.gradient import Cones, add_outflow, gradient_at, slope
from pdemedian.fem.linalg.jit import inline, kernel
from pdemedian.fem.linalg.vectors import combined, dot, read, scaled, write
from pdemedian.support.arrays import Floats, Ints

# The compliances and p; the step and, at p = ∞, any factors of it by cone; the relaxation, t and μ.
Map = tuple[tuple[Floats, float], float, Floats, float, float, Floats]

_ROWS_AT_ONCE = 512  # few enough to stay in the cache between the passes


@kernel
def update_flows(cones: Cones, u: Floats, setting: Map, flows: Floats, outflow: Floats) -> None:
    """With z⁺ = prox(z + step G u): add Gᵀw(2z⁺ − z) to `outflow`, and relax z towards z⁺.

    If t > 0 the map is smoothed, and `mu` is updated. It has a pass of its own, which vectorises.
    """
    samples, zero, (law, step, scales, relaxation, t, mu) = u.shape[1], cones[3][0], setting
    batch = max(1, _ROWS_AT_ONCE // samples)
    pushed, kept = np.empty((batch * samples, len(zero))), np.empty(batch * samples)
    for first in range(0, len(cones[0]), batch):
        count = min(batch, len(cones[0]) - first)
        for c in range(first, first + count):
            inverse = 1 / scales[np.uint64(c)] if scales.size else 1.0
            for i in range(samples):
                old, k = read(flows, c * samples + i, 0, zero), np.uint64((c - first) * samples + i)
                vector = combined(inverse, old, step, gradient_at(cones, np.uint64(c), u, i))
                write(pushed, k, 0, vector)
                kept[k] = dot(vector, vector)
        if t > 0:
            _smooth(kept[: count * samples], mu[first * samples :], *law, step, t)
        else:
            shrink(kept[: count * samples], *law, step)
        for c in range(first, first + count):
            scale = scales[np.uint64(c)] if scales.size else 1.0
            for i in range(samples):
                row, k = c * samples + i, np.uint64((c - first) * samples + i)
                old = read(flows, row, 0, zero)
                new = scaled(scale * kept[k], read(pushed, k, 0, zero))
                reflected = combined(2.0, new, -1.0, old)
                add_outflow(cones, np.uint64(c), cones[2][np.uint64(c)], reflected, i, outflow)
                relaxed = combined(1 - relaxation, old, relaxation, new)
                # A dying flow is stopped before it is subnormal.
                write(flows, row, 0, scaled(dot(relaxed, relaxed) > 1e-180, relaxed))


@kernel
def _smooth(kept: Floats, mu: Floats, weights: Floats, p: float, step: float, t: float) -> None:
    """As `shrink`, but split (μ − step a, σ + step ∇u) into z − step s with s∘z = (t, 0)."""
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
def split_defect(
    loads: Floats, outflow: Floats, taken: Floats, weights: Floats, others: Ints, out: Floats
) -> None:
    """Into the rows of `out`: each of the `others`' defects less their weighted mean, and that.

    `taken` is the median's mass at the sites. `outflow` is left at zero.
    """
    for k in range(len(loads)):
        mean = 0.0
        for i in range(len(weights)):
            mean += weights[i] * (loads[k, i] - outflow[k, i])
        for j in range(len(others)):
            out[j, k] = loads[k, others[j]] - outflow[k, others[j]] - mean
        out[len(others), k] = mean - taken[k] if k < len(taken) else mean
        for i in range(len(weights)):
            outflow[k, i] = 0.0


@kernel
def add_changes(
    parts: Floats, weights: Floats, others: Ints, heaviest: int, factor: float, u: Floats
) -> None:
    """The way back from `split_defect`'s rows."""
    for k in range(len(u)):
        mean, rest = factor * parts[len(others), k], 0.0
        for j in range(len(others)):
            u[k, others[j]] += factor * parts[j, k] + mean
            rest += weights[others[j]] * parts[j, k]
        u[k, heaviest] += mean - factor / weights[heaviest] * rest


@kernel
def propose_flattening(cones: Cones, u: Floats, cap: float, changes: Floats, votes: Floats) -> None:
    """Let each cone steeper than `cap` vote, by its excess, for the least change that cures it."""
    for c in range(len(cones[0])):
        for i in range(u.shape[1]):
            gradient = gradient_at(cones, c, u, i)
            if dot(gradient, gradient) <= cap * cap:
                continue
            length = math.sqrt(dot(gradient, gradient))
            excess, norm, total = length - cap, 0.0, 0.0
            for j in range(len(cones[3])):
                share = dot(gradient, slope(cones, c, j))
                norm, total = norm + share**2, total + share
            add_outflow(cones, c, -(excess**2) * length / (norm + total**2), gradient, i, changes)
            for j in range(len(cones[3]) + 1):
                votes[cones[0][c, j], i] += excess
