"""The moments of Dirac masses: each goes to exactly one cell, whichever ranks touch it."""

import numpy as np

from pdemedian.domains.simplices import position
from pdemedian.fem.geometry.boundary import moved_inside
from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.geometry.location import locate
from pdemedian.fem.linalg.gradient import lengths
from pdemedian.fem.loads.moments import Moments, add_rows
from pdemedian.samples.kinds import Points
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError
from pdemedian.support.ranks import Route

_SURFACE_REACH = 0.25  # of a cell's size: points of a curved surface lie off its flat triangles
_NOTABLE_MOVE = 1e-9  # of the domain's size


def atom_moments(geometry: Geometry, sample: Points) -> Moments:
    """Every rank passes the same points, and places its share of them. Collective."""
    ranks, points = geometry.ranks, _in_mesh_axes(geometry, sample)
    weights = sample.masses()
    summary = np.array([len(points), points.sum(), weights.sum()])
    if not np.allclose(ranks.max(summary), ranks.min(summary), rtol=1e-12, atol=0):
        raise InputError(f"{sample.name}: every rank must be given the same points")
    mine = np.array_split(np.arange(len(points)), ranks.comm.size)[ranks.comm.rank]

    embedded = geometry.dimension < geometry.ambient_dimension
    places = locate(geometry, points[mine], _SURFACE_REACH if embedded else 0.0)
    moves = places.distances
    if not embedded and ranks.max(not places.found.all()):
        moved = points[mine]
        moved[~places.found] = moved_inside(geometry, moved[~places.found])
        places, moves = locate(geometry, moved), lengths(moved - points[mine])
    if missed := int(ranks.sum((~places.found).sum())):
        first = int(ranks.min(mine[~places.found].min(initial=len(points))))
        others = f" (and {missed - 1} more)" if missed > 1 else ""
        raise InputError(
            f"{sample.name}: {sample.place(first)}, {position(points[first])}, "
            f"is outside the mesh{others}"
        )

    route, totals = Route(ranks.comm, places.ranks), np.zeros(geometry.corners.shape)
    shares = places.hats * (weights[mine] / weights.max())[:, None]
    add_rows(totals, route.send(places.cells), route.send(shares))
    count = int(ranks.sum((moves > _NOTABLE_MOVE * geometry.extent).sum()))
    furthest = ranks.max(moves.max(initial=0.0))
    note = f"{count:,} point(s) just off the mesh were moved onto it, by up to {furthest:.2g}"
    return Moments(totals, note=note if count else "")


def _in_mesh_axes(geometry: Geometry, sample: Points) -> Floats:
    points, axes = sample.coordinates, geometry.ambient_dimension
    if points.shape[1] == 3 and not points[:, axes:].any():
        return points[:, :axes]  # DOLFINx pads its points with zeros
    if not geometry.axes <= points.shape[1] <= axes:
        raise InputError(
            f"{sample.name}: points with {points.shape[1]} coordinates "
            f"on a mesh in {geometry.axes}D"
        )
    return np.hstack([points, np.tile(geometry.lower[points.shape[1] :], (len(points), 1))])
