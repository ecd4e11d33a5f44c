"""Raviart–Thomas flows of the next order, with a linear density. Their bound is of fourth order."""

from dataclasses import dataclass
from functools import cache

import dolfinx
import numpy as np
from scipy.linalg import null_space

from pdemedian.fem.elements.carrying import flow_powers
from pdemedian.fem.elements.condensed import CondensedSystem
from pdemedian.fem.elements.element import Element, Iterate
from pdemedian.fem.elements.mixed import checked_facets
from pdemedian.fem.elements.quadratic import Quadratic
from pdemedian.fem.elements.quadrature import Corners, Quadrature
from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.geometry.polynomials import Fields, Piecewise, rule
from pdemedian.fem.linalg.cellwise import CellGradient
from pdemedian.fem.linalg.layout import Layout
from pdemedian.fem.loads.moments import Moments
from pdemedian.support.arrays import Floats, Ints


class MixedSecond(Element):
    """σ is linear, plus x times a linear function, and ν is linear on each cell.

    It is hybridised: the unknowns are a linear function on each facet, by its values at the
    corners, and one on each cell, by its values at the sites. These are the points of a rule of
    degree 2, so that ∫ν² is exact. The cones are the points of a rule of degree 4, and the cell's
    other private unknowns hold the values of σ there to one field.
    """

    name = "mixed"
    degree = 1
    order = 4
    proves = "upper"
    certifier = Quadratic
    system = CondensedSystem

    def __init__(self, geometry: Geometry) -> None:
        d, cells, metric, ranks = (
            geometry.dimension,
            geometry.cells,
            geometry.metric,
            geometry.ranks,
        )
        self._table = table = _reference(d)
        sides, facets = checked_facets(geometry)
        self._others = (np.arange(d + 1)[:, None] + np.arange(1, d + 1)) % (d + 1)
        # A facet has a slot for each of its nodes, in the order of their labels.
        places = geometry.nodes.labels[geometry.corners[:, self._others]].argsort().argsort()
        self._slots, count = d * sides[:, :, None] + places, len(table.slopes[0]) + 1 - d * (d + 1)

        def rows(labels: Ints, first: int, many: int) -> Ints:
            return ((count + d) * labels[:, None] + first + np.arange(many)).ravel()

        own = rows(cells.labels, 0, d + 1), rows(cells.labels, d + 1, count - d - 1)
        unknowns = Layout(
            ranks, np.concatenate([*own, rows(facets.labels, count, d)]), _each(facets, d)
        )
        sites = np.arange(len(own[0])).reshape(-1, d + 1)
        others = len(own[0]) + np.arange(len(own[1])).reshape(cells.size, count - d - 1)
        stencil = np.hstack(
            [sites, others, unknowns.private + self._slots.reshape(-1, d * (d + 1))]
        )
        slopes, weights = (
            table.slopes @ metric.slopes[:, None],
            np.outer(geometry.volumes, table.weights),
        )
        gradient = CellGradient(
            unknowns, stencil, count, slopes, weights, np.eye(d + 1, stencil.shape[1])
        )
        cones = cells.repeated(len(table.weights))
        super().__init__(geometry, metric, gradient, cones, cells.repeated(d + 1), sites)

    @staticmethod
    def energy_certifier(has_penalty: bool) -> type[Element]:
        return Quadrature if has_penalty else Corners

    def load(self, moments: Floats) -> Floats:
        load = (moments.sum(axis=2) @ self._table.to_corners).ravel()
        return np.pad(load, (0, self.unknowns.size - self.sites.size))

    def fields(self, iterate: Iterate) -> Fields:
        table, cells = self._table, self.geometry.cells.size
        density = iterate.density[self.coefficients] @ table.to_corners.T
        # Between the sites and the corners it may dip below zero. It is then drawn to its mean.
        mean = density.mean(axis=1, keepdims=True)
        dip = (mean - density.min(axis=1, keepdims=True)).clip(min=1e-300)
        density = (mean + (density - mean) * (mean.clip(0, dip) / dip)).clip(min=0)

        count, offsets = iterate.flows.shape[1], self.metric.offsets()
        z = iterate.flows.reshape(cells, len(table.weights), *iterate.flows.shape[1:])
        reference = np.einsum("cqnx,cjx->cnqj", z, self.metric.slopes, optimize=True)
        coefficients = np.tensordot(reference, table.to_field, 2).transpose(0, 2, 3, 1, 4)
        edges = (offsets[:, 1:] - offsets[:, :1])[:, None, None]
        return Fields(
            Piecewise(
                table.to_corners
                @ iterate.potentials[self.coefficients].reshape(cells, self.dimension + 1, count),
                1,
            ),
            Piecewise(density, 1),
            Piecewise(self.metric.mapped(coefficients @ edges, inverse=True), 2),
        )

    def iterate(self, fields: Fields) -> Iterate:
        table, d, unknowns = self._table, self.dimension, self.unknowns
        at_corners, rows = fields.potentials.of_degree(1, d + 1), unknowns.private + self._slots
        sides = np.moveaxis(at_corners[:, self._others], -1, 0)
        u = np.column_stack([unknowns.scatter(rows, side) for side in sides])
        u /= unknowns.scatter(rows, np.ones(rows.shape)).clip(min=1)[:, None]
        u[self.coefficients] = fields.potentials.at(table.sites)
        others = self.gradient.stencil[:: len(table.weights), d + 1 : -d * (d + 1)]
        u[others] = u[self.coefficients[:, :1]]  # they count from the first
        flows = self.metric.mapped(fields.flows.at(table.cones))
        density = fields.density.at(table.sites).ravel()
        return Iterate(u, density, flows.reshape(-1, *flows.shape[2:]).copy())

    def flow_costs(self, samples: list[Moments], iterate: Iterate, loss: float) -> Floats:
        tolerance = np.full(len(samples), loss / self.measure)
        given = self.metric, self.geometry.volumes, samples, self.fields(iterate)
        return flow_powers(*given, 1.0, tolerance).whole

    def from_nodes(self) -> tuple[Ints, Ints]:
        return self._slots.ravel(), self.geometry.corners[:, self._others].reshape(-1, 1)


def _each(facets: Layout, count: int) -> dolfinx.common.IndexMap:
    """Of `count` rows for each facet."""
    known = facets.index_map
    ghosts, owners = (
        (count * known.ghosts[:, None] + np.arange(count)).ravel(),
        known.owners.repeat(count),
    )
    return dolfinx.common.IndexMap(facets.ranks.comm, count * known.size_local, ghosts, owners, 0)


@dataclass(frozen=True, eq=False)
class _Reference:
    """On the reference simplex, with points in barycentric coordinates."""

    sites: Floats
    to_corners: Floats  # from a linear function's values at the sites
    cones: Floats
    weights: Floats
    slopes: Floats  # (cones, unknowns − 1, d)
    to_field: Floats  # (cones, d, d + 1, d + 1, d): from values to Bernstein coefficients


@cache
def _reference(d: int) -> _Reference:
    unit, (cones, weights) = np.eye(d + 1), rule(d, 4)
    corners, hat_slopes = unit[:, 1:], np.vstack([-np.ones(d), np.eye(d)])
    sites = (unit - 1 / (d + 1)) / np.sqrt(d + 2) + 1 / (d + 1)
    # λ_a times a constant vector or, but for the first, times x.
    factors = [(a, np.tile(e, (d + 1, 1))) for a in range(d + 1) for e in np.eye(d)]
    products = np.array(
        [
            np.multiply.outer(unit[a], v)
            for a, v in [*factors, *((a, corners) for a in range(1, d + 1))]
        ]
    )
    basis = Piecewise((products + products.swapaxes(1, 2)) / 2, 2)

    # Each unknown tests the flow: a site its divergence, a facet's corner its flux.
    tests = [-basis.divergence(hat_slopes[None]).at(sites) / (d + 1)]
    hats, shares = rule(d - 1, 3) if d > 1 else (np.ones((1, 1)), np.ones(1))
    for facet in range(d + 1):
        flux = basis.at(hats @ unit[(facet + np.arange(1, d + 1)) % (d + 1)]) @ hat_slopes[facet]
        tests.append(-d * flux * shares @ hats)
    roots = np.sqrt(weights).repeat(d)
    values = basis.at(cones).reshape(len(products), -1) * roots
    tested = np.linalg.pinv(values) @ np.hstack(tests)
    outside = null_space(values) * np.linalg.norm(tested[:, 0])
    slopes = np.hstack([tested[:, 1 : d + 1], outside, tested[:, d + 1 :]]) / roots[:, None]
    to_field = np.tensordot(np.linalg.pinv(values) * roots[:, None], basis.values, 1)
    return _Reference(
        sites,
        np.linalg.inv(sites),
        cones,
        weights,
        slopes.reshape(len(cones), d, -1).swapaxes(1, 2),
        to_field.reshape(len(cones), d, *to_field.shape[1:]),
    )
