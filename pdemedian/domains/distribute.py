"""From plain arrays, or from any DOLFINx mesh, to a distributed mesh of straight simplices."""

from weakref import WeakKeyDictionary

from mpi4py import MPI

import basix.ufl
import dolfinx.mesh
import numpy as np
import ufl

from pdemedian.domains.mesh_data import MeshData
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.errors import InputError
from pdemedian.support.ordering import Ordering

_SIMPLICES = {2: "interval", 3: "triangle", 4: "tetrahedron"}

# For meshes made here, the input order is the user's own, and the reader may have left notes.
_notes: WeakKeyDictionary[dolfinx.mesh.Mesh, tuple[str, ...]] = WeakKeyDictionary()


def distribute(data: MeshData | None, comm: MPI.Comm) -> dolfinx.mesh.Mesh:
    """Spread rank 0's `data` over `comm`; what other ranks pass is ignored. Collective."""
    if comm.rank == 0:
        assert data is not None
        points, cells = data.points, data.cells
        facts = (points.shape[1], cells.shape[1], data.notes, _may_branch(points, cells))
        _, _, notes, branches = comm.bcast(facts)
    else:
        dimension, corners, notes, branches = comm.bcast(None)
        points, cells = np.empty((0, dimension)), np.empty((0, corners), dtype=np.int64)
    mesh = _create(comm, points, cells, branches)
    _notes[mesh] = notes
    return mesh


def has_own_order(mesh: dolfinx.mesh.Mesh) -> bool:
    """Whether the input order of `mesh` is known not to depend on the number of ranks."""
    return mesh in _notes


def reader_notes(mesh: dolfinx.mesh.Mesh) -> tuple[str, ...]:
    return _notes.get(mesh, ())


def straight_simplices(mesh: dolfinx.mesh.Mesh) -> tuple[dolfinx.mesh.Mesh, tuple[str, ...]]:
    """Return `mesh`, or a float64 mesh of simplices on its corners, and what changed. Collective.

    The corners keep their input indices.
    """
    kind = mesh.topology.cell_name()
    if kind not in (*_SIMPLICES.values(), "quadrilateral"):
        raise InputError(f"the mesh has cells of type {kind}: in 3D, use tetrahedra")
    changes = {
        "the mesh is curved: only the corners of its cells are used": (
            mesh.geometry.cmaps[0].degree > 1
        ),
        "each quadrilateral is split into two triangles": kind == "quadrilateral",
        "the mesh is converted to double precision": mesh.geometry.x.dtype != np.float64,
    }
    notes = tuple(note for note, applies in changes.items() if applies)
    if not notes:
        return mesh, notes

    topology, geometry = mesh.topology, mesh.geometry
    owned = topology.index_map(topology.dim).size_local
    corners = geometry.dofmaps[0][:owned, : mesh.ufl_cell().num_vertices]
    parents = topology.original_cell_index[:owned]
    labels = geometry.input_global_indices
    points = geometry.x[:, : geometry.dim].astype(np.float64)
    if kind == "quadrilateral":
        corners = _split_quadrilaterals(geometry.x, corners)
        parents = np.concatenate([2 * parents, 2 * parents + 1])

    nodes = geometry.index_map().size_local
    node_order, cell_order = Ordering(mesh.comm, labels[:nodes]), Ordering(mesh.comm, parents)
    # Labels may have gaps, and DOLFINx takes a node's label to be its place among the points.
    known = node_order.to_block(labels[:nodes])
    start = max([0, *mesh.comm.allgather(int(known.max(initial=-1)) + 1)[: mesh.comm.rank]])
    block = np.zeros((int(known.max(initial=start - 1)) + 1 - start, geometry.dim))
    block[known - start] = node_order.to_block(points[:nodes])
    return _create(
        mesh.comm, block, cell_order.to_block(labels[corners]), topology.dim < geometry.dim
    ), notes


def _split_quadrilaterals(points: Floats, corners: Ints) -> Ints:
    """Cut along a diagonal that lies inside. DOLFINx orders the corners 0, 1, 3, 2 round a cell."""
    a, b, c, d = (points[corners[:, k]] for k in range(4))
    inside = np.einsum("ij,ij->i", np.cross(b - a, d - a), np.cross(d - a, c - a)) > 0
    first = np.where(inside[:, None], corners[:, [0, 1, 3]], corners[:, [0, 1, 2]])
    second = np.where(inside[:, None], corners[:, [0, 3, 2]], corners[:, [1, 3, 2]])
    return np.concatenate([first, second])


def _may_branch(points: Floats, cells: Ints) -> bool:
    """Whether three cells or more meet at a facet, as they can on a surface or a curve."""
    if cells.shape[1] > points.shape[1]:
        return False
    facets = cells
    if cells.shape[1] == 3:
        following = np.roll(cells, 1, axis=1)
        facets = np.minimum(cells, following) * len(points) + np.maximum(cells, following)
    return bool(np.unique(facets, return_counts=True)[1].max() > 2)


def _create(comm: MPI.Comm, points: Floats, cells: Ints, may_branch: bool) -> dolfinx.mesh.Mesh:
    element = basix.ufl.element("Lagrange", _SIMPLICES[cells.shape[1]], 1, shape=points.shape[1:])
    partitioner = None
    if comm.size > 1:
        partitioner = dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.none, 2)
    # With no limit on the cells at a facet, DOLFINx takes quadratic time on several ranks.
    links = None if may_branch else 2
    return dolfinx.mesh.create_mesh(comm, cells, ufl.Mesh(element), points, partitioner, links)
