"""Raviart–Thomas flows of lowest order. They converge, and give an upper bound of second order."""

import numpy as np

from pdemedian.domains.simplices import halved, longest_edges
from pdemedian.fem.elements.carrying import POINCARE
from pdemedian.fem.elements.element import Element, Iterate
from pdemedian.fem.elements.quadratic import Quadratic
from pdemedian.fem.elements.quadrature import Corners
from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.geometry.checks import count_pieces
from pdemedian.fem.geometry.entities import count_pinches, entities
from pdemedian.fem.geometry.polynomials import Fields, Piecewise, mean_weights
from pdemedian.fem.linalg.gradient import Gradient, lengths
from pdemedian.fem.linalg.layout import Layout
from pdemedian.fem.loads.moments import Moments
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.errors import InputError

_HALVINGS = {1: 3, 2: 2, 3: 1}
_SWEEPS = 8
_SPARE_FLOW = 0.15  # of the weakest flow through a facet: the most that evening adds to it


class Mixed(Element):
    """σ = σ̄ + (div σ)(x − x_T)/d on each cell T, and ν is constant there.

    It is hybridised: the unknowns are a number u_T on each cell, and a Crouzeix–Raviart function v
    on the facets. With ρ² the mean of |x − x_T|², the cell's cone holds z = (σ̄, ρ div σ/d), so
    that |z|² is the mean of |σ|², and G u = (∇v, (mean of v − u_T) d/ρ). Without its last entry
    the values are as good, but the density is a checkerboard.
    """

    name = "mixed"
    degree = 0
    proves = "upper"
    certifier = Quadratic

    def __init__(self, geometry: Geometry) -> None:
        d, cells, metric = geometry.dimension, geometry.cells, geometry.metric
        self._facets, facets = checked_facets(geometry)
        self.radii = np.sqrt((metric.offsets() ** 2).sum(axis=(1, 2)) / ((d + 1) * (d + 2)))
        slopes = np.empty((cells.size, d + 1, geometry.ambient_dimension + 1))
        slopes[:, :, :-1] = -d * metric.hat_slopes()
        slopes[:, :, -1] = d / ((d + 1) * self.radii[:, None])

        labels = np.concatenate([2 * cells.labels, 2 * facets.labels + 1])
        unknowns, own = Layout(geometry.ranks, labels, facets.index_map), np.arange(cells.size)
        stencil = np.column_stack([own, cells.size + self._facets])
        gradient = Gradient(unknowns, stencil, slopes, geometry.volumes)
        super().__init__(geometry, metric, gradient, cells, cells, own)

    @staticmethod
    def energy_certifier(has_penalty: bool) -> type[Element]:
        return Corners

    def fields(self, iterate: Iterate) -> Fields:
        v = iterate.potentials[self.cones.size + self._facets]
        return Fields(
            Piecewise(v.sum(axis=1, keepdims=True) - self.dimension * v, 1),
            Piecewise(iterate.density, 0),
            Piecewise(self.metric.mapped(self.at_corners(iterate.flows), inverse=True), 1),
        )

    def iterate(self, fields: Fields) -> Iterate:
        d, cells = self.dimension, self.cones.size
        corners = fields.potentials.of_degree(1, d + 1)
        sides = (corners.sum(axis=1, keepdims=True) - corners) / d
        rows = cells + self._facets
        u = np.column_stack([self.unknowns.scatter(rows, x) for x in np.moveaxis(sides, 2, 0)])
        u /= self.unknowns.scatter(rows, np.ones(rows.shape)).clip(min=1)[:, None]
        u[:cells] = u[rows].mean(axis=1)

        flows = self.metric.mapped(fields.flows.of_degree(1, d + 1))
        divergences = np.einsum("cand,cad->cn", flows, self.metric.hat_slopes())
        last = divergences * self.radii[:, None] / d
        z = np.concatenate([flows.mean(axis=1), last[:, :, None]], axis=2)
        return Iterate(u, self.averaged(fields.density), z)

    def at_corners(self, z: Floats) -> Floats:
        """A σ at the corners of each cell: (cells, d + 1, N, D)."""
        spreading = z[:, None, :, -1:] / self.radii[:, None, None, None]
        return z[:, None, :, :-1] + spreading * self.metric.offsets()[:, :, None]

    def flow_costs(self, samples: list[Moments], iterate: Iterate, loss: float) -> Floats:
        offsets, volumes = self.metric.offsets(), self.geometry.volumes
        radii, flows = self.radii, iterate.flows
        gram = offsets @ offsets.swapaxes(1, 2)
        poincare = longest_edges(offsets) / POINCARE[self.dimension]
        costs, carried = np.empty(flows.shape[:2]), volumes[:, None] * self._mean_lengths(flows)
        for i, sample in enumerate(samples):
            z, mass, rest = flows[:, i], sample.values.sum(axis=(1, 2)), sample.less_mean()
            # Any coupling of the sample with its mean will do, such as the independent one.
            spread = np.einsum("cab,cab->c", sample.values, gram) + mass * radii**2
            costs[:, i] = carried[:, i] + np.sqrt((mass * spread).clip(min=0))
            if sample.squares is None:
                continue
            # With g the sample less its mean: send g through the centre, or add ∇φ for −Δφ = g.
            variance = (sample.squares - mass**2 / volumes).clip(min=0)
            through_centre = carried[:, i] + radii * np.sqrt(volumes * variance)
            along = np.einsum("ca,cad,cd->c", rest.sum(axis=2), offsets, z[:, :-1])
            along += z[:, -1] / (2 * radii) * np.einsum("cab,cab->c", rest, gram)
            square = volumes * lengths(z) ** 2 + 2 * along + poincare**2 * variance
            corrected = np.sqrt(volumes * square.clip(min=0))
            costs[:, i] = np.min([costs[:, i], through_centre, corrected], axis=0)
        return costs if self.metric.spread is None else costs * self.metric.spread[:, 1:]

    def _mean_lengths(self, flows: Floats) -> Floats:
        """At least the mean of |σ| on each cell: its root mean square on each of several pieces."""
        d, offsets = self.dimension, self.metric.offsets()
        shapes = np.eye(d + 1)[None]
        for _ in range(_HALVINGS[d]):
            shapes = halved(shapes)
        # |σ|² = |σ̄|² + 2 c σ̄·y + c² |y|², with y = x − x_T and c = div σ/d.
        means, c = flows[:, :, :-1], flows[:, :, -1] / self.radii[:, None]
        gram = (offsets @ offsets.swapaxes(1, 2)).reshape(-1, (d + 1) ** 2)
        constant, linear = lengths(means) ** 2, 2 * c[:, :, None] * (means @ offsets.swapaxes(1, 2))
        total = np.zeros(flows.shape[:2])
        for shape in shapes:
            second = gram @ (shape.T @ mean_weights(2, d + 1) @ shape).ravel()
            squares = constant + linear @ shape.mean(axis=0) + c**2 * second[:, None]
            total += np.sqrt(squares.clip(min=0))
        return total / len(shapes)

    def mean_flows(self, z: Floats) -> Floats:
        return z[..., :-1]

    def levelled(self, potentials: Floats) -> Floats:
        means = potentials[self.cones.size + self._facets].mean(axis=1)
        return np.vstack([means, potentials[self.cones.size :]])

    def evened(self, iterate: Iterate) -> Iterate:
        """Diffuse ν where all flows are strong. There the dispersion hardly feels its noise."""
        d, volumes, rows = self.dimension, self.masses[:, None], self.cones.size + self._facets

        def across(values: Floats) -> Floats:
            """The sum over each facet's cells."""
            return self.unknowns.scatter(rows, np.broadcast_to(values, rows.shape))[rows]

        areas = d * volumes * lengths(self.metric.hat_slopes())
        spare = _SPARE_FLOW * areas * lengths(iterate.flows[:, :, :-1]).min(axis=1)[:, None]
        limit = 2 / across(1 / spare.clip(min=1e-300))
        is_inner = across(np.ones(1)) == 2
        conductance = is_inner / ((d + 1) * across(1 / volumes))
        density, inflows = iterate.density[:, None], np.zeros(rows.shape)
        for _ in range(_SWEEPS):
            wanted = conductance * (across(density) - 2 * density)
            inflows = (inflows + wanted).clip(-limit, limit)
            density = iterate.density[:, None] + inflows.sum(axis=1, keepdims=True) / volumes
        # The median's new mass leaves by the facets that it came through.
        inflows /= d * volumes
        means = -np.einsum("ca,cad->cd", inflows, self.metric.offsets())
        change = np.column_stack([means, self.radii * inflows.sum(axis=1)])
        return Iterate(iterate.potentials, density[:, 0], iterate.flows + change[:, None])

    def from_nodes(self) -> tuple[Ints, Ints]:
        d, corners = self.dimension, self.geometry.corners
        others = (np.arange(d + 1)[:, None] + np.arange(1, d + 1)) % (d + 1)
        return self._facets.ravel(), corners[:, others].reshape(-1, d)


def checked_facets(geometry: Geometry) -> tuple[Ints, Layout]:
    """Those of each cell, opposite its corners, if mass can get everywhere through them."""
    sides, facets = entities(geometry, geometry.dimension - 1)
    if geometry.from_coarser is not None:
        return sides, facets
    if (parts := count_pieces(facets, sides)) > 1:
        raise InputError(
            f"the mesh has {parts} parts that touch only at single nodes or edges. The mixed "
            'element moves mass through facets, so it has no path there: use element "lagrange"'
        )
    note = (
        "the mesh is pinched at a node, through which the mixed element has no path: "
        "where mass would pass there, its dispersion is too high and the bracket cannot close"
    )
    if count_pinches(geometry, sides, facets) and note not in geometry.notes:
        geometry.notes.append(note)
    return sides, facets
