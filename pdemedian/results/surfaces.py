"""A median on a curved surface, carried to the vertices or the pixels that its samples came on."""

import numpy as np

from pdemedian.domains.simplices import in_space, longest_edges, measures
from pdemedian.results.part import Part
from pdemedian.support.arrays import Floats, Ints

_ON_TRIANGLE = 1e-7  # of its size
_AT_ONCE = 500_000
_PROBES = 4  # along the side of a pixel
_MOST_PROBES = 64  # along the side of a cell


def mesh_to_vertices(part: Part, points: Floats, cells: Ints) -> Floats:
    """The density at the nodes of the mesh that this one was refined from. Collective.

    Each node gets the mass under its hat function, so none is lost.
    """
    with part.in_step():
        masses = (part.node_masses * part.fields["density"])[: part.owned]
        corners = in_space(points)[cells]
        parents, shares = _located(in_space(part.points[: part.owned]), corners)
        found = np.bincount(cells[parents].ravel(), (shares * masses[:, None]).ravel(), len(points))
        areas = np.bincount(cells.ravel(), np.repeat(measures(corners) / 3, 3))
        return part.sum(found.astype(float)) / areas


def _located(points: Floats, corners: Floats) -> tuple[Ints, Floats]:
    """The triangle that each point lies on, and its barycentric coordinates there."""
    from scipy.spatial import KDTree

    edges, sizes = corners[:, 1:] - corners[:, :1], longest_edges(corners)
    duals, tree = np.linalg.pinv(edges), KDTree(corners.mean(axis=1))
    parents, shares = np.zeros(len(points), dtype=int), np.zeros((len(points), 3))
    work = [(np.arange(len(points)), min(2, len(corners)))]  # points, and how many triangles to try
    while work:
        some, count = work.pop()
        if len(some) > 1 and len(some) * count > _AT_ONCE:
            work += [(half, count) for half in np.array_split(some, 2)]
            continue
        near = tree.query(points[some], np.arange(count) + 1)[1]
        arms = points[some, None] - corners[near, 0]
        own = np.einsum("pkd,pkda->pka", arms, duals[near])
        off = np.linalg.norm(arms - np.einsum("pka,pkad->pkd", own, edges[near]), axis=2)
        own = np.dstack([1 - own.sum(axis=2), own])
        misses = np.maximum(off / sizes[near], -own.min(axis=2))
        best = np.arange(len(some)), misses.argmin(axis=1)
        parents[some], shares[some] = near[best], own[best].clip(0)
        if count < len(corners) and (missed := misses[best] > _ON_TRIANGLE).any():
            work.append((some[missed], min(4 * count, len(corners))))
    return parents, shares / shares.sum(axis=1, keepdims=True)


def globe_to_pixels(part: Part, longitudes: Floats, latitudes: Floats) -> Floats:
    """The mass between these borders, in radians, from probes in each cell. Collective."""
    with part.in_step():
        corners, fields = part.points[part.cells], part.fields
        means = fields.get("cell_density", fields["density"][part.cells].mean(axis=1))
        step = min(np.diff(longitudes).min(), np.diff(latitudes).max())
        angles = longest_edges(corners) / np.linalg.norm(corners[:, 0], axis=1)
        counts = 2 ** np.ceil(np.log2((_PROBES * angles / step).clip(1, _MOST_PROBES))).astype(int)
        masses = np.zeros((len(latitudes) - 1, len(longitudes) - 1))
        for count in np.unique(counts):
            # The centres of count² equal triangles: those of a square, folded along its diagonal.
            own = (np.indices((count, count)).reshape(2, -1).T + 1 / 3) / count
            own = np.where(own.sum(axis=1, keepdims=True) > 1, 1 - own, own)
            probes = np.column_stack([own, 1 - own.sum(axis=1)])
            cells = np.flatnonzero(counts == count)
            for some in np.array_split(cells, 1 + len(cells) * count**2 // _AT_ONCE):
                x, y, z = (probes @ corners[some]).reshape(-1, 3).T
                east = (np.arctan2(y, x) - longitudes[0]) % (2 * np.pi) + longitudes[0]
                shares = np.repeat(means[some] * part.volumes[some] / count**2, count**2)
                north = np.arctan2(z, np.hypot(x, y))
                masses += np.histogram2d(north, east, (latitudes, longitudes), weights=shares)[0]
        return part.sum(masses)[::-1]
