"""Quadratic potentials for the energy's lower bound, which is then taken from them as they are."""

import numpy as np

from pdemedian.fem.elements.condensed import CondensedSystem
from pdemedian.fem.elements.element import Element, Iterate
from pdemedian.fem.elements.quadratic import Quadratic
from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.geometry.polynomials import Fields, Piecewise, mean_weights, rule
from pdemedian.fem.linalg.cellwise import CellGradient
from pdemedian.support.arrays import Floats


class Corners(Quadratic):
    """The same element, under the name that its state has in a checkpoint. Of second order."""

    name = "quadratic energy"


class Quadrature(Element):
    """The unknowns of `Quadratic`, with rules that are exact enough for a bound of fourth order.

    The cones are the corners and the centre, a rule of degree 2. With inner points alone, ∇u would
    overshoot between them at large p. The sites are the points of a rule of degree 4.
    """

    name = Corners.name
    degree = 2
    order = 4
    system = CondensedSystem

    def __init__(self, geometry: Geometry) -> None:
        self._plain = plain = Quadratic(geometry)
        d, cells, metric = geometry.dimension, geometry.cells, plain.metric
        self._cones = np.vstack([np.eye(d + 1), np.full(d + 1, 1 / (d + 1))])
        shares = np.append(np.full(d + 1, 1 / (d + 1)), d + 1) / (d + 2)
        self._sites, self._shares = rule(d, 4)
        a, b = np.triu_indices(d + 1)
        units = np.zeros((len(a), d + 1, d + 1))
        units[range(len(a)), a, b] = units[range(len(a)), b, a] = 1
        slopes = (2 * self._cones @ units[1:]).swapaxes(0, 1) @ metric.hat_slopes()[:, None]
        self._rows, self._at_sites = (
            plain.coefficients[:, a, b],
            Piecewise(units, 2).at(self._sites).T,
        )
        weights = np.outer(geometry.volumes, shares)
        gradient = CellGradient(plain.unknowns, self._rows, 0, slopes, weights, self._at_sites)
        super().__init__(
            geometry, metric, gradient, cells.repeated(d + 2), plain.sites, plain.coefficients
        )
        self.sites, self.masses = (
            cells.repeated(len(self._shares)),
            np.outer(geometry.volumes, self._shares).ravel(),
        )

    def at_sites(self, potentials: Floats) -> Floats:
        values = np.tensordot(potentials[self._rows], self._at_sites, (1, 1))
        return np.moveaxis(values, -1, 1).reshape(-1, *potentials.shape[1:])

    def from_sites(self, values: Floats) -> Floats:
        return self.unknowns.scatter(
            self._rows, values.reshape(-1, len(self._shares)) @ self._at_sites
        )

    def load(self, moments: Floats) -> Floats:
        return self._plain.load(moments)

    def fields(self, iterate: Iterate) -> Fields:
        d = self.dimension
        tested = iterate.density.reshape(-1, len(self._shares)) * self._shares @ self._sites
        flows = iterate.flows.reshape(-1, d + 2, *iterate.flows.shape[1:])
        # The corners weigh little, so their mean is taken from the centre.
        flows = flows[:, :-1] - flows[:, :-1].mean(axis=1, keepdims=True) + flows[:, -1:]
        return Fields(
            Piecewise(iterate.potentials[self.coefficients], 2),
            Piecewise(tested @ np.linalg.inv(mean_weights(2, d + 1)), 1),
            Piecewise(self.metric.mapped(flows, inverse=True), 1),
        )

    def iterate(self, fields: Fields) -> Iterate:
        flows = self.metric.mapped(fields.flows.at(self._cones))
        return Iterate(
            self._plain.averaged(fields.potentials),
            fields.density.at(self._sites).ravel(),
            flows.reshape(-1, *flows.shape[2:]).copy(),
        )

    def from_nodes(self) -> tuple[Floats, Floats]:
        return self._plain.from_nodes()
