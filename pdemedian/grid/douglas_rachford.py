"""Algorithm 1 of Carlier, Chenchene and Eichinger (arXiv 2307.01765), in a weighted metric.

The metric is Σ m_i |σ_i|² + |ν|²/κ. The paper's has m_i = κ = 1, and κ = 0 holds ν fixed.
Flow i shrinks by τ λ_i / m_i: the paper prints τ, which is right for equal weights only.
A cost multiplies that threshold in each cell.
"""

import numpy as np

from pdemedian.grid import kernels
from pdemedian.grid.differences import Differences
from pdemedian.support.arrays import Floats


class DouglasRachford:
    """The iterate (η, μ), and the flows, median and potentials that it stands for."""

    def __init__(
        self, differences: Differences, masses: Floats, start: Floats, *,
        metric: Floats, thresholds: Floats, kappa: float,
    ) -> None:  # fmt: skip
        self.differences, self.masses, self.metric = differences, masses, metric
        self.eta = np.zeros((len(masses), *differences.slopes.shape))
        self.mu = start.copy()
        self._xi = np.zeros(masses.shape)
        self._factors = np.zeros_like(masses)
        self._level = 0.0
        self._set_steps(thresholds, kappa)

    def median(self) -> Floats:
        """ν: the projection of μ on the simplex."""
        if self.kappa == 0:
            return self.mu.copy()
        self._level = kernels.simplex_level(self.mu, self._level)
        return np.maximum(self.mu - self._level, 0)

    def flows(self) -> Floats:
        """σ_i = Shrink(η_i)."""
        for eta, threshold, factors in zip(self.eta, self.thresholds, self._factors, strict=True):
            kernels.shrink_factors(eta, threshold, self.differences.costs, factors)
        return self.eta * self._factors[:, None]

    def potentials(self) -> Floats:
        """The u_i of the last iteration."""
        return self._xi / self.thresholds[:, None]

    def iterate(self, relaxation: float) -> float:
        """Take one step, and return the paper's residual Σ |Δη_i|² + |Δμ|²."""
        grid = self.differences
        median = self.median()
        move = median - self.mu
        reflected = median + move
        for i, (eta, factors) in enumerate(zip(self.eta, self._factors, strict=True)):
            kernels.shrink_factors(eta, self.thresholds[i], grid.costs, factors)
            kernels.reflected_defect(
                eta, factors, self.masses[i], reflected, grid.scales, grid.strides, self._xi[i]
            )
        self._shifted.solve(self._xi, self.metric / self.metric.sum())
        move += (self.kappa * self.metric) @ self._xi
        move *= relaxation
        self.mu += move
        residual = move @ move
        for eta, factors, xi in zip(self.eta, self._factors, self._xi, strict=True):
            residual += kernels.relax_flow(eta, factors, xi, grid.slopes, grid.strides, relaxation)
        return float(residual)

    def scale_steps(self, for_flows: float, for_median: float) -> None:
        """Multiply the steps by these factors, keeping the primal and dual points."""
        flows, median = self.flows(), self.median()
        self.eta -= flows
        self.eta *= for_flows
        self.eta += flows
        self.mu = median + for_median * (self.mu - median)
        self._xi *= for_flows
        self._set_steps(self.thresholds * for_flows, self.kappa * for_median / for_flows)

    def _set_steps(self, thresholds: Floats, kappa: float) -> None:
        self.thresholds, self.kappa = thresholds, kappa
        self._shifted = self.differences.factorise(kappa * self.metric.sum())
