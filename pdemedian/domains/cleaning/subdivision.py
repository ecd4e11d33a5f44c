"""Cells as simplices: the rules that split them, and the elements of a file, each listed once."""

from dataclasses import dataclass

import numpy as np

from pdemedian.domains.formats.records import check_limit, refusing
from pdemedian.domains.raw_mesh import ELEMENTS, RawMesh
from pdemedian.domains.simplices import distinct_rows, in_space, longest_edges, position
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.errors import Caveat, InputError

WARPED = Caveat("some faces of four corners are not flat: they are folded into two triangles")
_FLAT = 1e-9  # of a face's size, beside the rounding of its coordinates

# The two ways to cut a quadrilateral into two triangles.
_HALVES = np.array([[[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]])
# The faces of each solid, all going round the same way.
_FACES = {
    "pyramid": [[0, 3, 2, 1], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
    "prism": [[0, 2, 1], [3, 4, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    "hexahedron": [
        [0, 3, 2, 1],
        [4, 5, 6, 7],
        [0, 1, 5, 4],
        [1, 2, 6, 5],
        [2, 3, 7, 6],
        [3, 0, 4, 7],
    ],
}
# What to call several of each kind, and how many simplices one gives.
_SPLIT = {
    "quad": ("quadrilateral(s)", 2),
    "pyramid": ("pyramid(s)", 2),
    "prism": ("prism(s)", 3),
    "hexahedron": ("hexahedra", 6),
}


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
    notes: list[str] = []
    has_quadrilateral_faces = any(block.kind in _FACES for block in raw.blocks)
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
        if kind in _SPLIT and len(nodes):
            noun, most = _SPLIT[kind]
            with refusing(name):
                check_limit(sum(map(len, simplices)) + most * len(nodes))
            parts = "triangles" if kind == "quad" else "tetrahedra"
            notes.append(f"{len(nodes):,} {noun} were split into {parts}")
            notes += [WARPED] * (WARPED not in notes and is_warped(kind, raw.points[nodes], nodes))
            if kind == "quad" and has_quadrilateral_faces:
                pieces, parents = split_faces(nodes)
            else:
                pieces, parents = split_cells(kind, raw.points[nodes], nodes, name)
            nodes, origin = nodes[parents[:, None], pieces], origin[parents]
        simplices.append(nodes)
        origins.append(origin)
    nodes, origin = np.concatenate(simplices), np.concatenate(origins)
    if inner.any():
        notes.append(Caveat("the cells are of second or higher order: only their corners are used"))
    inner[nodes] = False
    order = np.argsort(origin, kind="stable")
    return Simplices(nodes[order], origin[order], first_listing, int(inner.sum()), notes)


def is_warped(kind: str, corners: Floats, nodes: Ints | None = None) -> bool:
    """Whether splitting cells with these `corners` (k, c, d) may change the shape of their union.

    Given their `nodes` (k, c), faces between two of them do not count.
    """
    faces = [face for face in _FACES.get(kind, [[0, 1, 2, 3]]) if len(face) == 4]
    quads = in_space(corners)[:, faces].reshape(-1, 4, 3)
    if nodes is not None:
        place = distinct_rows(np.sort(nodes[:, faces].reshape(-1, 4)))[1]
        quads = quads[np.bincount(place)[place] == 1]
    sizes, volumes = longest_edges(quads), np.abs(np.linalg.det(quads[:, 1:] - quads[:, :1]))
    rounding = 8 * np.spacing(np.abs(corners).max(initial=0.0))
    return bool(np.any(volumes > (_FLAT * sizes + rounding) * sizes**2))


def split_cells(
    kind: str, corners: Floats, labels: Ints, name: str, margin: float = 1.7
) -> tuple[Ints, Ints]:
    """Split cells of one `kind` ("quad", "pyramid", "prism" or "hexahedron") into simplices.

    `corners` (k, c, d) are their coordinates, and `labels` (k, c) the global numbers of those
    nodes. Corners go round the base and then round the top, as in gmsh and VTK; from DOLFINx's
    order, swap the last two of each four round a quadrilateral. Return the local corners of each
    simplex, and its cell, in the order of the cells. Each cell is split without regard to the
    others, and yet neighbours agree on their common face. A cell that cannot be split is refused
    with an InputError that begins with `name`. A quadrilateral is cut from its first corner, unless
    the other cut makes the smaller triangle `margin` times as large.
    """
    if kind == "quad":
        return _split_quadrilaterals(corners, labels, name, margin)
    # The cone from the lowest label over all faces. It meets those at that corner in the diagonal
    # through it, which is where `split_faces` cuts them, so their own cones are left out.
    triangles = [
        np.take(face, _face_halves(labels[:, face]))
        if len(face) == 4
        else np.broadcast_to(face, (len(labels), 1, 3))
        for face in _FACES[kind]
    ]
    bases = np.concatenate(triangles, axis=1)
    apexes = np.broadcast_to(labels.argmin(axis=1)[:, None, None], (*bases.shape[:2], 1))
    pieces, parents = _proper(np.concatenate([apexes, bases], axis=2), labels)
    edges = in_space(
        corners[parents[:, None], pieces[:, 1:]] - corners[parents, pieces[:, 0], None]
    )
    volumes = np.linalg.det(edges)
    positive, negative = (np.bincount(parents, s * volumes > 0, len(labels)) > 0 for s in (1, -1))
    if (bad := positive == negative).any():
        raise InputError(
            f"{name}: a {kind} is flat, tangled or too warped to be split into tetrahedra; its "
            "corners are " + ", ".join(map(position, corners[bad.argmax()]))
        )
    return pieces, parents


def split_faces(labels: Ints) -> tuple[Ints, Ints]:
    """As `split_cells`, for quadrilaterals that must be cut like the faces of its solids."""
    return _proper(_face_halves(labels), labels)


def _face_halves(labels: Ints) -> Ints:
    """The diagonal goes through the lowest label."""
    return (labels.argmin(axis=1)[:, None, None] + _HALVES[0]) % 4


def _proper(pieces: Ints, labels: Ints) -> tuple[Ints, Ints]:
    """Of `pieces` (k, pieces per cell, corners), those with no node twice, and their cells."""
    nodes = np.sort(labels[np.arange(len(labels))[:, None, None], pieces], axis=2)
    proper = (nodes[..., 1:] != nodes[..., :-1]).all(axis=2)
    return pieces[proper], np.nonzero(proper)[0]


def _split_quadrilaterals(
    points: Floats, quads: Ints, name: str, margin: float
) -> tuple[Ints, Ints]:
    """The cut stays inside a quadrilateral that is not convex."""
    corners = in_space(points - points[:, :1])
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
            + ", ".join(map(position, points[crossed[0]]))
        )
    # A clear margin, so that rounding does not decide between two good cuts.
    cuts = (smaller[:, 1] > margin * np.maximum(smaller[:, 0], 0)).astype(int)
    return _proper(_HALVES[cuts], quads)
