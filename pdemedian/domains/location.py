"""Which points lie in a flat mesh."""

import numpy as np

from pdemedian.domains.mesh_data import MeshData
from pdemedian.support.arrays import Floats, Ints, Mask
from pdemedian.support.errors import InputError

_TOLERANCE = 1e-9  # in barycentric coordinates
_POINTS_AT_ONCE = 20_000


def inside_mesh(mesh: MeshData, points: Floats) -> Mask:
    """Which of `points` (n, d) lie in a cell or on its boundary."""
    from scipy.spatial import KDTree

    if mesh.cells.shape[1] != mesh.points.shape[1] + 1:
        raise InputError(f"{mesh.name}: is a surface in space, which has no inside")
    corners = mesh.points[mesh.cells]
    inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    centres = corners.mean(axis=1)
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1) * (1 + 1e-6)
    inside = np.zeros(len(points), dtype=bool)

    def mark(which: Ints, cells: Ints) -> None:
        weights = np.einsum("ki,kij->kj", points[which] - corners[cells, 0], inverses[cells])
        held = (weights.min(axis=1) >= -_TOLERANCE) & (weights.sum(axis=1) <= 1 + _TOLERANCE)
        inside[which[held]] = True

    # The cell with the nearest centre settles most points.
    lower, upper = corners.min(axis=(0, 1)) - radii.max(), corners.max(axis=(0, 1)) + radii.max()
    near = np.flatnonzero(((points >= lower) & (points <= upper)).all(axis=1))
    distances, nearest = KDTree(centres).query(points[near], distance_upper_bound=radii.max())
    near, nearest = near[np.isfinite(distances)], nearest[np.isfinite(distances)]
    mark(near, nearest)

    # The rest meet every cell that could reach them; cells of like size are searched together.
    octaves = np.floor(np.log2(radii.max() / radii))
    for octave in np.unique(octaves):
        cells = np.flatnonzero(octaves == octave)
        tree, reach = KDTree(centres[cells]), radii[cells].max()
        near = near[~inside[near]]
        for start in range(0, len(near), _POINTS_AT_ONCE):
            some = near[start : start + _POINTS_AT_ONCE]
            pairs = KDTree(points[some]).sparse_distance_matrix(tree, reach, output_type="ndarray")
            mark(some[pairs["i"]], cells[pairs["j"]])
    return inside
