"""A cost of moving, |A v|, as a change of each cell's shape. The methods never notice it."""

import numpy as np

from pdemedian.domains.simplices import slopes_of
from pdemedian.support.arrays import Floats, Ints


class Metric:
    """The cells with these `corners`, each mapped by its own A. Lengths are in `unit`s.

    Args:
        factors: A on each cell, (cells,) or (cells, D, D); None for 1.
        spread: (cells, 2), the least and the most that the true cost inside a cell is of A; None
            if it is A throughout, on every rank.

    Attributes:
        slopes: (cells, d, D), the mapped gradients of a cell's barycentrics but the first.
    """

    def __init__(
        self,
        points: Floats,
        corners: Ints,
        unit: float,
        factors: Floats | None = None,
        spread: Floats | None = None,
    ) -> None:
        self._points, self._corners, self._unit = points, corners, unit
        self.factors, self.spread = factors, spread
        self.slopes = slopes_of(self._edges())

    def offsets(self) -> Floats:
        """(cells, d + 1, D), from each mapped cell's centre to its corners."""
        edges = self._edges()
        return edges - edges.mean(axis=1, keepdims=True)

    def hat_slopes(self) -> Floats:
        """(cells, d + 1, D): `slopes`, and those of the first corner."""
        return np.concatenate([-self.slopes.sum(axis=1, keepdims=True), self.slopes], axis=1)

    def mapped(self, vectors: Floats, *, inverse: bool = False) -> Floats:
        """A v, or A⁻¹ v, for vectors (cells, …, D)."""
        factors = self.factors
        if factors is None:
            return vectors
        if factors.ndim == 1:
            return (vectors.T / factors).T if inverse else (vectors.T * factors).T
        return np.einsum(
            "cij,c...j->c...i", np.linalg.inv(factors) if inverse else factors, vectors
        )

    def cheapest(self) -> "Metric":
        """Constant on each cell, and nowhere above the true cost."""
        if self.spread is None or self.factors is None:
            return self
        factors = (self.factors.T * self.spread[:, 0]).T
        return Metric(self._points, self._corners, self._unit, factors)

    def dearest(self) -> "Metric":
        """Constant on each cell, and nowhere below the true cost."""
        if self.spread is None or self.factors is None:
            return self
        factors, spread = (self.factors.T * self.spread[:, 1]).T, self.spread / self.spread[:, 1:]
        return Metric(self._points, self._corners, self._unit, factors, spread)

    def _edges(self) -> Floats:
        edges = self._points[self._corners] - self._points[self._corners[:, :1]]
        return self.mapped(edges / self._unit)
