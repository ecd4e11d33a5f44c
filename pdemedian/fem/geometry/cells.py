"""One rank's simplices, on the domain scaled to unit measure."""

from functools import cached_property
from typing import Any

import dolfinx
import numpy as np

from pdemedian.domains.distribute import cell_labels, outlines, reader_notes, straight_simplices
from pdemedian.domains.simplices import measures, slopes_of
from pdemedian.fem.geometry.checks import check_cells, check_connected, is_convex
from pdemedian.fem.geometry.metric import Metric
from pdemedian.fem.linalg.gradient import Gradient
from pdemedian.fem.linalg.layout import Layout
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.parallel import together
from pdemedian.support.ranks import Ranks

_SMALLEST_SCALE = 1e-6  # of the cost of crossing the domain where that is cheapest


class Geometry:
    """Any DOLFINx mesh as checked, straight simplices. Creating it is collective.

    Lengths are in units of `length_scale`, except `points`, `lower` and `upper`.

    Attributes:
        nodes, cells: the layouts of the nodes, and of the cells that this rank owns.
        corners: (cells, d + 1), the nodes of each cell.
        cost, cost_scale: the mean cost on each cell in the user's units, or None; and its unit.
        metric: the cells as that cost shapes them.
        masses: (nodes,), the integral of each node's hat function.
        axes: the number of coordinates, less any last ones that are constant.
        cost_is: "uniform", "bounded" on each cell by `metric`, or only "estimated" there.
        cheapest, dearest: bounds on the cost of a unit step anywhere, in `cost_scale`s.
        outline: the round shape that the mesh stands for, if any.
        from_coarser: the `Transfer` from the `coarser` geometry that this one refines, if any.
    """

    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh,
        length_scale: float | None = None,
        coarser: "Geometry | None" = None,
        *,
        is_domain: bool = True,  # a mesh that only carries a sample may be in pieces
    ) -> None:
        self.from_coarser: Any = None
        self.given_mesh, self.has_own_order = mesh, mesh in reader_notes
        self.mesh, self.pieces, changes = straight_simplices(mesh)
        self.ranks = ranks = Ranks(self.mesh.comm)
        self.dimension: int = self.mesh.topology.dim
        self.ambient_dimension: int = self.mesh.geometry.dim
        own_notes = [*reader_notes.get(mesh, ()), *changes]
        self.notes: list[str] = coarser.notes if coarser else own_notes

        self.outline: Any = coarser.outline if coarser else outlines.get(mesh)

        self.space = dolfinx.fem.functionspace(self.mesh, ("Lagrange", 1))
        dofs, index_map = self.space.dofmap.list, self.space.dofmap.index_map
        node = np.zeros(index_map.size_local + index_map.num_ghosts, dtype=np.int64)
        node[dofs] = self.mesh.geometry.dofmaps[0]
        self.points = self.mesh.geometry.x[node, : self.ambient_dimension]
        self.nodes = Layout(ranks, self.mesh.geometry.input_global_indices[node], index_map)
        self.cells = Layout(ranks, cell_labels(self.mesh))
        self.corners: Ints = np.array(dofs[: self.cells.size])
        self.lower = ranks.min(self.points.min(axis=0, initial=np.inf))
        self.upper = ranks.max(self.points.max(axis=0, initial=-np.inf))

        corners = self.points[self.corners]
        with together(ranks.comm), np.errstate(all="ignore"):
            volumes = measures(corners)
            check_cells(corners, volumes)
        if coarser is not None:
            self.convex = coarser.convex
        elif is_domain:
            check_connected(self.nodes, self.corners)
        self.length_scale: float = length_scale or ranks.sum(volumes.sum()) ** (1 / self.dimension)
        self.volumes = volumes / self.length_scale**self.dimension
        del corners
        self.cost: Floats | None = None
        self.cost_is, self.cheapest, self.dearest = "uniform", 1.0, 1.0
        self.cost_scale, self.metric = 1.0, Metric(self.points, self.corners, self.length_scale)
        self.measure: float = ranks.sum(self.volumes.sum())
        self.masses = self.nodes.scatter(
            self.corners, np.repeat(self.volumes / (self.dimension + 1), self.dimension + 1)
        )
        sides = self.upper - self.lower
        self.extent: float = sides.max()
        self.axes = 1 + int(np.flatnonzero(sides > 1e-14 * self.extent)[-1])
        self.is_surface = self.dimension < self.axes

    @property
    def unit(self) -> float:
        """Of distances and potentials."""
        return self.length_scale * self.cost_scale

    @property
    def smallest_scale(self) -> float:
        """What gaps on this mesh are relative to at least, so that a dispersion of 0 converges."""
        return _SMALLEST_SCALE * self.cheapest * min(1.0, self.measure ** (1 / self.dimension))

    def set_cost(self, cost: Floats, spread: Floats | None, scale: float, kind: str) -> None:
        """Before any element is built on it. Collective."""
        self.cost, self.cost_scale, self.cost_is = cost, scale, kind
        self.metric = Metric(self.points, self.corners, self.length_scale, cost / scale, spread)
        ends = np.linalg.eigvalsh(cost)[:, [0, -1]] if cost.ndim == 3 else cost[:, None]
        ends = ends / scale * (1.0 if spread is None else spread)
        self.cheapest = self.ranks.min(ends.min(initial=np.inf))
        self.dearest = self.ranks.max(ends.max(initial=0.0))

    def descends_from(self, other: "Geometry") -> bool:
        """Whether this is `other`, or was refined from it."""
        below = self.from_coarser
        return self is other or (below is not None and below.coarse.descends_from(other))

    @cached_property
    def convex(self) -> bool:
        """Collective."""
        if self.is_surface:
            return False
        # ∫∇φ_k is the boundary's normal near node k, and vanishes at the inner nodes.
        axes = np.tile(np.eye(self.ambient_dimension), (self.cells.size, 1, 1))
        plain = Metric(self.points, self.corners, self.length_scale).slopes
        gradient = Gradient(self.nodes, self.corners, plain, self.volumes)
        normals = np.linalg.norm(gradient.adjoint(axes), axis=1)
        on_boundary = (normals > 1e-6 * self.masses ** (1 - 1 / self.dimension))[: self.nodes.owned]
        boundary = (self.points[: self.nodes.owned][on_boundary] - self.lower) / self.length_scale
        return is_convex(self.ranks.comm, boundary[:, : self.axes], self.measure)

    def from_pieces(self, rows: Floats) -> Floats:
        """Take a row for each of `pieces` to the rank that owns that cell. Collective."""
        assert self.pieces is not None
        return self.cells.order.from_block(self.pieces.order.to_block(rows))


def barycentric(corners: Floats, points: Floats) -> Floats:
    """Of `points` (k, n, D) in simplices (k, d + 1, D), or of their projections: (k, n, d + 1)."""
    later = (points - corners[:, :1]) @ slopes_of(corners).swapaxes(1, 2)
    return np.concatenate([1 - later.sum(axis=2, keepdims=True), later], axis=2)
