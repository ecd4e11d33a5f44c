"""Whether a distributed mesh has proper cells, is connected, and is convex."""

import math

from mpi4py import MPI

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from pdemedian.domains.simplices import components, position
from pdemedian.fem.linalg.gradient import lengths
from pdemedian.fem.linalg.layout import Layout
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.errors import InputError

_FLATTEST_CELL = 1e-13  # volume over the product of the edges at a corner
_DEEPEST_DENT = 1e-6
# A ball's surface triangles may fold inwards between nodes that all lie on the hull.
_HULL_EXCESS = 0.02


def check_cells(corners: Floats, volumes: Floats) -> None:
    if not np.isfinite(corners).all():
        raise InputError("the mesh has coordinates that are not finite")
    edges = lengths(corners[:, 1:] - corners[:, :1])
    flat = ~(volumes * math.factorial(edges.shape[1]) > _FLATTEST_CELL * edges.prod(axis=1))
    if flat.any():
        raise InputError(f"the mesh has a cell of no volume at {position(corners[flat][0, 0])}")


def check_connected(nodes: Layout, cells: Ints) -> None:
    if (pieces := count_pieces(nodes, cells)) > 1:
        raise InputError(
            f"the mesh has {pieces} disconnected pieces, and no mass can move between them"
        )


def count_pieces(layout: Layout, joined: Ints, slots: int = 1) -> int:
    """Of the `slots` of all rows, where each row of `joined` ties some together. Collective."""
    comm, first = layout.ranks.comm, np.repeat(joined[:, 0], joined.shape[1])
    count, labels = components(layout.size * slots, first, joined.ravel())
    labels = labels + (comm.exscan(count) or 0)
    owners = layout.update_ghosts(labels.astype(float).reshape(-1, slots)).astype(int).ravel()
    differ = labels != owners
    links = np.hstack(comm.allgather(np.unique([labels[differ], owners[differ]], axis=1)))
    return components(comm.allreduce(count), *links)[0]


def is_convex(comm: MPI.Intracomm, boundary: Floats, measure: float) -> bool:
    """Whether the `boundary` nodes lie on their hull, and the domain fills it. Collective."""
    if boundary.shape[1] == 1:
        return True
    try:
        extreme = boundary[ConvexHull(boundary).vertices]
    except (QhullError, ValueError):  # this rank's part is flat or empty
        extreme = boundary
    candidates = np.vstack(comm.allgather(extreme))
    hull = ConvexHull(candidates)
    on_hull = hull.volume <= (1 + _HULL_EXCESS) * measure
    doubtful = boundary[~np.isin(_as_keys(boundary), _as_keys(candidates[hull.vertices]))]
    batches = 1 + len(doubtful) * len(hull.equations) // 2**22
    for batch in np.array_split(doubtful, batches):
        if not on_hull:
            break
        heights = batch @ hull.equations[:, :-1].T + hull.equations[:, -1]
        on_hull = bool(np.all(heights.max(axis=1) > -_DEEPEST_DENT))
    return comm.allreduce(bool(on_hull), op=MPI.LAND)


def _as_keys(points: Floats) -> Floats:
    return np.ascontiguousarray(points).view(f"V{points.shape[1] * points.itemsize}").ravel()
