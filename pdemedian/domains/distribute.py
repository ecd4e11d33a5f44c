"""From plain arrays, or from any DOLFINx mesh, to a distributed mesh of straight simplices."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

from mpi4py import MPI

import basix.ufl
import dolfinx.mesh
import numpy as np
import ufl

from pdemedian.domains.cleaning.subdivision import WARPED, is_warped, split_cells
from pdemedian.domains.mesh_data import MeshData, Outline
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.errors import Caveat
from pdemedian.support.ordering import Ordering
from pdemedian.support.parallel import together

SIMPLICES = {1: "interval", 2: "triangle", 3: "tetrahedron"}
# The other kinds of cell: their names for `split_cells`, and DOLFINx's corners in its order.
_ROUND = {
    "quadrilateral": ("quad", [0, 1, 3, 2]),
    "pyramid": ("pyramid", [0, 1, 3, 2, 4]),
    "prism": ("prism", [0, 1, 2, 3, 4, 5]),
    "hexahedron": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
}

# For meshes made here, the input order is the user's own, and the reader may have left notes.
reader_notes: WeakKeyDictionary[dolfinx.mesh.Mesh, tuple[str, ...]] = WeakKeyDictionary()
outlines: WeakKeyDictionary[dolfinx.mesh.Mesh, Outline | None] = WeakKeyDictionary()

_CURVED = Caveat("the mesh is curved: only the corners of its cells are used")


@dataclass(frozen=True, eq=False)
class Pieces:
    """The simplices that this rank's own cells of a given mesh were cut into."""

    parents: Ints  # (k,): the cell of each
    corners: Ints  # (k, d + 1): which of that cell's corners it has
    order: Ordering  # takes a row for each piece to the blocks of the new mesh's cell order


def distribute(data: MeshData | None, comm: MPI.Intracomm) -> dolfinx.mesh.Mesh:
    """Spread rank 0's `data` over `comm`; what other ranks pass is ignored. Collective."""
    if comm.rank == 0:
        assert data is not None
        points, cells, notes, outline = data.points, data.cells, data.notes, data.outline
        comm.bcast((points[:0], cells[:0], notes, outline))
    else:
        points, cells, notes, outline = comm.bcast(None)
    mesh = create_mesh(comm, points, cells)
    reader_notes[mesh], outlines[mesh] = notes, outline
    return mesh


def create_mesh(
    comm: MPI.Intracomm, points: Floats, cells: Ints, owners: Ints | None = None
) -> dolfinx.mesh.Mesh:
    """From each rank's block of the points and of the simplices. Collective.

    The cells go to their `owners`, or are partitioned.
    """
    shape, partitioner = SIMPLICES[cells.shape[1] - 1], None
    if owners is not None and comm.size > 1:
        destinations = dolfinx.graph.adjacencylist(owners.astype(np.int32)[:, None])
        partitioner = lambda *_: destinations._cpp_object  # noqa: E731
    # With no limit on the cells at a facet DOLFINx may be slow, but it finds every shared node.
    for links in (2, None):
        domain = ufl.Mesh(basix.ufl.element("Lagrange", shape, 1, shape=points.shape[1:]))
        mesh = dolfinx.mesh.create_mesh(comm, cells, domain, points, partitioner, links)
        if not _has_split_nodes(mesh):
            break
    return mesh


def cell_labels(mesh: dolfinx.mesh.Mesh) -> Ints:
    """The input index of each owned cell, or its global one in a submesh, which has no input."""
    cells = mesh.topology.index_map(mesh.topology.dim)
    try:
        return mesh.topology.original_cell_index[: cells.size_local]
    except RuntimeError:
        return np.arange(*cells.local_range)


def straight_simplices(
    mesh: dolfinx.mesh.Mesh,
) -> tuple[dolfinx.mesh.Mesh, Pieces | None, tuple[str, ...]]:
    """Return `mesh`, or a float64 mesh of simplices on its corners; and what changed. Collective.

    The corners keep their input indices.
    """
    kind, geometry, comm = mesh.topology.cell_name(), mesh.geometry, mesh.comm
    changes = {
        _CURVED: geometry.cmaps[0].degree > 1,
        "each quadrilateral is split into two triangles": kind == "quadrilateral",
        f"each {kind} is split into tetrahedra": kind in _ROUND and kind != "quadrilateral",
        "the mesh is converted to double precision": geometry.x.dtype != np.float64,
    }
    notes = tuple(note for note, applies in changes.items() if applies)
    if not notes and (mesh in reader_notes or not _has_split_nodes(mesh)):
        return mesh, None, notes

    labels = cell_labels(mesh)
    nodes = geometry.dofmaps[0][: len(labels), : mesh.ufl_cell().num_vertices]
    parents, corners = np.indices(nodes.shape)
    parents = parents[:, 0]
    if kind in _ROUND:
        name, ring = _ROUND[kind]
        points, names = geometry.x[nodes[:, ring]], geometry.input_global_indices[nodes[:, ring]]
        with together(comm):  # DOLFINx's own diagonal is kept wherever it lies inside
            corners, parents = split_cells(name, points, names, "the mesh", margin=1e12)
        corners = np.take(ring, corners)
        notes += (WARPED,) * comm.allreduce(is_warped(name, points), op=MPI.LOR)
    order = Ordering(
        comm, 6 * labels[parents] + np.arange(len(parents)) - np.searchsorted(parents, parents)
    )
    pieces = Pieces(parents, corners, order := order.without_gaps())
    cells = geometry.input_global_indices[nodes[parents[:, None], pieces.corners]]

    # Labels may have gaps, and DOLFINx takes a node's label to be its place among the points.
    node_order = Ordering(comm, geometry.input_global_indices)
    known = node_order.to_block(geometry.input_global_indices)
    start = max([0, *comm.allgather(int(known.max(initial=-1)) + 1)[: comm.rank]])
    block = np.zeros((int(known.max(initial=start - 1)) + 1 - start, geometry.dim))
    block[known - start] = node_order.to_block(geometry.x[:, : geometry.dim])
    return create_mesh(comm, block, order.to_block(cells)), pieces, notes


def _has_split_nodes(mesh: dolfinx.mesh.Mesh) -> bool:
    """Whether two ranks own one node. DOLFINx misses those that a rank's cells close round."""
    if mesh.comm.size == 1:
        return False
    owned = mesh.geometry.input_global_indices[: mesh.geometry.index_map().size_local]
    repeats = np.diff(Ordering(mesh.comm, owned).to_block(owned)) == 0
    return mesh.comm.allreduce(bool(repeats.any()), op=MPI.LOR)
