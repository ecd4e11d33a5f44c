"""A structured mesh of a box, whose cells each lie in one pixel or voxel."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pdemedian.domains.mesh_data import MeshData


def lattice_mesh(box: ArrayLike, counts: Sequence[int]) -> MeshData:
    """Cut `box` into `counts` bricks along x, y and z, and each into 2 or 6 simplices.

    A simplex is a path along edges from a brick's lowest corner to its highest. All bricks are cut
    alike: mirrored neighbours would print a checkerboard on the median.
    """
    lower, upper = np.reshape(box, (2, -1))
    axes, shape = len(counts), np.add(counts, 1)
    points = lower + (upper - lower) * np.indices(tuple(shape)).reshape(axes, -1).T / counts
    orders = np.array(list(itertools.permutations(range(axes))))
    paths = orders[:, None, :] < np.arange(axes + 1)[:, None]  # (simplex, corner, axis)
    bricks = np.indices(counts).reshape(axes, -1).T[:, None, None, :]
    corners = (bricks + paths).reshape(-1, axes + 1, axes)
    cells = np.ravel_multi_index(tuple(np.moveaxis(corners, -1, 0)), tuple(shape))
    return MeshData(points, np.asarray(cells, dtype=np.int64), "pixels")
