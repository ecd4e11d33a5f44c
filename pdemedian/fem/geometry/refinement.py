"""Refining a distributed mesh, with the same cells and numbering on any number of ranks.

DOLFINx's own refinement numbers the result by rank and breaks ties by those numbers, so a run could
not be resumed on other ranks. Checkpoints store only the marked cells, so these rules are part of
their format.
"""

import numbers
from functools import cache
from weakref import WeakKeyDictionary

import dolfinx
import numpy as np

from pdemedian.domains.distribute import create_mesh, reader_notes
from pdemedian.domains.simplices import CHILDREN
from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.geometry.entities import corners_of, entities
from pdemedian.fem.geometry.transfer import Transfer
from pdemedian.fem.linalg.layout import Layout
from pdemedian.support.arrays import Floats, Ints, Mask
from pdemedian.support.errors import InputError
from pdemedian.support.limits import MAX_CELLS
from pdemedian.support.ordering import Ordering
from pdemedian.support.text import shown

_SHORT = 0.8  # of a triangle's longest edge
_IMBALANCE = 1.1  # of the cells on the fullest rank, past which the mesh is partitioned anew

# For a mesh made here: the one it was refined from, and the rank and index of each cell's parent.
_parents: WeakKeyDictionary[dolfinx.mesh.Mesh, tuple[dolfinx.mesh.Mesh, Ints]] = WeakKeyDictionary()


class Cuts:
    """Which edges of a geometry must be halved with those of some cells. Collective.

    A triangle with a short edge cut also has its longest cut, which keeps the cells in shape.
    """

    def __init__(self, geometry: Geometry) -> None:
        self.geometry, d = geometry, geometry.dimension
        self.edges, self.layout = entities(geometry, 1)
        ends = geometry.points[geometry.corners[:, corners_of(d, 1)]]
        squares = ((ends[:, :, 0] - ends[:, :, 1]) ** 2).sum(axis=2)
        self.longest_first = np.lexsort((self.layout.labels[self.edges], -squares))
        pairs = corners_of(d, 1).tolist()
        sides = [
            [k for k, pair in enumerate(pairs) if set(pair) <= set(face)]
            for face in corners_of(d, min(d, 2)).tolist()
        ]
        triangles, squares, places = (
            x[:, sides].reshape(-1, len(sides[0]))
            for x in (self.edges, squares, np.argsort(self.longest_first))
        )
        rows, short = np.nonzero(squares < _SHORT**2 * squares.max(axis=1, keepdims=True))
        self._short, self._longest = triangles[rows, short], triangles[rows, places.argmin(1)[rows]]

    def of(self, marked: Mask) -> Mask:
        layout, wanted = self.layout, self.edges[marked]
        cut = np.zeros(layout.size, dtype=bool)
        while layout.ranks.max(wanted.size):
            cut |= layout.scatter(wanted, np.ones(wanted.shape)) > 0
            wanted = self._longest[cut[self._short] & ~cut[self._longest]]
        return cut

    def outcome(self, marked: Mask) -> tuple[int, Floats]:
        """The number of new nodes, and about how many children each cell would have."""
        cut = self.of(marked)
        children = 1 + (2**self.geometry.dimension - 1) * cut[self.edges].mean(axis=1)
        return int(self.layout.sum(cut)), children

    def refine(self, marked: Mask) -> dolfinx.mesh.Mesh:
        """Halve the edges of the `marked` cells, and what keeps the cells in shape."""
        cut = self.of(marked)
        plans = _bisections(cut[self.edges], self.longest_first, self.geometry.dimension)
        return _subdivided(self.geometry, self.edges, self.layout, cut, plans)


def refine(geometry: Geometry) -> dolfinx.mesh.Mesh:
    """Halve all edges. Collective."""
    edges, layout = entities(geometry, 1)
    plans = np.zeros(len(edges), dtype=int)
    if geometry.dimension == 3:
        plans = _shortest_diagonal(geometry.points[geometry.corners[:, corners_of(3, 1)]].mean(2))
    return _subdivided(geometry, edges, layout, np.ones(layout.size, dtype=bool), plans)


def _subdivided(
    geometry: Geometry, edges: Ints, layout: Layout, cut: Mask, plans: Ints
) -> dolfinx.mesh.Mesh:
    """The new nodes lie on the old edges, so the domain stays the same polytope."""
    ranks, d, nodes = geometry.ranks, geometry.dimension, geometry.nodes
    middles = np.zeros((layout.size, geometry.ambient_dimension))
    middles[edges] = geometry.points[geometry.corners[:, corners_of(d, 1)]].mean(axis=2)
    halved = np.flatnonzero(cut[: layout.owned])
    span = int(ranks.max(nodes.labels.max(initial=0))) + 1
    order = Ordering(
        ranks.comm, np.append(nodes.labels[: nodes.owned], span + layout.labels[halved])
    )
    points = order.to_block(np.vstack([geometry.points[: nodes.owned], middles[halved]]))
    old, new = np.split(order.positions(), [nodes.owned])
    at_middles = np.zeros(layout.owned)
    at_middles[halved] = new
    names = np.hstack(
        [nodes.with_ghosts(old)[geometry.corners], layout.with_ghosts(at_middles)[edges]]
    ).astype(np.int64)

    kinds, kind = np.unique(plans, return_inverse=True)
    table = np.full((len(kinds), 2**d, d + 1), -1, dtype=np.int8)
    for row, plan in zip(table, kinds.tolist(), strict=True):
        children = _children(d, plan)
        row[: len(children)] = children
    parent, child = np.nonzero(table[kind, :, 0] >= 0)
    order = Ordering(ranks.comm, 2**d * geometry.cells.labels[parent] + child).without_gaps()
    cells = order.to_block(names[parent[:, None], table[kind[parent], child]])
    origins = order.to_block(np.column_stack([np.full_like(parent, ranks.comm.rank), parent]))
    balanced = ranks.max(len(parent)) <= _IMBALANCE * order.size / ranks.comm.size
    mesh = create_mesh(ranks.comm, points, cells, origins[:, 0] if balanced else None)

    labels = mesh.topology.original_cell_index
    _parents[mesh] = geometry.given_mesh, Ordering(ranks.comm, labels).from_block(origins)
    if geometry.has_own_order:
        reader_notes[mesh] = ()
    return mesh


def refined_uniformly(mesh: dolfinx.mesh.Mesh, times: int) -> dolfinx.mesh.Mesh:
    """Collective."""
    if isinstance(times, bool) or not isinstance(times, numbers.Integral) or times < 0:
        raise InputError(f"refine must be a whole number from 0 up, not {shown(times)}")
    d = mesh.topology.dim
    cells = mesh.topology.index_map(d).size_global << min(d * int(times), 64)
    if cells > MAX_CELLS * mesh.comm.size:
        raise InputError(f"refine = {times} would give over {MAX_CELLS:,} cells on each rank")
    geometry = None
    for _ in range(times):
        geometry = Geometry(mesh, None, geometry)
        mesh = refine(geometry)
    return mesh


def geometry_with_levels(mesh: dolfinx.mesh.Mesh, length_scale: float | None) -> Geometry:
    """The geometry of `mesh`, linked to those that `refine` made it from. Collective."""
    if mesh not in _parents:
        return Geometry(mesh, length_scale)
    return finer(geometry_with_levels(_parents[mesh][0], length_scale), mesh)


def finer(coarse: Geometry, mesh: dolfinx.mesh.Mesh) -> Geometry:
    """The geometry of a `mesh` that `refine` made from `coarse`. Collective."""
    fine = Geometry(mesh, coarse.length_scale, coarse)
    fine.from_coarser = Transfer(coarse, fine, *_parents[mesh][1].T)
    return fine


def _bisections(cut: Mask, longest_first: Ints, d: int) -> Ints:
    """Each cell's plan: minus the number whose octal digits are its cut edges, counted from 1."""
    digits = np.take_along_axis(cut, longest_first, axis=1) * (longest_first + 1)
    plans = np.zeros(len(cut), dtype=int)
    for digit in digits.T:
        plans = np.where(digit > 0, 8 * plans + digit, plans)
    # A triangle with all edges cut gets four copies of itself.
    return np.where(cut.all(axis=1) & (d < 3), 0, -1 - plans)


def _shortest_diagonal(middles: Floats) -> Ints:
    """Of the octahedron between a tetrahedron's corners. Edges k and 5 − k are opposite."""
    return ((middles[:, :3] - middles[:, :2:-1]) ** 2).sum(axis=2).argmin(axis=1)


@cache
def _children(d: int, plan: int) -> list[list[int]]:
    """By their corners, where d + 1 + k is the middle of edge k."""
    pairs = corners_of(d, 1).tolist()
    if plan >= 0:
        # `CHILDREN` has its diagonal from edge 02 to edge 13.
        (a, c), (b, e) = (pairs[plan], pairs[5 - plan]) if d == 3 else ((0, 2), (1, 3))
        ends = np.sort(np.array([a, b, c, e])[CHILDREN[d]]).tolist()
        return [[i if i == j else d + 1 + pairs.index([i, j]) for i, j in child] for child in ends]
    children = [list(range(d + 1))]
    for edge in (int(digit) - 1 for digit in f"{-1 - plan:o}".lstrip("0")):
        whole = [child for child in children if not set(pairs[edge]) <= set(child)]
        children = whole + [
            [d + 1 + edge if corner == end else corner for corner in child]
            for child in children
            if child not in whole
            for end in pairs[edge]
        ]
    return children
