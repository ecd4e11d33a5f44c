"""Continuous, piecewise quadratic potentials. Their value is a lower bound, of second order."""

import dolfinx
import numpy as np

from pdemedian.fem.elements.element import Element, Iterate
from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.geometry.entities import corners_of, entity_layout
from pdemedian.fem.geometry.polynomials import Fields, Piecewise
from pdemedian.fem.linalg.gradient import Gradient
from pdemedian.support.arrays import Ints


class Quadratic(Element):
    """u = Σ c_ab λ_a λ_b on each cell, and the unknowns are these Bernstein coefficients.

    ∇u is affine, so a cone at each corner a, where it is 2 Σ_b c_ab ∇λ_b, bounds it everywhere.
    The basis is not negative, so the signs of the coefficients bound Σ λ_i u_i.
    """

    name = "quadratic"
    degree = 2
    proves = "lower"

    def __init__(self, geometry: Geometry) -> None:
        corners, cells = geometry.dimension + 1, geometry.cells
        # Any quadratic basis has one function for each node and edge, so this numbering serves.
        dofmap = dolfinx.fem.functionspace(geometry.mesh, ("Lagrange", 2)).dofmap
        dofs, (first, second) = dofmap.list[: cells.size], corners_of(corners - 1, 1).T
        table = np.diag(np.arange(corners))
        table[first, second] = table[second, first] = corners + np.arange(len(first))
        unknowns, coefficients = entity_layout(geometry, dofs, dofmap.index_map), dofs[:, table]

        metric = geometry.metric.cheapest()  # so that the bound holds for the true cost
        slopes, weights = (np.repeat(x, corners, axis=0) for x in (metric.slopes, geometry.volumes))
        gradient = Gradient(
            unknowns, coefficients.reshape(-1, corners), 2 * slopes, weights / corners
        )
        cones = cells.repeated(corners)
        super().__init__(geometry, metric, gradient, cones, unknowns, coefficients)

    def fields(self, iterate: Iterate) -> Fields:
        flows = iterate.flows.reshape(-1, self.dimension + 1, *iterate.flows.shape[1:])
        return Fields(
            Piecewise(iterate.potentials[self.coefficients], 2),
            Piecewise(iterate.density[self.coefficients], 2),
            Piecewise(self.metric.mapped(flows, inverse=True), 1),
        )

    def iterate(self, fields: Fields) -> Iterate:
        flows = self.metric.mapped(fields.flows.of_degree(1, self.dimension + 1))
        return Iterate(
            self.averaged(fields.potentials),
            self.averaged(fields.density),
            flows.reshape(-1, *flows.shape[2:]).copy(),
        )

    def from_nodes(self) -> tuple[Ints, Ints]:
        a, b = np.triu_indices(self.dimension + 1)
        ends = self.geometry.corners[:, np.column_stack([a, b])]
        return self.coefficients[:, a, b].ravel(), ends.reshape(-1, 2)
