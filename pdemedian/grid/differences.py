"""Forward differences with no flux through the walls, and their elliptic systems."""

import math

import numpy as np
from scipy import fft

from pdemedian.grid.kernels import solve_tridiagonal
from pdemedian.support.arrays import Floats


class Differences:
    """The paper's ∇ and div on flattened cells, with the shortest side of a cell as unit length.

    A cosine transform diagonalises the Laplacian along every axis but the first. That one is left
    tridiagonal, because elimination costs a fraction of a transform.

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
        self._eigenvalues = np.zeros(1)
        for count, scale in zip(shape[1:], self.scales[1:], strict=True):
            along = (2 * scale * np.sin(np.pi * np.arange(count) / (2 * count))) ** 2
            self._eigenvalues = np.add.outer(self._eigenvalues, along).ravel()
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

    def factorise(self, shift: float) -> Floats:
        """The inverse pivots of shift − Δ, for `solve_coupled`."""
        coupling = self.scales[0] ** 2
        diagonal = self._eigenvalues + shift
        pivots = np.empty((self.shape[0], diagonal.size))
        # Recurring on the pivot less the coupling subtracts nothing, so small modes stay accurate.
        excess = diagonal
        for row in pivots[:-1]:
            row[:] = excess + coupling
            excess = diagonal + coupling * excess / row
        pivots[-1] = excess
        # The constant mode of −Δ has a zero pivot: its last unknown is pinned at zero.
        return np.divide(1, pivots, out=np.zeros_like(pivots), where=pivots > 0)

    def solve_poisson(self, source: Floats) -> Floats:
        """A solution of −Δξ = source, which has sum zero and is overwritten."""
        modes = self._to_modes(source[None])
        self._eliminate(modes[0], self._laplacian)
        return self._from_modes(modes)[0]

    def solve_coupled(self, sources: Floats, shares: Floats, shifted: Floats) -> Floats:
        """Solve −Δξ_i + shift Σ_j shares_j ξ_j = sources_i, overwriting `sources` (N, n).

        `shares` sum to 1, `shifted` is `factorise(shift)`, and all sources have the same sum.
        """
        modes = self._to_modes(sources)
        mean = np.tensordot(shares, modes, axes=1)
        modes -= mean
        for deviation in modes:
            self._eliminate(deviation, self._laplacian)
        self._eliminate(mean, shifted)
        modes += mean
        return self._from_modes(modes)

    def _eliminate(self, modes: Floats, inverse_pivots: Floats) -> None:
        solve_tridiagonal(modes, inverse_pivots, self.scales[0] ** 2)

    def _to_modes(self, values: Floats) -> Floats:
        axes = range(2, len(self.shape) + 1)
        modes = fft.dctn(values.reshape(-1, *self.shape), axes=axes, overwrite_x=True)
        return modes.reshape(len(values), self.shape[0], -1)

    def _from_modes(self, modes: Floats) -> Floats:
        axes = range(2, len(self.shape) + 1)
        values = fft.idctn(modes.reshape(-1, *self.shape), axes=axes, overwrite_x=True)
        return values.reshape(len(modes), -1)
