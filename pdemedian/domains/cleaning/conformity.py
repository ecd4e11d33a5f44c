"""Whether the cells of a flat mesh fit together: side by side, and facet to facet."""

import numpy as np

from pdemedian.domains.location import inside_mesh
from pdemedian.domains.mesh_data import MeshData
from pdemedian.domains.simplices import position
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.errors import InputError


def check_conformity(points: Floats, cells: Ints, name: str) -> list[str]:
    """Refuse cells that overlap, and return a note if the mesh is cut along unmatched facets."""
    cells = np.sort(cells, axis=1)
    corners = cells.shape[1]
    positive = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) > 0
    # Facet k of a cell lies opposite its node k; `side` says on which side of it the cell is.
    facets = np.concatenate([np.delete(cells, k, axis=1) for k in range(corners)])
    side = np.concatenate([positive ^ bool(k % 2) for k in range(corners)])
    leading = facets[:, 0] if corners < 4 else facets[:, 0] * len(points) + facets[:, 1]
    trailing = 2 * facets[:, -1] + side
    order = np.lexsort((trailing, leading))
    leading, trailing = leading[order], trailing[order]
    shared = (leading[1:] == leading[:-1]) & (trailing[1:] // 2 == trailing[:-1] // 2)
    overlapping = shared & (trailing[1:] == trailing[:-1])
    if overlapping.any():
        where = points[facets[order[overlapping.argmax()]]].mean(axis=0)
        raise InputError(
            f"{name}: cells overlap near {position(where)}: the mesh is folded, "
            "or a region is meshed twice"
        )

    lone = order[~(np.append(shared, False) | np.append(False, shared))]
    opposite, owners = np.divmod(lone, len(cells))
    local = points - points[0]
    centres = local[facets[lone]].mean(axis=1)
    beyond = centres + 1e-4 * (centres - local[cells[owners, opposite]])
    cut = inside_mesh(MeshData(local, cells[np.unique(owners)]), beyond)
    if not cut.any():
        return []
    return [
        f"cells touch without sharing nodes, first near {position(points[0] + centres[cut][0])}: "
        "the mesh is cut there, and no mass crosses the cut"
    ]
