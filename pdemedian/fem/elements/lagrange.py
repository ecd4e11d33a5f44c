"""Continuous, piecewise linear potentials. Their value is a lower bound, of first order."""

from pdemedian.fem.elements.element import Element, Iterate
from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.geometry.polynomials import Fields, Piecewise
from pdemedian.fem.linalg.gradient import Gradient


class Lagrange(Element):
    """u and ν live at the nodes, with lumped masses. Each cell is a cone, which holds ∇u."""

    name = "lagrange"
    degree = needs_moments = 1
    has_form = True
    proves = "lower"

    def __init__(self, geometry: Geometry) -> None:
        metric, nodes, corners = geometry.metric, geometry.nodes, geometry.corners
        gradient = Gradient(nodes, corners, metric.slopes, geometry.volumes)
        super().__init__(geometry, metric, gradient, geometry.cells, nodes, corners)

    def fields(self, iterate: Iterate) -> Fields:
        return Fields(
            Piecewise(iterate.potentials[self.coefficients], 1),
            Piecewise(iterate.density[self.coefficients], 1),
            Piecewise(self.metric.mapped(iterate.flows, inverse=True), 0),
        )

    def iterate(self, fields: Fields) -> Iterate:
        flows = self.metric.mapped(fields.flows.of_degree(0, self.dimension + 1)).copy()
        return Iterate(self.averaged(fields.potentials), self.averaged(fields.density), flows)
