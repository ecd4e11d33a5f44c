"""One rank's simplices, on the domain scaled to unit measure."""

from functools import cached_property
from typing import Any

import dolfinx
import numpy as np

from pdemedian.domains.distribute import cell_labels, reader_notes, straight_simplices
from pdemedian.domains.simplices import in_space, measures
from pdemedian.fem.geometry.checks import check_cells, check_connected, is_convex
from pdemedian.fem.linalg.gradient import Gradient
from pdemedian.fem.linalg.layout import Layout
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.parallel import together
from pdemedian.support.ranks import Ranks


class Geometry:
    """Any DOLFINx mesh as checked, straight simplices. Creating it is collective.

    Lengths are in units of `length_scale`, except `points`, `lower` and `upper`.

    Attributes:
        nodes, cells: the layouts of the nodes, and of the cells that this rank owns.
        corners: (cells, d + 1), the nodes of each cell.
        slopes: (cells, d, D), the gradients of a cell's barycentric coordinates but the first.
        masses: (nodes,), the integral of each node's hat function.
        axes: the number of coordinates, less any last ones that are constant.
        from_coarser: the `Transfer` from the `coarser` geometry that this one refines, if any.
    """

    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh,
        length_scale: float | None = None,
        coarser: "Geometry | None" = None,
    ) -> None:
        self.from_coarser: Any = None
        self.given_mesh, self.has_own_order = mesh, mesh in reader_notes
        self.mesh, self.pieces, changes = straight_simplices(mesh)
        self.ranks = ranks = Ranks(self.mesh.comm)
        self.dimension: int = self.mesh.topology.dim
        self.ambient_dimension: int = self.mesh.geometry.dim
        self.notes: list[str] = (
            coarser.notes if coarser else [*reader_notes.get(mesh, ()), *changes]
        )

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
        if coarser is None:
            check_connected(self.nodes, self.corners)
        else:
            self.convex = coarser.convex
        self.length_scale: float = length_scale or ranks.sum(volumes.sum()) ** (1 / self.dimension)
        self.volumes = volumes / self.length_scale**self.dimension
        self.slopes = slopes_of(corners) * self.length_scale
        self.measure: float = ranks.sum(self.volumes.sum())
        self.masses = self.nodes.scatter(
            self.corners, np.repeat(self.volumes / (self.dimension + 1), self.dimension + 1)
        )
        sides = self.upper - self.lower
        self.extent: float = sides.max()
        self.axes = 1 + int(np.flatnonzero(sides > 1e-14 * self.extent)[-1])
        self.is_surface = self.dimension < self.axes

    @cached_property
    def gradient(self) -> Gradient:
        """Of the continuous, piecewise linear functions."""
        return Gradient(self.nodes, self.corners, self.slopes, self.volumes)

    @cached_property
    def convex(self) -> bool:
        """Collective."""
        if self.is_surface:
            return False
        # ∫∇φ_k is the boundary's normal near node k, and vanishes at the inner nodes.
        axes = np.tile(np.eye(self.ambient_dimension), (self.cells.size, 1, 1))
        normals = np.linalg.norm(self.gradient.adjoint(axes), axis=1)
        on_boundary = (normals > 1e-6 * self.masses ** (1 - 1 / self.dimension))[: self.nodes.owned]
        boundary = (self.points[: self.nodes.owned][on_boundary] - self.lower) / self.length_scale
        return is_convex(self.ranks.comm, boundary[:, : self.axes], self.measure)

    def offsets(self) -> Floats:
        """(cells, d + 1, D), from each cell's centre to its corners."""
        edges = self.points[self.corners] - self.points[self.corners[:, :1]]
        return (edges - edges.mean(axis=1, keepdims=True)) / self.length_scale

    def hat_slopes(self) -> Floats:
        """(cells, d + 1, D): `slopes`, and those of the first corner."""
        return np.concatenate([-self.slopes.sum(axis=1, keepdims=True), self.slopes], axis=1)

    def from_pieces(self, rows: Floats) -> Floats:
        """Take a row for each of `pieces` to the rank that owns that cell. Collective."""
        assert self.pieces is not None
        return self.cells.order.from_block(self.pieces.order.to_block(rows))


def slopes_of(corners: Floats) -> Floats:
    """For simplices (k, d + 1, D), the gradients (k, d, D) of all barycentrics but the first."""
    edges = list(in_space(corners[:, 1:] - corners[:, :1]).transpose(1, 0, 2))
    # Completing the edges to a basis of R³ gives the inverse by cross products, on surfaces too.
    duals = edges
    if len(edges) > 1:
        a, b, c = (*edges, np.cross(edges[0], edges[1]))[:3]
        duals = [np.cross(*pair) for pair in [(b, c), (c, a), (a, b)][: len(edges)]]
    sizes = np.einsum("ij,ij->i", duals[0], edges[0])
    return np.stack([dual[:, : corners.shape[2]] for dual in duals], axis=1) / sizes[:, None, None]


def barycentric(corners: Floats, points: Floats) -> Floats:
    """Of `points` (k, n, D) in simplices (k, d + 1, D), or of their projections: (k, n, d + 1)."""
    later = (points - corners[:, :1]) @ slopes_of(corners).swapaxes(1, 2)
    return np.concatenate([1 - later.sum(axis=2, keepdims=True), later], axis=2)
