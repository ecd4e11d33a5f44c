"""Points that lie in the domain which a mesh stands for, but just outside the mesh."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from pdemedian.domains.simplices import longest_edges
from pdemedian.fem.geometry.cells import Geometry, barycentric
from pdemedian.fem.geometry.entities import entities
from pdemedian.fem.geometry.location import clamped
from pdemedian.fem.geometry.metric import Metric
from pdemedian.fem.linalg.gradient import lengths
from pdemedian.support.arrays import Floats, Ints

_SINGLE_PRECISION = 2.5e-7  # of the largest coordinate
_CREASE = np.cos(np.radians(50))  # facets at a sharper angle meet in a true edge or corner
_MARGIN = {2: 1.25, 3: 2.0}  # over the fitted bulge; a cylinder bends twice as much as its mean
_CANDIDATES = 16


def single_precision(geometry: Geometry) -> float:
    """How far a point of the domain may have moved by being stored in single precision."""
    return _SINGLE_PRECISION * np.abs([geometry.lower, geometry.upper]).max()


def moved_inside(geometry: Geometry, points: Floats) -> Floats:
    """This rank's `points`, moved onto the boundary if rounding or its curvature explains them.

    The others are returned as they are. Collective.
    """
    corners, labels, normals = _facets_near(
        geometry, np.vstack(geometry.ranks.comm.allgather(points))
    )
    if not len(points) or not len(corners):
        return points
    count = min(_CANDIDATES, len(corners))
    near = KDTree(corners.mean(axis=1)).query(points, [*range(1, count + 1)])[1]
    allowed = single_precision(geometry)
    if geometry.dimension == 1:
        nearest = corners[near[:, 0], 0]
    else:
        hats, distances = clamped(corners[near.ravel()], np.repeat(points, count, axis=0))
        best = distances.reshape(near.shape).argmin(axis=1) + count * np.arange(len(points))
        hats, facets = hats[best], near.ravel()[best]
        nearest = np.einsum("pk,pkd->pd", hats, corners[facets])
        bulges = _curvatures(corners, labels, normals)[facets] * _dome(corners[facets], hats)
        allowed += _MARGIN[geometry.dimension] * bulges.clip(min=0)
    return np.where((lengths(nearest - points) <= allowed)[:, None], nearest, points)


def _facets_near(geometry: Geometry, points: Floats) -> tuple[Floats, Ints, Floats]:
    """The corners, node labels and outer normals of all ranks' boundary facets near `points`."""
    d, (sides, facets) = geometry.dimension, entities(geometry, geometry.dimension - 1)
    cell, opposite = np.nonzero(facets.scatter(sides, np.ones(sides.shape))[sides] == 1)
    nodes = np.take_along_axis(
        geometry.corners[cell], (opposite[:, None] + np.arange(1, d + 1)) % (d + 1), axis=1
    )
    simplices = geometry.points[geometry.corners[cell]]
    hats = Metric(geometry.points, geometry.corners[cell], 1.0).hat_slopes()
    normals = -hats[np.arange(len(cell)), opposite]
    apart = KDTree(points).query(geometry.points[nodes].mean(axis=1))[0]
    near = apart <= 4 * longest_edges(simplices)
    mine = geometry.points[nodes], geometry.nodes.labels[nodes], normals / lengths(normals)[:, None]
    corners, labels, normals = (
        np.concatenate(geometry.ranks.comm.allgather(part[near])) for part in mine
    )
    return corners, labels, normals


def _curvatures(corners: Floats, labels: Ints, normals: Floats) -> Floats:
    """For each facet, that of the sphere through its corners which best fits its neighbours'."""
    count, d = labels.shape
    nodes = np.unique(labels, return_inverse=True)[1].ravel()
    touching = sparse.csr_array((np.ones(labels.size), nodes, np.arange(0, labels.size + 1, d)))
    own, other = (touching @ touching.T).nonzero()
    smooth = (own != other) & (np.einsum("pd,pd->p", normals[own], normals[other]) > _CREASE)
    own, other = own[smooth], other[smooth]
    heights = np.einsum("pkd,pd->pk", corners[other] - corners[own, :1], normals[own])
    hats = barycentric(corners[own], corners[other])
    domes = np.stack([_dome(corners[own], hats[:, k]) for k in range(d)], axis=1)
    fit, norm = (np.bincount(own, (domes * x).sum(axis=1), count) for x in (heights, domes))
    return fit / np.where(norm > 0, norm, 1.0)


def _dome(corners: Floats, hats: Floats) -> Floats:
    """The height over a facet of a sphere of curvature 1 through its corners, to leading order."""
    squares = ((corners[:, :, None] - corners[:, None]) ** 2).sum(axis=3)
    return np.einsum("pa,pab,pb->p", hats, squares, hats) / 4
