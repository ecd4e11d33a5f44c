"""Bounds on the optimum of the grid problem, which hold for any iterate."""

import math

import numpy as np

from pdemedian.grid.differences import Differences
from pdemedian.grid.kernels import steepest_slope
from pdemedian.support.arrays import Floats

_ROUNDING = 1e-13  # of the grid's diameter: a narrower bracket is closed


class Certificate:
    """The best feasible median and flows seen so far, and the best feasible potentials.

    Bounds and distances are in the user's units; flows and potentials in those of `Differences`.
    With `fixed`, the median is given and the bounds are on its dispersion.
    """

    def __init__(
        self, differences: Differences, masses: Floats, weights: Floats, fixed: Floats | None = None
    ) -> None:
        self._grid, self._masses, self._weights, self._fixed = differences, masses, weights, fixed
        self._floor = _ROUNDING * differences.price * differences.diameter
        self._slopes = differences.slopes / differences.costs  # the constraint is |∇u| ≤ cost
        self.lower, self.upper = 0.0, math.inf
        self.potentials = np.zeros_like(masses)
        self.median = self.flows = self.distances = np.empty(0)

    @property
    def gap(self) -> float:
        width = self.upper - self.lower
        return 0.0 if width <= self._floor else width / self.upper

    def offer_flows(self, median: Floats, flows: Floats) -> None:
        """Repair `flows` in place, by one Poisson solve each, so that they leave from `median`."""
        grid = self._grid
        median = median / median.sum()
        distances = np.empty(len(flows))
        for i, flow in enumerate(flows):
            defect = grid.divergence(flow) + self._masses[i] - median
            flow += grid.gradient(grid.solve_poisson(defect))
            distances[i] = grid.price * (np.sqrt(np.einsum("ak,ak->k", flow, flow)) @ grid.costs)
        upper = float(self._weights @ distances)
        if upper < self.upper:
            self.upper, self.median, self.flows, self.distances = upper, median, flows, distances

    def offer_potentials(self, potentials: Floats) -> None:
        """Scale and shift `potentials` in place, so that they are feasible."""
        grid = self._grid
        potentials -= potentials.mean(axis=1, keepdims=True)
        slopes = np.array([steepest_slope(u, self._slopes, grid.strides) for u in potentials])
        if self._fixed is None:
            slopes[:] = slopes.max()  # one factor for all keeps Σ λ_i u_i flat on the median
        potentials /= np.where(slopes > 0, slopes, 1)[:, None]
        total = self._weights @ potentials
        paid = total.max() if self._fixed is None else total @ self._fixed
        earned = self._weights @ np.einsum("ik,ik->i", potentials, self._masses)
        lower = float(grid.price * (earned - paid))
        if lower > self.lower:
            potentials[-1] -= paid / self._weights[-1]
            self.lower, self.potentials = lower, potentials
