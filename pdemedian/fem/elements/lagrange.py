"""Continuous, piecewise linear potentials. Their value is a lower bound, of first order."""

from pdemedian.fem.elements.element import Element, Iterate
from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.geometry.polynomials import Fields, Piecewise


class Lagrange(Element):
    """u and ν live at the nodes, with lumped masses. Each cell is a cone, which holds ∇u."""

    name = "lagrange"
    degree = needs_moments = 1
    has_form = True

    def __init__(self, geometry: Geometry) -> None:
        super().__init__(
            geometry, geometry.gradient, geometry.cells, geometry.nodes, geometry.corners
        )

    def fields(self, iterate: Iterate) -> Fields:
        return Fields(
            Piecewise(iterate.potentials[self.coefficients], 1),
            Piecewise(iterate.density[self.coefficients], 1),
            Piecewise(iterate.flows, 0),
        )

    def iterate(self, fields: Fields) -> Iterate:
        flows = fields.flows.of_degree(0, self.dimension + 1).copy()
        return Iterate(self.averaged(fields.potentials), self.averaged(fields.density), flows)
