"""The passes over the cells that make up a step. They release the GIL, and take either precision.

A row of an array holds all fields one after another, each with its cells in C order, between two
margins of zeros. A face has the index of the cell below it. Bit a of `walls` marks the cells at the
far end of axis a. Their faces hold zero, so a stencil that wraps round to another line reads zero.

Each kernel works on some `blocks`, whose rows are (field, first cell, count, index in a row).
A cone's components are sums of terms. A term is a row (component, axis, offset, offset) of `terms`,
with a row of two `weights`: it takes two faces of one axis.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.compiling import cached_jit

BLOCK = 1024  # cells; the components of a cone then stay in the processor's first cache

# Unsigned indices need no test for a negative one, which would stop loops from vectorising.
_index = np.uint64

F = TypeVar("F", bound=Callable[..., Any])


def _kernel(function: F) -> F:
    flags = {"reassoc", "contract", "nsz"}
    return cached_jit(function, error_model="numpy", fastmath=flags, nogil=True)


@_kernel
def _cone_components(
    faces: Floats, terms: Ints, weights: Floats, at: int, count: int, out: Floats
) -> None:
    for t in range(len(terms)):
        component, axis = terms[t, 0], terms[t, 1]
        first, second = _index(at + terms[t, 2]), _index(at + terms[t, 3])
        one, other = weights[t, 0], weights[t, 1]
        if t > 0 and terms[t - 1, 0] == component:
            for k in range(_index(count)):
                out[component, k] += one * faces[axis, first + k] + other * faces[axis, second + k]
        else:
            for k in range(_index(count)):
                out[component, k] = one * faces[axis, first + k] + other * faces[axis, second + k]


@_kernel
def _largest(values: Floats, count: int) -> float:
    """By folding in half, which vectorises where a running maximum does not."""
    left = _index(count)
    while left > 1:
        half = left // _index(2)
        left -= half
        for k in range(half):
            values[k] = max(values[k], values[left + k])
    return values[0]


@_kernel
def measure_cones(
    blocks: Ints, faces: Floats, walls: Ints, terms: Ints, weights: Floats, kinds: Ints,
    work: Floats, sums: Floats, largest: Floats,
) -> None:  # fmt: skip
    """For each block, the sum and the largest of its cones' lengths.

    A cone of kind c does not exist in the cells whose `walls` share a bit with c.
    """
    squares, width = work[-1], (len(work) - 1) // len(kinds)
    zero = work.dtype.type(0)
    for b in range(len(blocks)):
        cell, count, at = _index(blocks[b, 1]), _index(blocks[b, 2]), blocks[b, 3]
        _cone_components(faces, terms, weights, at, blocks[b, 2], work)
        place = blocks[b, 0], blocks[b, 1] // BLOCK
        sums[place] = largest[place] = 0
        for c in range(len(kinds)):
            for k in range(count):
                squares[k] = zero
            for m in range(c * width, (c + 1) * width):
                for k in range(count):
                    squares[k] += work[m, k] * work[m, k]
            kind, total = np.uint8(kinds[c]), zero
            for k in range(count):
                squares[k] = zero if np.uint8(walls[cell + k] & kind) else np.sqrt(squares[k])
                total += squares[k]
            sums[place] += total
            largest[place] = max(largest[place], _largest(squares, blocks[b, 2]))


@_kernel
def step_cones(
    blocks: Ints, faces: Floats, walls: Ints, terms: Ints, weights: Floats, kinds: Ints,
    work: Floats, duals: Floats, gains: Floats, shrinks: bool, relaxation: float,
) -> None:  # fmt: skip
    """Add the cones of gain × `faces` to their `duals`.

    Each is then projected on the unit ball or, if it `shrinks`, shortened by the gain.
    """
    factors, width = work[-1], (len(work) - 1) // len(kinds)
    real = work.dtype.type
    zero, one, share = real(0), real(1), real(relaxation)
    for b in range(len(blocks)):
        cell, count, at = _index(blocks[b, 1]), _index(blocks[b, 2]), _index(blocks[b, 3])
        gain = real(gains[blocks[b, 0]])
        radius, base, sign = (gain, one, -one) if shrinks else (one, zero, one)
        _cone_components(faces, terms, weights, blocks[b, 3], blocks[b, 2], work)
        for c in range(len(kinds)):
            for k in range(count):
                factors[k] = zero
            for m in range(c * width, (c + 1) * width):
                for k in range(count):
                    work[m, k] = value = duals[m, at + k] + gain * work[m, k]
                    factors[k] += value * value
            kind = np.uint8(kinds[c])
            for k in range(count):
                factor = base + sign * radius / max(np.sqrt(factors[k]), radius)
                factors[k] = zero if np.uint8(walls[cell + k] & kind) else factor
            for m in range(c * width, (c + 1) * width):
                for k in range(count):
                    duals[m, at + k] += share * (factors[k] * work[m, k] - duals[m, at + k])


@_kernel
def gather_cones(
    blocks: Ints, duals: Floats, walls: Ints, terms: Ints, weights: Floats, gains: Floats,
    keep: float, faces: Floats, out: Floats,
) -> None:  # fmt: skip
    """out = keep × faces + gain × (the adjoint of the cones, applied to `duals`)."""
    real = out.dtype.type
    zero, kept = real(0), real(keep)
    for b in range(len(blocks)):
        cell, count, at = _index(blocks[b, 1]), _index(blocks[b, 2]), _index(blocks[b, 3])
        gain = real(gains[blocks[b, 0]])
        for axis in range(len(out)):
            for k in range(count):
                out[axis, at + k] = kept * faces[axis, at + k]
        for t in range(len(terms)):
            m, axis = terms[t, 0], terms[t, 1]
            first, second = _index(blocks[b, 3] - terms[t, 2]), _index(blocks[b, 3] - terms[t, 3])
            one, other = gain * weights[t, 0], gain * weights[t, 1]
            for k in range(count):
                out[axis, at + k] += one * duals[m, first + k] + other * duals[m, second + k]
        for axis in range(len(out)):
            bit = np.uint8(1 << axis)
            for k in range(count):
                out[axis, at + k] = zero if np.uint8(walls[cell + k] & bit) else out[axis, at + k]


@_kernel
def find_defect(
    blocks: Ints, faces: Floats, strides: Ints, scales: Floats, loads: Floats, median: Floats,
    out: Floats,
) -> None:  # fmt: skip
    """out = div faces + loads − median. `median` is one field, with no margins."""
    for b in range(len(blocks)):
        cell, count, at = _index(blocks[b, 1]), _index(blocks[b, 2]), _index(blocks[b, 3])
        for k in range(count):
            out[at + k] = loads[at + k] - median[cell + k]
        for axis in range(len(faces)):
            below, scale = _index(blocks[b, 3] - strides[axis]), scales[axis]
            for k in range(count):
                out[at + k] += scale * (faces[axis, at + k] - faces[axis, below + k])


@_kernel
def add_gradient(
    blocks: Ints, potential: Floats, walls: Ints, strides: Ints, scales: Floats, faces: Floats
) -> None:
    for b in range(len(blocks)):
        cell, count, at = _index(blocks[b, 1]), _index(blocks[b, 2]), _index(blocks[b, 3])
        for axis in range(len(faces)):
            above, bit = _index(blocks[b, 3] + strides[axis]), np.uint8(1 << axis)
            for k in range(count):
                slope = scales[axis] * (potential[above + k] - potential[at + k])
                faces[axis, at + k] += 0.0 if np.uint8(walls[cell + k] & bit) else slope


@_kernel
def move_faces(
    blocks: Ints, potential: Floats, walls: Ints, strides: Ints, scales: Floats, gains: Floats,
    keep: float, relaxation: float, faces: Floats, trial: Floats,
) -> None:  # fmt: skip
    """With move = gain ∇potential + keep (trial − faces), relax `faces`, and reflect `trial`."""
    real = faces.dtype.type
    zero, kept, share = real(0), real(keep), real(relaxation)
    for b in range(len(blocks)):
        cell, count, at = _index(blocks[b, 1]), _index(blocks[b, 2]), _index(blocks[b, 3])
        for axis in range(len(faces)):
            above, bit = _index(blocks[b, 3] + strides[axis]), np.uint8(1 << axis)
            scale = real(gains[blocks[b, 0]] * scales[axis])
            for k in range(count):
                face, slope = faces[axis, at + k], potential[above + k] - potential[at + k]
                move = zero if np.uint8(walls[cell + k] & bit) else scale * slope
                move += kept * (trial[axis, at + k] - face)
                faces[axis, at + k], trial[axis, at + k] = face + share * move, face + move + move


@_kernel
def step_median(
    blocks: Ints, potentials: Floats, shifts: Floats, size: int, keep: float, relaxation: float,
    level: Floats, dual: Floats, out: Floats,
) -> None:  # fmt: skip
    """The same step for a `level` whose sign is constrained, and its `dual`. `out` is the median.

    With `keep` 1 the level is the median, and with 0 it is Σ λ u, and the median is its dual.
    """
    real = level.dtype.type
    zero, kept, share, sign = real(0), real(keep), real(relaxation), real(1 - 2 * keep)
    for b in range(len(blocks)):
        cell, count = _index(blocks[b, 1]), _index(blocks[b, 2])
        for k in range(cell, cell + count):
            out[k] = kept * dual[k]
        for i in range(len(shifts)):
            at, shift = _index(blocks[b, 3] + i * size), shifts[i]
            for k in range(count):
                out[cell + k] += shift * potentials[at + k]
        for k in range(cell, cell + count):
            move, old = out[k], dual[k]
            dual[k] = new = old + share * (max(old + sign * (level[k] + move + move), zero) - old)
            level[k] += share * move
            out[k] = new + kept * level[k]


@_kernel
def resample_axis(
    values: Floats, starts: Ints, sources: Ints, weights: Floats, first: int, last: int, out: Floats
) -> None:
    """Apply a sparse matrix, by rows, along the middle axis of three.

    `first` and `last` choose among the lines of `out`, counted through its first two axes.
    """
    rows = out.shape[1]
    for i in range(first // rows, -(-last // rows)):
        for j in range(_index(max(first - i * rows, 0)), _index(min(last - i * rows, rows))):
            entries = range(_index(starts[j]), _index(starts[j + _index(1)]))
            if out.shape[2] == 1:
                total = 0.0
                for entry in entries:
                    total += weights[entry] * values[i, _index(sources[entry]), 0]
                out[i, j, 0] = total
                continue
            for k in range(out.shape[2]):
                out[i, j, k] = 0
            for entry in entries:
                source, weight = _index(sources[entry]), out.dtype.type(weights[entry])
                for k in range(out.shape[2]):
                    out[i, j, k] += weight * values[i, source, k]


@_kernel
def accumulate_axis(values: Floats, out: Floats) -> None:
    """Sum along the middle axis of three. NumPy's cumsum is ten times slower across rows."""
    for line in range(len(values)):
        for k in range(values.shape[2]):
            out[line, 0, k] = values[line, 0, k]
        for j in range(1, values.shape[1]):
            for k in range(values.shape[2]):
                out[line, j, k] = out[line, j - 1, k] + values[line, j, k]
