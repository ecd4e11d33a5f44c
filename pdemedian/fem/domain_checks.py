"""Whether a distributed mesh is connected, and whether it is convex."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull, QhullError

from pdemedian.support.arrays import Floats, Ints

_DEEPEST_DENT = 1e-6
# A ball's surface triangles may fold inwards between nodes that all lie on the hull.
_HULL_EXCESS = 0.02


def count_pieces(
    comm: MPI.Intracomm, cells: Ints, nodes: int, update_ghosts: Callable[[Floats], Floats]
) -> int:
    """Label each rank's pieces, then join those that share a node. Collective."""
    count, labels = _components(np.repeat(cells[:, 0], cells.shape[1]), cells.ravel(), nodes)
    labels = labels + (comm.exscan(count) or 0)
    owners = update_ghosts(labels.astype(float)).astype(int)
    differ = labels != owners
    links = np.hstack(comm.allgather(np.unique([labels[differ], owners[differ]], axis=1)))
    return _components(links[0], links[1], comm.allreduce(count))[0]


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


def _components(first: Ints, second: Ints, size: int) -> tuple[int, Ints]:
    graph = coo_array((np.ones(first.size, dtype=bool), (first, second)), shape=(size, size))
    return connected_components(graph, directed=False)
