"""The moments of densities on simplices that are not the mesh's cells: groups, and other meshes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from pdemedian.domains.simplices import longest_edges, measures
from pdemedian.fem.geometry.cells import Geometry, barycentric
from pdemedian.fem.geometry.location import locate
from pdemedian.fem.geometry.polynomials import add_rows, rule
from pdemedian.fem.linalg.gradient import lengths
from pdemedian.fem.loads.functions import basis, values_at
from pdemedian.fem.loads.moments import Moments
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.ranks import Route

_REACH = 0.5  # of a cell: two meshes of a curved surface stick out of each other
_TOUCHING = 1e-9  # in barycentric coordinates
_MOST_ROUNDS = 100
_CELLS_AT_ONCE = 200

# Pieces of simplices, their polynomials, and the cell that each lies in or next to. A piece's
# corners are their positions, and then their coordinates on the reference simplex.
Placed = tuple[Floats, Floats, Ints]


@dataclass(frozen=True, eq=False)
class OnSimplices:
    """This rank's simplices (k, c, D), with a polynomial on each as in `Polynomials`."""

    corners: Floats
    values: Floats
    degree: int
    exact: bool = True

    def moments(self, geometry: Geometry, degree: int) -> Moments:
        """Cut the simplices along the mesh's facets, until each piece lies in a cell."""
        d, axes, count = geometry.dimension, geometry.ambient_dimension, geometry.cells.size
        k, kept = self.corners.shape[1] - 1, self.values.any(axis=1)
        reference = np.broadcast_to(np.eye(k + 1, k, -1), (int(kept.sum()), k + 1, k))
        simplices = np.concatenate([self.corners[kept], reference], axis=2), self.values[kept]
        points, weights = rule(k, self.degree + max(self.degree, 2))

        def masses_at(pieces: Floats, values: Floats) -> tuple[Floats, Floats]:
            found = values_at(basis(k, self.degree), values, points, pieces[:, :, axes:])
            sizes = measures(pieces[:, :, :axes]) / geometry.length_scale**k
            return found, found * weights * sizes[:, None]

        totals, squares, slack = np.zeros((count, d + 1, d + 1)), np.zeros(count), 0.0
        for pieces, values, cells in (_clipped if k == axes else _projected)(geometry, *simplices):
            corners = geometry.points[geometry.corners[cells]]
            hats = barycentric(corners, pieces[:, :, :axes]).clip(min=0)
            hats /= hats.sum(axis=2, keepdims=True)
            (density, masses), where = masses_at(pieces, values), points @ hats
            add_rows(totals, cells, (where * masses[:, :, None]).swapaxes(1, 2) @ where)
            add_rows(squares, cells, (density * masses).sum(axis=1))
            slack += masses.sum(axis=1) @ lengths(hats @ corners - pieces[:, :, :axes]).max(axis=1)
        mass, whole, slack = geometry.ranks.sum(
            [totals.sum(), masses_at(*simplices)[1].sum(), slack]
        )
        slack /= (mass or 1.0) * geometry.length_scale
        outside = max(0.0, 1 - mass / (whole or 1.0) - 10 * _TOUCHING)
        return Moments(
            totals if degree == 2 else totals.sum(axis=2),
            squares if k == d else None,
            exact=self.exact and (k < d or slack < _TOUCHING),  # moving a piece changes ∫f² too
            slack=slack,
            outside=outside,
            spills=outside > 0,
        )


def _clipped(geometry: Geometry, simplices: Floats, values: Floats) -> Iterator[Placed]:
    """For simplices that fill the space: what each has in common with each cell."""
    comm, axes, corners = geometry.ranks.comm, geometry.dimension, geometry.points[geometry.corners]
    low, high = simplices[:, :, :axes].min(axis=1), simplices[:, :, :axes].max(axis=1)
    mine = corners.min(axis=(0, 1), initial=np.inf), corners.max(axis=(0, 1), initial=-np.inf)
    met = [np.flatnonzero(((low < b) & (high > a)).all(axis=1)) for a, b in comm.allgather(mine)]
    route = Route(comm, np.repeat(np.arange(comm.size), list(map(len, met))))
    simplices, values = (route.send(x[np.concatenate(met)]) for x in (simplices, values))
    if not len(simplices):
        return
    tree, reach = KDTree(simplices[:, :, :axes].mean(axis=1)), _radii(simplices[:, :, :axes]).max()
    for start in range(0, len(corners), _CELLS_AT_ONCE):
        some = corners[start : start + _CELLS_AT_ONCE]
        pairs = KDTree(some.mean(axis=1)).sparse_distance_matrix(
            tree, reach + _radii(some).max(), output_type="ndarray"
        )
        hats = barycentric(some[pairs["i"]], simplices[pairs["j"], :, :axes])
        pieces = np.concatenate([simplices[pairs["j"]], hats], axis=2)
        for side in range(-axes - 1, 0):
            while True:
                near = (pieces[:, :, -axes - 1 :].max(axis=1) > _TOUCHING).all(axis=1)
                across = near & (pieces[:, :, side].min(axis=1) < -_TOUCHING)
                halves = _cut_at_zero(pieces[across], pieces[across, :, side])
                pieces = np.concatenate([pieces[near & ~across], halves])
                pairs = np.concatenate([pairs[near & ~across], pairs[across], pairs[across]])
                if not across.any():
                    break
        yield pieces[:, :, : 2 * axes], values[pairs["j"]], start + pairs["i"]


def _projected(geometry: Geometry, pieces: Floats, values: Floats) -> Iterator[Placed]:
    """For curves and surfaces, which may lie on facets or off the mesh: each piece goes once."""
    ranks, axes = geometry.ranks, geometry.ambient_dimension
    sizes = longest_edges(geometry.points[geometry.corners])
    finest = ranks.max(sizes.max(initial=0.0)) * _REACH / 2
    for rounds_left in range(_MOST_ROUNDS, -1, -1):
        if not ranks.max(len(pieces)):
            return
        at = locate(geometry, pieces[:, :, :axes].mean(axis=1), _REACH)
        large = ~at.found & (longest_edges(pieces[:, :, :axes]) > finest)
        astray = _cut_at_longest_edge(pieces[large], axes), np.tile(values[large], (2, 1))

        route = Route(ranks.comm, at.ranks[at.found])
        pieces, values, cells = (route.send(x[at.found]) for x in (pieces, values, at.cells))
        hats = barycentric(geometry.points[geometry.corners[cells]], pieces[:, :, :axes])
        crossing = np.minimum(-hats.min(axis=1), hats.max(axis=1))
        again = (crossing.max(axis=1) > _TOUCHING) & bool(rounds_left)
        yield pieces[~again], values[~again], cells[~again]

        side = crossing[again].argmax(axis=1)
        halves = _cut_at_zero(pieces[again], hats[again][np.arange(len(side)), :, side])
        pieces = np.concatenate([astray[0], halves])
        values = np.concatenate([astray[1], np.tile(values[again], (2, 1))])


def _radii(corners: Floats) -> Floats:
    return lengths(corners - corners.mean(axis=1, keepdims=True)).max(axis=1)


def _cut_at_zero(pieces: Floats, heights: Floats) -> Floats:
    low, high = heights.min(axis=1), heights.max(axis=1)
    return _cut(pieces, heights.argmin(axis=1), heights.argmax(axis=1), low / (low - high))


def _cut_at_longest_edge(pieces: Floats, axes: int) -> Floats:
    apart = lengths(pieces[:, :, None, :axes] - pieces[:, None, :, :axes])
    ends = np.divmod(apart.reshape(-1, pieces.shape[1] ** 2).argmax(axis=1), pieces.shape[1])
    return _cut(pieces, *ends, np.full(len(pieces), 0.5))


def _cut(pieces: Floats, first: Ints, second: Ints, shares: Floats) -> Floats:
    """All first halves, then all second ones."""
    rows, halves = np.arange(len(pieces)), np.stack([pieces, pieces])
    start = pieces[rows, first]
    crossing = start + shares[:, None] * (pieces[rows, second] - start)
    halves[0, rows, first] = halves[1, rows, second] = crossing
    return halves.reshape(-1, *pieces.shape[1:])
