"""Elements whose cells have several cones, and several private unknowns or sites inside them."""

from collections.abc import Callable

import numpy as np

from pdemedian.fem.linalg.gradient import Gradient
from pdemedian.fem.linalg.layout import Layout
from pdemedian.fem.linalg.linear_solvers import Breakdown
from pdemedian.fem.linalg.system import System
from pdemedian.support.arrays import Floats, Ints

_ENTRIES_AT_ONCE = 400_000  # of the cells' matrices, so that they stay in the cache


class CellGradient(Gradient):
    """A `Gradient` whose cones come in cells, each of which has one stencil.

    Args:
        rows: (cells, k), the cell's `private` unknowns and then its shared ones.
        slopes: (cells, cones, k − 1, m), and weights: (cells, cones), as for `Gradient`.
        at_sites: (sites, k), E on each cell.
    """

    def __init__(
        self,
        unknowns: Layout,
        rows: Ints,
        private: int,
        slopes: Floats,
        weights: Floats,
        at_sites: Floats,
    ) -> None:
        stencil = rows.repeat(slopes.shape[1], axis=0)
        by_cone = slopes.reshape(-1, *slopes.shape[2:])
        super().__init__(unknowns, stencil, by_cone, weights.ravel())
        self.rows, self.private, self.at_sites = rows, private, at_sites
        self.cones_in_cell = slopes.shape[1]

    def heaviest(self, masses: Floats) -> Ints:
        in_cells = np.pad(masses, (0, self.unknowns.size - len(masses)))[self.rows].sum(axis=1)
        shared = self.rows[:, self.private :]
        around = self.unknowns.scatter(shared, in_cells.repeat(shared.shape[1]))
        return self.unknowns.heaviest(around) - self.unknowns.private


class CellSystem(System):
    """Each cell's matrix is dense. Cholesky's method eliminates its private unknowns."""

    _gradient: CellGradient

    def _entries(self, index: Ints) -> tuple[Ints, Ints]:
        gradient, count = self._gradient, len(self._weights)
        self._shared = gradient.rows[:, gradient.private :]
        own = index[self._shared - self._unknowns.private].reshape(
            -1, self._shared.shape[1] * count
        )
        inner, outer = gradient.private * count, own.shape[1]
        # L⁻¹ for the private block L Lᵀ, and L⁻¹ times the block beside it.
        self._inverse, self._beside = (np.empty((len(own), inner, n)) for n in (inner, outer))
        return np.repeat(own, outer, axis=1).ravel(), np.tile(own, outer).ravel()

    def _values(self, tensors: Floats | None, coupling: Floats, scaled: Floats) -> Floats:
        cells, inner, outer = self._beside.shape
        values, is_sound = np.empty((cells, outer, outer)), True
        batch = max(1, _ENTRIES_AT_ONCE // (inner + outer) ** 2)
        for part in (slice(start, start + batch) for start in range(0, cells, batch)):
            local = self._local(part, tensors, coupling, scaled)
            try:
                self._inverse[part] = np.linalg.inv(np.linalg.cholesky(local[:, :inner, :inner]))
            except np.linalg.LinAlgError:
                is_sound = False
                break
            beside = self._beside[part] = self._inverse[part] @ local[:, :inner, inner:]
            values[part] = local[:, inner:, inner:] - beside.swapaxes(1, 2) @ beside
        if not self._unknowns.ranks.min(is_sound):
            raise Breakdown("rounding errors made a cell's matrix indefinite")
        for sample, pin in self._pins.items():
            cell, row = np.nonzero(np.isin(self._shared, pin + self._unknowns.private))
            entry = row * len(self._weights) + sample
            values[cell, entry, entry] *= 2
        return values.ravel()

    def _local(
        self, part: slice, tensors: Floats | None, coupling: Floats, weights: Floats
    ) -> Floats:
        """H on some cells, with the samples interleaved."""
        gradient, shares, count = self._gradient, self._weights, len(self._weights)
        (cells, k), cones, m = gradient.rows.shape, gradient.cones_in_cell, gradient.width
        later = gradient.cones[1].reshape(cells, cones, k - 1, m)[part].swapaxes(2, 3)
        slopes = np.concatenate([-later.sum(axis=3, keepdims=True), later], axis=3)
        weighted = slopes * weights.reshape(cells, cones, 1, 1)[part]
        flat, e = slopes.reshape(-1, cones * m, k).swapaxes(1, 2), gradient.at_sites
        pull = e.T * coupling.reshape(cells, 1, len(e))[part] @ e
        local = pull[:, :, None, :, None] * np.outer(shares, shares)[:, None]
        for i, share in enumerate(shares):
            fluxes = weighted
            if tensors is not None:
                fluxes = tensors.reshape(cells, cones, count, m, m)[part, :, i] @ weighted
            local[:, :, i, :, i] += share * flat @ fluxes.reshape(-1, cones * m, k)
        return local.reshape(-1, k * count, k * count)

    def _through(self, solve: Callable[[Floats], Floats], values: Floats) -> Floats:
        unknowns, (cells, inner, outer) = self._unknowns, self._beside.shape
        if not inner:
            return self._on_shared(solve, values)
        rows, columns = self._gradient.rows[:, : self._gradient.private], values.shape[1]
        apart = columns // len(self._weights)  # right sides that have nothing to do with each other
        halfway = self._inverse @ values[rows].reshape(cells, inner, apart)
        moved = (self._beside.swapaxes(1, 2) @ halfway).reshape(-1, columns)
        values[unknowns.owned :] = 0
        for column in range(columns):
            values[:, column] -= np.bincount(self._shared.ravel(), moved[:, column], len(values))
        self._on_shared(solve, unknowns.add_ghosts(values))
        halfway -= self._beside @ values[self._shared].reshape(cells, outer, apart)
        values[rows] = (self._inverse.swapaxes(1, 2) @ halfway).reshape(*rows.shape, columns)
        return values
