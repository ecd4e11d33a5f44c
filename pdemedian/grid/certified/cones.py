"""The cones of the two bounds, as stencils on the faces of a lattice."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pdemedian.support.arrays import Floats, Ints

Component = tuple[int, list[tuple[int, float]]]  # an axis, and each face's offset and weight


@dataclass(frozen=True, eq=False)
class Cones:
    """In the form that the kernels take."""

    terms: Ints
    weights: Floats
    kinds: Ints
    components: int

    @classmethod
    def of(cls, components: list[Component], kinds: Iterable[int]) -> "Cones":
        terms, weights = [], []
        for m, (axis, taps) in enumerate(components):
            even = taps + [(0, 0.0)] * (len(taps) % 2)
            for (first, one), (second, other) in zip(even[::2], even[1::2], strict=True):
                terms.append((m, axis, first, second))
                weights.append((one, other))
        return cls(np.array(terms), np.array(weights), np.array(list(kinds)), len(components))


def flow_cones(strides: Ints) -> Cones:
    """One for a cell. Its length is the root mean square of a flow that is linear along each axis.

    That is at least the mean of the flow's length.
    """
    jump = 1 / math.sqrt(12)
    means = [(axis, [(0, 0.5), (-stride, 0.5)]) for axis, stride in enumerate(strides)]
    jumps = [(axis, [(0, jump), (-stride, -jump)]) for axis, stride in enumerate(strides)]
    return Cones.of(means + jumps, [0])


def slope_cones(strides: Ints) -> Cones:
    """The Bernstein coefficients of a quadratic spline's gradient, which lies in their hull.

    The faces hold the differences of the spline's coefficients. Bit a of a cone's kind moves it
    from the cell's centre to the upper face along axis a. The spline is reflected at the walls, so
    a cone on a wall is a part of one inside, and is left out.
    """
    kinds, components = range(2 ** len(strides)), []
    for kind, axis in itertools.product(kinds, range(len(strides))):
        steps = [(0, stride) for k, stride in enumerate(strides) if k != axis and kind >> k & 1]
        steps += [] if kind >> axis & 1 else [(0, -strides[axis])]
        offsets = [sum(step) for step in itertools.product(*steps)]
        components.append((axis, [(offset, 1 / len(offsets)) for offset in offsets]))
    return Cones.of(components, kinds)
