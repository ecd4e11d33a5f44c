"""Forward differences with no flux through the walls, and their elliptic systems."""

import math

import numpy as np

from pdemedian.grid.poisson import Poisson
from pdemedian.support.arrays import Floats


class Differences:
    """The paper's ∇ and div on flattened cells, with the shortest side of a cell as unit length.

    A flow σ costs `price` Σ `costs` |σ|. The `costs` (n) have geometric mean 1, so that the steps
    do not depend on their unit.
    """

    def __init__(
        self, shape: tuple[int, ...], spacing: Floats, costs: Floats | None = None
    ) -> None:
        self.shape = shape
        self.size = math.prod(shape)
        self.unit = float(min(spacing))
        costs = np.ones(self.size) if costs is None else costs
        self.typical_cost = float(np.exp(np.log(costs).mean()))
        self.costs, self.price = costs / self.typical_cost, self.unit * self.typical_cost
        self.scales = self.unit / np.asarray(spacing, dtype=float)
        self.diameter = float(np.linalg.norm(np.array(shape) / self.scales))
        self.strides = np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))])
        slopes = np.empty((len(shape), *shape))
        for axis, scale in enumerate(self.scales):
            slopes[axis] = scale
            np.moveaxis(slopes[axis], axis, 0)[-1] = 0
        self.slopes = slopes.reshape(len(shape), -1)
        self._laplacian = self.factorise(0.0)

    def gradient(self, values: Floats) -> Floats:
        """(n) to (d, n)."""
        result = np.zeros_like(self.slopes)
        for component, stride in zip(result, self.strides, strict=True):
            np.subtract(values[stride:], values[:-stride], out=component[:-stride])
        result *= self.slopes
        return result

    def divergence(self, flow: Floats) -> Floats:
        """(d, n) to (n)."""
        result = np.zeros(self.size)
        for component, stride in zip(flow * self.slopes, self.strides, strict=True):
            result += component
            result[stride:] -= component[:-stride]
        return result

    def factorise(self, shift: float) -> Poisson:
        return Poisson(self.shape, self.scales, shift)

    def solve_poisson(self, source: Floats) -> Floats:
        """A solution of −Δξ = source, which has sum zero and is overwritten."""
        return self._laplacian.solve(source)
