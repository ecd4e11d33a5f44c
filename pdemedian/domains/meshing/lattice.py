"""A structured mesh of a box, whose cells each lie in one pixel or voxel."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pdemedian.domains.mesh_data import MeshData
from pdemedian.support.arrays import Floats

_THINNEST = 0.25  # of a brick: less is joined to its neighbour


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


def along_pixels(box: Floats, origin: Floats, pixel: Floats, size: float) -> MeshData:
    """A lattice in `box` (2, d) with bricks of about `size`, each a pixel times a power of two.

    Halving its edges brings it onto the borders of all pixels, which start at `origin`. Only the
    bricks that are left over at the ends of the box never get there.
    """
    steps = pixel * 2 ** np.log2(np.minimum(size, (box[1] - box[0]) / 2) / pixel).round()
    first = np.ceil((box[0] - origin) / steps + _THINNEST)
    counts = (np.floor((box[1] - origin) / steps - _THINNEST) - first + 2).astype(int)
    mesh = lattice_mesh([0 * counts, counts], counts.tolist())
    index = mesh.points.round()
    points = np.select([index == 0, index == counts], box, origin + (first + index - 1) * steps)
    return MeshData(points, mesh.cells, "pixels")
