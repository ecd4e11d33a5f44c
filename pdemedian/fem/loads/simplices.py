"""The moments of densities on simplices that are not the mesh's cells: groups, and other meshes."""

from dataclasses import dataclass

import numpy as np

from pdemedian.domains.simplices import longest_edges, measures
from pdemedian.fem.geometry.cells import Geometry, barycentric
from pdemedian.fem.geometry.location import locate
from pdemedian.fem.geometry.polynomials import add_rows
from pdemedian.fem.linalg.gradient import lengths
from pdemedian.fem.loads.densities import rule
from pdemedian.fem.loads.functions import basis, values_at
from pdemedian.fem.loads.moments import Moments
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.ranks import Route

_REACH = 0.5  # of a cell: two meshes of a curved domain stick out of each other
_TOUCHING = 1e-9  # in barycentric coordinates
_STICKING_OUT = {1: _TOUCHING, 2: _TOUCHING, 3: 2e-2}  # a piece is moved in by this, and not cut
_MOST_ROUNDS = 100


@dataclass(frozen=True, eq=False)
class OnSimplices:
    """This rank's simplices (k, c, D), with a polynomial on each as in `Polynomials`."""

    corners: Floats
    values: Floats
    degree: int
    exact: bool = True


def simplex_moments(geometry: Geometry, sample: OnSimplices, degree: int) -> Moments:
    """Cut the simplices along the mesh's facets, until each piece lies in a cell. Collective."""
    ranks, d, axes = geometry.ranks, geometry.dimension, geometry.ambient_dimension
    k, kept = sample.corners.shape[1] - 1, sample.values.any(axis=1)
    # A piece's corners are their positions, and then their coordinates on the reference simplex.
    reference = np.broadcast_to(np.eye(k + 1, k, -1), (int(kept.sum()), k + 1, k))
    pieces, values = np.concatenate([sample.corners[kept], reference], axis=2), sample.values[kept]
    points, weights = rule(k, sample.degree + max(sample.degree, 2))
    totals, squares = np.zeros((geometry.cells.size, d + 1, d + 1)), np.zeros(geometry.cells.size)
    finest = (
        ranks.max(longest_edges(geometry.points[geometry.corners]).max(initial=0.0)) * _REACH / 2
    )
    slack = outside = 0.0

    def masses_at(pieces: Floats, values: Floats) -> tuple[Floats, Floats]:
        found = values_at(basis(k, sample.degree), values, points, pieces[:, :, axes:])
        sizes = measures(pieces[:, :, :axes]) / geometry.length_scale**k
        return found, found * weights * sizes[:, None]

    for rounds_left in range(_MOST_ROUNDS, -1, -1):
        if not ranks.max(len(pieces)):
            break
        at = locate(geometry, pieces[:, :, :axes].mean(axis=1), _REACH)
        large = ~at.found & (longest_edges(pieces[:, :, :axes]) > finest) & bool(rounds_left)
        lost = ~at.found & ~large
        outside += masses_at(pieces[lost], values[lost])[1].sum()
        astray = _cut_at_longest_edge(pieces[large], axes), np.tile(values[large], (2, 1))

        route = Route(ranks.comm, at.ranks[at.found])
        pieces, values, cells = (route.send(x[at.found]) for x in (pieces, values, at.cells))
        corners = geometry.points[geometry.corners[cells]]
        hats = barycentric(corners, pieces[:, :, :axes])
        crossing = np.minimum(-hats.min(axis=1), hats.max(axis=1))
        again = (crossing.max(axis=1) > _STICKING_OUT[k]) & bool(rounds_left)

        inside = hats[~again].clip(min=0)
        inside /= inside.sum(axis=2, keepdims=True)
        density, masses = masses_at(pieces[~again], values[~again])
        where = points @ inside
        add_rows(totals, cells[~again], (where * masses[:, :, None]).swapaxes(1, 2) @ where)
        add_rows(squares, cells[~again], (density * masses).sum(axis=1))
        moves = lengths(inside @ corners[~again] - pieces[~again][:, :, :axes]).max(axis=1)
        slack += masses.sum(axis=1) @ moves / geometry.length_scale

        side = crossing[again].argmax(axis=1)
        heights = hats[again][np.arange(len(side)), :, side]
        pieces = np.concatenate([astray[0], _cut_at_zero(pieces[again], heights)])
        values = np.concatenate([astray[1], np.tile(values[again], (2, 1))])
    mass, slack, outside = ranks.sum([totals.sum(), slack, outside])
    slack, outside = slack / (mass or 1.0), outside / (mass + outside or 1.0)
    return Moments(
        totals if degree == 2 else totals.sum(axis=2),
        squares if k == d else None,
        exact=sample.exact and (k < d or slack < _TOUCHING),  # moving a piece changes ∫f² too
        slack=slack,
        outside=outside,
        on_finer=sample,
    )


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
