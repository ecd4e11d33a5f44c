"""The passes over the cells that make up a Douglas–Rachford iteration.

Cells are numbered in C order. A flow is (d, n), and is zero where it would cross the far wall
of its axis, so a difference that wraps round to the previous line of cells reads a zero.
`slopes` (d, n) holds the coefficient of each forward difference, zero at those walls.
"""

from functools import partial

import numpy as np

from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.compiling import cached_jit

# Sums may be reordered, which lets them vectorise; infinities and NaN keep their meaning.
_kernel = partial(cached_jit, error_model="numpy", fastmath={"reassoc", "contract", "nsz"})


@_kernel
def shrink_factors(flow: Floats, threshold: float, costs: Floats, out: Floats) -> None:
    """The factors by which Shrink scales the flow in each cell."""
    for k in range(out.size):
        out[k] = 0.0
    for axis in range(len(flow)):
        component = flow[axis]
        for k in range(out.size):
            out[k] += component[k] * component[k]
    for k in range(out.size):
        own = threshold * costs[k]
        out[k] = 1.0 - own / max(np.sqrt(out[k]), own)


@_kernel
def reflected_defect(
    flow: Floats, factors: Floats, sample: Floats, median: Floats,
    scales: Floats, strides: Ints, out: Floats,
) -> None:  # fmt: skip
    """out = div(2 Shrink(flow) − flow) + sample − median."""
    for k in range(out.size):
        out[k] = sample[k] - median[k]
    for axis in range(len(flow)):
        component, scale, stride = flow[axis], scales[axis], strides[axis]
        for k in range(stride):
            out[k] += scale * (2 * factors[k] - 1) * component[k]
        target, here, factors_here = out[stride:], component[stride:], factors[stride:]
        for k in range(target.size):
            target[k] += scale * (
                (2 * factors_here[k] - 1) * here[k] - (2 * factors[k] - 1) * component[k]
            )


@_kernel
def relax_flow(
    flow: Floats, factors: Floats, multiplier: Floats,
    slopes: Floats, strides: Ints, relaxation: float,
) -> float:  # fmt: skip
    """Move the flow towards Shrink(flow) + ∇multiplier, and return the move's squared length."""
    total = 0.0
    for axis in range(len(flow)):
        component, slope, ahead = flow[axis], slopes[axis], multiplier[strides[axis] :]
        for k in range(ahead.size):
            move = (factors[k] - 1) * component[k] + slope[k] * (ahead[k] - multiplier[k])
            total += move * move
            component[k] += relaxation * move
    return total * relaxation**2


@_kernel
def simplex_level(values: Floats, guess: float) -> float:
    """The level s with Σ (values − s)₊ = 1, by Newton's method, which needs no sort.

    The sum is convex in s, so after one step the active set only shrinks, until it is exact.
    """
    level, previous = guess, values.size + 1
    first = True
    while True:
        total, count = 0.0, 0
        for k in range(values.size):
            above = values[k] > level
            total += values[k] if above else 0.0
            count += above
        if count == 0 and not first:
            return level
        level = (total - 1) / count if count else values.max() - 1
        if count >= previous:
            return level
        if not first:
            previous = count
        first = False


@_kernel
def steepest_slope(potential: Floats, slopes: Floats, strides: Ints) -> float:
    """max |∇potential|."""
    squares = np.zeros(potential.size)
    for axis in range(len(slopes)):
        slope, ahead = slopes[axis], potential[strides[axis] :]
        for k in range(ahead.size):
            squares[k] += (slope[k] * (ahead[k] - potential[k])) ** 2
    return np.sqrt(squares.max())
