"""From a mesh as it was given to one that can be solved on, or a refusal that says why not."""

import numpy as np
from numpy.typing import ArrayLike

from pdemedian.domains.cleaning.conformity import check_conformity
from pdemedian.domains.cleaning.subdivision import Simplices, simplices_of
from pdemedian.domains.mesh_data import Group, MeshData
from pdemedian.domains.raw_mesh import ELEMENTS, RawMesh
from pdemedian.domains.simplices import components, distinct_rows, longest_edges, measures, position
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.coordinates import real_array
from pdemedian.support.errors import InputError

_ROUNDING = 4 * np.finfo(float).eps
_FLAT = 1e-12  # of the extent of the mesh, or of a cell


def checked_mesh(points: ArrayLike, cells: ArrayLike, name: str = "mesh") -> MeshData:
    """Clean and check `points` (n, d) and `cells` (c, 2 to 4), whose entries count from 0.

    Cells of four nodes are tetrahedra, or quadrilaterals if the points have two coordinates.
    """
    coordinates = real_array(points, f"{name}: the points")
    nodes = real_array(cells, f"{name}: the cells")
    if coordinates.ndim == 1:
        coordinates = coordinates[:, None]
    if nodes.ndim != 2 or nodes.shape[1] not in (2, 3, 4):
        raise InputError(f"{name}: cells need 2, 3 or 4 nodes each, not shape {nodes.shape}")
    if not (np.abs(nodes) < 2**53).all() or (nodes != np.round(nodes)).any():
        raise InputError(f"{name}: cells must hold whole numbers, the indices of their nodes")
    kind = ("line", "triangle", "quad" if coordinates.shape[1:] == (2,) else "tetra")
    raw = RawMesh(coordinates)
    raw.add(kind[nodes.shape[1] - 2], nodes.astype(np.int64))
    return cleaned(raw, name)


def cleaned(raw: RawMesh, name: str) -> MeshData:
    """Keep the elements of the highest dimension, as simplices, with their fields and groups."""
    _check_listing(raw, name)
    dimension = int(raw.element_dimensions().max())
    top = simplices_of(raw, dimension, name)
    notes = raw.notes + top.notes

    used = np.zeros(len(raw.points), dtype=bool)
    used[top.nodes] = True
    cells = (np.cumsum(used) - 1)[top.nodes]
    if unused := len(used) - int(used.sum()) - top.inner_nodes:
        notes.append(f"{unused:,} node(s) that no cell uses were left out")
    axes = _axes_in_use(raw.points[used], dimension, name)
    points = np.ascontiguousarray(raw.points[used, :axes])
    if raw.points[used.argmax(), axes:].any():
        notes.append(f"the constant {' and '.join('xyz'[axes : raw.points.shape[1]])} was dropped")

    _check_measures(points, cells, name)
    doubled = len(points) - len(distinct_rows(points)[0])
    _check_connected(points, cells, doubled, name)
    if axes == dimension:
        notes += check_conformity(points, cells, name)
    elif doubled:
        notes.append(
            f"{doubled:,} node(s) lie exactly on others: the mesh is cut there, "
            "and no mass crosses the cut"
        )
    return MeshData(
        points,
        cells,
        name,
        {key: _field(values)[used] for key, values in raw.node_fields.items()},
        {key: top.field(_field(values)) for key, values in raw.element_fields.items()},
        _groups(raw, top, dimension, raw.points[used], axes, name, notes),
        tuple(notes),
    )


def _field(values: Floats) -> Floats:
    values = np.asarray(values, dtype=float).reshape(len(values), -1)
    return values[:, 0] if values.shape[1] == 1 else values


def _check_listing(raw: RawMesh, name: str) -> None:
    for kind, nodes, _ in raw.blocks:
        if kind not in ELEMENTS and len(nodes):
            raise InputError(
                f"{name}: has {kind} cells; only intervals, triangles, quadrilaterals, "
                "tetrahedra, pyramids, prisms and hexahedra can be used"
            )
    if raw.element_dimensions().max(initial=0) < 1:
        raise InputError(f"{name}: has no cells")
    if raw.points.ndim != 2 or not 1 <= raw.points.shape[1] <= 3:
        raise InputError(f"{name}: points need 1, 2 or 3 coordinates, not {raw.points.shape}")
    finite = np.isfinite(raw.points).all(axis=1)
    moderate = (np.abs(raw.points) < 1e50).all(axis=1)
    for kind, nodes, _ in raw.blocks:
        outside = (nodes < 0) | (nodes >= len(raw.points))
        if outside.any():
            raise InputError(
                f"{name}: a {kind} cell uses node {nodes[outside][0]} (counted from 0), "
                f"but there are {len(raw.points)} nodes"
            )
        if not moderate[nodes].all():
            node = nodes[~moderate[nodes]][0]
            raise InputError(
                f"{name}: node {node + 1} in the order given has a coordinate that is "
                f"{'too large' if finite[node] else 'not finite'}: {position(raw.points[node])}"
            )


def _slack(points: Floats) -> Floats:
    """By how much each coordinate may vary and still count as constant."""
    return _FLAT * np.ptp(points, axis=0).max() + _ROUNDING * np.abs(points).max(axis=0)


def _axes_in_use(points: Floats, dimension: int, name: str) -> int:
    if points.shape[1] < dimension:
        raise InputError(f"{name}: {dimension}D cells need {dimension} coordinates for each node")
    if (np.ptp(points, axis=0) <= _slack(points))[dimension:].all():
        return dimension
    if dimension == 1:
        raise InputError(
            f"{name}: holds only curves, and a mesh of intervals must lie along the x axis. If "
            "it comes from gmsh, define a surface and put it in a physical group too"
        )
    return 3


def _check_measures(points: Floats, cells: Ints, name: str) -> None:
    dimension = cells.shape[1] - 1
    corners = points[cells]
    longest = longest_edges(corners)
    thinnest = _FLAT * longest + _ROUNDING * np.abs(points).max(axis=1)[cells[:, 0]]
    flat = np.flatnonzero(measures(corners) <= thinnest * longest ** (dimension - 1) / dimension)
    if flat.size:
        raise InputError(
            f"{name}: {flat.size:,} degenerate cell(s) have no "
            f"{('length', 'area', 'volume')[dimension - 1]}; the first has corners "
            + ", ".join(map(position, corners[flat[0]]))
        )


def _check_connected(points: Floats, cells: Ints, doubled: int, name: str) -> None:
    pieces, piece = components(
        len(points), np.repeat(cells[:, 0], cells.shape[1] - 1), cells[:, 1:].ravel()
    )
    if pieces > 1:
        hint = (
            f". {doubled:,} node(s) lie exactly on others: merge them (in gmsh, use "
            "BooleanFragments or Coherence)"
        )
        raise InputError(
            f"{name}: the mesh is disconnected: it has {pieces:,} pieces, and no path joins "
            f"{position(points[0])} to {position(points[(piece != piece[0]).argmax()])}"
            + (hint if doubled else "")
        )


def _groups(
    raw: RawMesh,
    top: Simplices,
    dimension: int,
    nodes: Floats,
    axes: int,
    name: str,
    notes: list[str],
) -> tuple[Group, ...]:
    """Groups in terms of the cleaned mesh, whose `nodes` still have all their coordinates."""
    lower = {group.dimension for group in raw.groups if group.dimension < dimension}
    simplices = {d: simplices_of(raw, d, name) for d in lower} | {dimension: top}
    slack = _slack(nodes)[axes:]
    groups = []
    for own, number, label, elements in raw.groups:
        members = simplices[own].members(elements) if len(elements) else elements
        if not len(members):
            continue
        if own == dimension:
            groups.append(Group(own, number, label, cells=members))
            continue
        corners = raw.points[simplices[own].nodes[members]]
        group = Group(own, number, label, corners=corners[..., :axes])
        if (np.abs(corners[..., axes:] - nodes[0, axes:]) <= slack).all():
            groups.append(group)
        else:
            notes.append(f"the group {group.labels[0]!r} lies off the mesh and was left out")
    return tuple(groups)
