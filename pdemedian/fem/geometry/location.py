"""Finding the cell of a point, on whichever rank it is."""

from dataclasses import dataclass

import dolfinx
import numpy as np

from pdemedian.domains.simplices import in_space, longest_edges
from pdemedian.fem.geometry.cells import Geometry, barycentric
from pdemedian.fem.linalg.gradient import lengths
from pdemedian.support.arrays import Floats, Ints, Mask
from pdemedian.support.ranks import Route

_POINTS_AT_ONCE = 50_000
_ROUNDING = 1e-9  # of the domain's size
_TIE = 1e-13
_SLANT = np.array([1.0, 0.7548776662466927, 0.5698402909980532])  # along which no two cells tie


@dataclass(frozen=True, eq=False)
class Places:
    """For each point: the rank and index of its cell, and its barycentric coordinates there."""

    found: Mask
    ranks: Ints
    cells: Ints
    hats: Floats
    distances: Floats


def locate(geometry: Geometry, points: Floats, reach: float = 0.0) -> Places:
    """Place this rank's own `points` (n, D), each in exactly one cell. Collective.

    A point goes to the nearest cell, if that is within `reach` times the cell's size. Where cells
    meet, the choice depends on their positions alone, and not on the ranks.
    """
    comm, corners = geometry.ranks.comm, geometry.points[geometry.corners]
    spacing = 4 * np.spacing(np.abs([geometry.lower, geometry.upper]).max())
    reaches = _ROUNDING * geometry.extent + spacing + reach * longest_edges(corners)
    padding = reaches.max(initial=0.0)
    low, high = corners.min(axis=(0, 1), initial=np.inf), corners.max(axis=(0, 1), initial=-np.inf)
    asked = [
        np.flatnonzero(((points >= box[0]) & (points <= box[1])).all(axis=1))
        for box in comm.allgather((low - padding, high + padding))
    ]
    point, ranks = np.concatenate(asked), np.repeat(np.arange(comm.size), list(map(len, asked)))
    route = Route(comm, ranks)
    arrived = route.send(points[point])

    entities = np.arange(len(corners), dtype=np.int32)
    tree = dolfinx.geometry.bb_tree(
        geometry.mesh, geometry.dimension, entities=entities, padding=padding
    )
    # An offer is a distance, the cell's height along the slant, the cell, and the coordinates.
    offers = np.full((len(arrived), geometry.dimension + 4), np.inf)
    for start in range(0, len(arrived), _POINTS_AT_ONCE):
        batch = arrived[start : start + _POINTS_AT_ONCE]
        candidates = dolfinx.geometry.compute_collisions_points(tree, in_space(batch))
        which = np.repeat(np.arange(len(batch)), np.diff(candidates.offsets))
        simplices = corners[candidates.array]
        hats, distance = clamped(simplices, batch[which])
        distance[distance <= _TIE * geometry.extent + spacing] = 0
        height = (simplices - geometry.lower).sum(axis=1) @ _SLANT[: len(low)]
        near = distance <= reaches[candidates.array]
        rows = np.column_stack([distance, height, candidates.array, hats])[near]
        best = _best(which[near], rows)
        offers[start + which[near][best]] = rows[best]

    offers = np.column_stack([route.reply(offers), ranks])
    best = _best(point, offers)
    best = best[np.isfinite(offers[best, 0])]
    chosen, found = np.zeros((len(points), offers.shape[1])), np.zeros(len(points), dtype=bool)
    chosen[point[best]], found[point[best]] = offers[best], True
    ranks, cells = chosen[:, -1].astype(int), chosen[:, 2].astype(int)
    return Places(found, ranks, cells, chosen[:, 3:-1], chosen[:, 0])


def clamped(corners: Floats, points: Floats) -> tuple[Floats, Floats]:
    """The barycentric coordinates of each point once moved into its simplex, and how far it is."""
    hats = barycentric(corners, points[:, None])[:, 0].clip(min=0)
    hats /= hats.sum(axis=1, keepdims=True)
    return hats, lengths(np.einsum("pk,pkd->pd", hats, corners - points[:, None]))


def _best(points: Ints, offers: Floats) -> Ints:
    ranked = np.lexsort((offers[:, 1], offers[:, 0], points))
    return ranked[np.diff(points[ranked], prepend=-1) > 0]
