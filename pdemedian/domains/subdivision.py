"""The elements of one dimension as simplices, each listed once."""

from dataclasses import dataclass

import numpy as np

from pdemedian.domains.raw_mesh import ELEMENTS, RawMesh
from pdemedian.domains.records import check_limit, refusing
from pdemedian.domains.simplices import distinct_rows, in_space, position
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.errors import InputError

# The two ways to cut a quadrilateral into two triangles.
_HALVES = np.array([[[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]])


@dataclass(frozen=True, eq=False)
class Simplices:
    nodes: Ints  # (k, corners), numbered as in the raw mesh
    origin: Ints  # for each simplex, the first listing of its element
    first_listing: Ints  # for each raw element; -1 if it has another dimension
    inner_nodes: int  # nodes of higher-order elements that are no corners
    notes: list[str]

    def members(self, elements: Ints) -> Ints:
        chosen = np.zeros(len(self.first_listing) + 1, dtype=bool)
        chosen[self.first_listing[elements]] = True
        return np.flatnonzero(chosen[self.origin])

    def field(self, values: Floats) -> Floats:
        """Values by simplex. An element whose listings disagree has no value."""
        own = np.flatnonzero(self.first_listing >= 0)
        repeats = own[self.first_listing[own] != own]
        lowest, highest = values.copy(), values.copy()
        np.fmin.at(lowest, self.first_listing[repeats], values[repeats])
        np.fmax.at(highest, self.first_listing[repeats], values[repeats])
        return np.where(lowest == highest, lowest, np.nan)[self.origin]


def simplices_of(raw: RawMesh, dimension: int, name: str) -> Simplices:
    first_listing = np.full(raw.count, -1)
    inner = np.zeros(len(raw.points), dtype=bool)
    simplices, origins = [np.empty((0, dimension + 1), dtype=np.int64)], [np.empty(0, dtype=int)]
    notes = []
    for kind, (own_dimension, corners) in ELEMENTS.items():
        chosen = [block for block in raw.blocks if block.kind == kind]
        if own_dimension != dimension or not chosen:
            continue
        for block in chosen:
            inner[block.nodes[:, corners:]] = True
        elements = np.concatenate([block.places for block in chosen])
        nodes = np.concatenate([block.nodes[:, :corners] for block in chosen])
        nodes, elements = nodes[np.argsort(elements, kind="stable")], np.sort(elements)
        kept, place = distinct_rows(np.sort(nodes, axis=1))
        first_listing[elements] = elements[kept][place]
        nodes, origin = nodes[kept].astype(np.int64), elements[kept]
        with refusing(name):
            check_limit(sum(map(len, simplices)) + len(nodes) * (1 + (kind == "quad")))
        if kind == "quad" and len(nodes):
            notes.append(f"{len(nodes):,} quadrilateral(s) were split into triangles")
            nodes, quads = _split_quadrilaterals(raw.points, nodes, name)
            origin = origin[quads]
        simplices.append(nodes)
        origins.append(origin)
    nodes, origin = np.concatenate(simplices), np.concatenate(origins)
    if inner.any():
        notes.append("the cells are of second or higher order: only their corners are used")
    inner[nodes] = False
    order = np.argsort(origin, kind="stable")
    return Simplices(nodes[order], origin[order], first_listing, int(inner.sum()), notes)


def _split_quadrilaterals(points: Floats, quads: Ints, name: str) -> tuple[Ints, Ints]:
    """Triangles, and the quadrilateral of each. The cut stays inside one that is not convex."""
    corners = in_space(points[quads] - points[quads[:, :1]])
    normals = np.cross(corners[:, 2], corners[:, 3] - corners[:, 1])
    areas = np.empty((len(quads), 2, 2))
    for cut, half in np.ndindex(2, 2):
        a, b, c = (corners[:, k] for k in _HALVES[cut, half])
        areas[:, cut, half] = np.einsum("ki,ki->k", np.cross(b - a, c - a), normals)
    smaller = areas.min(axis=2)
    # Some programs write a triangle as a quadrilateral with one node twice.
    collapsed = (quads == np.roll(quads, 1, axis=1)).sum(axis=1) == 1
    crossed = np.flatnonzero((smaller.max(axis=1) <= 0) & ~collapsed)
    if crossed.size:
        raise InputError(
            f"{name}: a degenerate quadrilateral crosses itself or has no area; its corners are "
            + ", ".join(map(position, points[quads[crossed[0]]]))
        )
    # A clear margin, so that rounding does not decide between two good cuts.
    cuts = (smaller[:, 1] > 1.7 * np.maximum(smaller[:, 0], 0)).astype(int)
    owner = np.repeat(np.arange(len(quads)), 2)
    triangles = quads[owner[:, None], _HALVES[cuts].reshape(-1, 3)]
    proper = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)
    return triangles[proper], owner[proper]
