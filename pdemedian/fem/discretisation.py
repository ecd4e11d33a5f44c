"""P1 functions on a distributed mesh, on the domain scaled to unit measure."""

import math
from functools import cached_property
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np

from pdemedian.domains.distribute import has_own_order, reader_notes, straight_simplices
from pdemedian.fem.domain_checks import count_pieces, is_convex
from pdemedian.fem.linalg import operators
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.errors import InputError
from pdemedian.support.ordering import Ordering
from pdemedian.support.parallel import together

_FLATTEST_CELL = 1e-13  # volume over the product of the edges at a corner


class Discretisation:
    """One rank's cells and nodes. Lengths are in units of `length_scale`, except `points`.

    Node arrays hold the `owned` nodes first and then the ghosts; cell arrays hold owned cells
    only. A field of N samples has shape (nodes, N) or (cells, N, d). Methods are collective.
    """

    def __init__(self, mesh: dolfinx.mesh.Mesh, length_scale: float | None = None) -> None:
        self.given_mesh = mesh
        self.mesh, changes = straight_simplices(mesh)
        self.notes = (*reader_notes(mesh), *changes)
        self.has_own_order = has_own_order(mesh)
        self.comm = self.mesh.comm
        self.dimension: int = self.mesh.topology.dim
        self.ambient_dimension: int = self.mesh.geometry.dim
        self.space = dolfinx.fem.functionspace(self.mesh, ("Lagrange", 1))
        self._index_map = self.space.dofmap.index_map
        self._buffers: dict[int, dolfinx.la.Vector] = {}
        self.owned: int = self._index_map.size_local
        self.total_nodes: int = self._index_map.size_global
        cell_map = self.mesh.topology.index_map(self.dimension)
        self.total_cells: int = cell_map.size_global
        self.cells: Ints = np.array(self.space.dofmap.list[: cell_map.size_local])
        self.cell_labels: Ints = self.mesh.topology.original_cell_index[: cell_map.size_local]
        self.points, self.node_labels = nodes_of(self.space)

        with together(self.comm):
            volumes, slopes = _cell_geometry(self.points[self.cells])
        self.length_scale: float = length_scale or self.sum(volumes.sum()) ** (1 / self.dimension)
        self.volumes = volumes / self.length_scale**self.dimension
        self.slopes = slopes * self.length_scale
        self.measure: float = self.sum(self.volumes.sum())
        self.masses = self.spread(self.volumes / (self.dimension + 1))
        self.lower = self.min(self.points.min(axis=0, initial=np.inf))
        self.upper = self.max(self.points.max(axis=0, initial=-np.inf))

        pieces = count_pieces(self.comm, self.cells, len(self.points), self.update_ghosts)
        if pieces > 1:
            raise InputError(
                f"the mesh has {pieces} disconnected pieces, and no mass can move between them"
            )

    @property
    def is_surface(self) -> bool:
        return self.dimension < self.ambient_dimension

    @cached_property
    def convex(self) -> bool:
        if self.is_surface:
            return False
        # ∫∇φ_k is the boundary's normal near node k, and vanishes at the inner nodes.
        axes = np.tile(np.eye(self.dimension), (len(self.cells), 1, 1))
        normals = np.linalg.norm(self.weak_divergence(axes), axis=1)
        on_boundary = normals > 1e-6 * self.masses ** (1 - 1 / self.dimension)
        boundary = self.points[: self.owned][on_boundary[: self.owned]]
        return is_convex(self.comm, (boundary - self.lower) / self.length_scale, self.measure)

    @cached_property
    def node_order(self) -> Ordering:
        return Ordering(self.comm, self.node_labels[: self.owned])

    @cached_property
    def cell_order(self) -> Ordering:
        return Ordering(self.comm, self.cell_labels)

    def sum(self, local: Any) -> Any:
        return self._reduce(local, MPI.SUM)

    def max(self, local: Any) -> Any:
        return self._reduce(local, MPI.MAX)

    def min(self, local: Any) -> Any:
        return self._reduce(local, MPI.MIN)

    def node_sum(self, values: Floats) -> Any:
        return self.sum(values[: self.owned].sum(axis=0))

    def integrate_nodes(self, values: Floats) -> Any:
        return self.sum(self.masses[: self.owned] @ values[: self.owned])

    def integrate_cells(self, values: Floats) -> Any:
        return self.sum(self.volumes @ values)

    def gradient(self, u: Floats) -> Floats:
        out = np.empty((len(self.cells), u.shape[1], self.ambient_dimension))
        operators.gradient(self.cells, self.slope_rows, np.ascontiguousarray(u), rows(out))
        return out

    def gradient_lengths(self, u: Floats) -> Floats:
        out = np.empty((len(self.cells), u.shape[1]))
        operators.gradient_lengths(self.cells, self.slope_rows, np.ascontiguousarray(u), out)
        return out

    def weak_divergence(self, flows: Floats) -> Floats:
        """∫σ_i·∇φ_k, which is −div σ_i tested with φ_k."""
        out = np.zeros((len(self.points), flows.shape[1]))
        operators.weak_divergence(self.cells, self.slope_rows, self.volumes, rows(flows), out)
        return self.add_ghosts(out)

    def spread(self, shares: Floats, cells: Ints | None = None) -> Floats:
        """Add up at the nodes a share per cell, or per corner, of all cells or of `cells`."""
        corners = self.cells if cells is None else self.cells[cells]
        shares = np.broadcast_to(shares if shares.ndim == 2 else shares[:, None], corners.shape)
        totals = np.bincount(corners.ravel(), shares.ravel(), minlength=len(self.points))
        return self.add_ghosts(totals.astype(float))

    @property
    def slope_rows(self) -> Floats:
        return rows(self.slopes)

    def with_ghosts(self, owned: Floats) -> Floats:
        values = np.zeros((len(self.points), *owned.shape[1:]))
        values[: self.owned] = owned
        return self.update_ghosts(values)

    def update_ghosts(self, values: Floats) -> Floats:
        """Copy the owners' values to the ghosts, in place."""
        return self._scatter(values, add_first=False)

    def add_ghosts(self, values: Floats) -> Floats:
        """Add up all ranks' contributions to each node, in place."""
        return self._scatter(values, add_first=True)

    def _scatter(self, values: Floats, *, add_first: bool) -> Floats:
        if self.comm.size > 1:
            width = math.prod(values.shape[1:])
            if width not in self._buffers:
                self._buffers[width] = dolfinx.la.vector(self._index_map, width)
            buffer = self._buffers[width]
            buffer.array[:] = values.ravel()
            if add_first:
                buffer.scatter_reverse(dolfinx.la.InsertMode.add)
            buffer.scatter_forward()
            values[...] = buffer.array.reshape(values.shape)
        return values

    def _reduce(self, local: Any, operation: MPI.Op) -> Any:
        total = np.array(local, dtype=float)
        self.comm.Allreduce(MPI.IN_PLACE, total, op=operation)
        return total if total.ndim else float(total)


def rows(field: Floats) -> Floats:
    """A field with its leading axes merged, as the kernels take it; a view if it is contiguous."""
    return np.ascontiguousarray(field).reshape(-1, field.shape[-1])


def lengths(vectors: Floats) -> Floats:
    out = np.empty(vectors.shape[:-1])
    operators.lengths(rows(vectors), out.reshape(-1))
    return out


def nodes_of(space: dolfinx.fem.FunctionSpace) -> tuple[Floats, Ints]:
    """The exact coordinates and the input indices of the nodes of a degree-1 Lagrange space."""
    geometry, dofs = space.mesh.geometry, space.dofmap.list
    index_map = space.dofmap.index_map
    node = np.zeros(index_map.size_local + index_map.num_ghosts, dtype=np.int64)
    node[dofs] = geometry.dofmaps[0][:, : dofs.shape[1]]
    return geometry.x[node, : geometry.dim], geometry.input_global_indices[node]


def _cell_geometry(corners: Floats) -> tuple[Floats, Floats]:
    """The volume of each simplex, and the gradients of its hat functions."""
    if not np.isfinite(corners).all():
        raise InputError("the mesh has coordinates that are not finite")
    dimension = corners.shape[1] - 1
    edges = corners[:, 1:] - corners[:, :1]
    # Completing the edges to a basis of R³ gives the inverse by cross products, on surfaces too.
    a, b, c = np.zeros((3, len(corners), 3))
    for vector, edge in zip((a, b, c), edges.transpose(1, 0, 2), strict=False):
        vector[:, : edge.shape[1]] = edge
    with np.errstate(all="ignore"):
        if dimension == 1:
            determinant = np.linalg.norm(a, axis=1)
            inverse = [a / determinant[:, None] ** 2]
        else:
            if dimension == 2:
                c = np.cross(a, b)
                c /= np.linalg.norm(c, axis=1, keepdims=True)
            determinant = np.einsum("ij,ij->i", np.cross(a, b), c)
            pairs = [(b, c), (c, a), (a, b)][:dimension]
            inverse = [np.cross(*pair) / determinant[:, None] for pair in pairs]
    flat = ~(np.abs(determinant) > _FLATTEST_CELL * lengths(edges).prod(axis=1))
    if flat.any():
        raise InputError(f"the mesh has a cell of no volume at {place(corners[flat][0, 0])}")
    slopes = np.stack([-sum(inverse), *inverse], axis=1)[:, :, : corners.shape[2]]
    return np.abs(determinant) / math.factorial(dimension), np.ascontiguousarray(slopes)


def place(point: Floats) -> str:
    """A point, for a message."""
    return "(" + ", ".join(f"{x:.10g}" for x in point) + ")"
