"""The moments of Dirac masses: each goes to exactly one cell, whichever ranks touch it."""

from dataclasses import dataclass, replace

import numpy as np

from pdemedian.domains.simplices import position
from pdemedian.fem.geometry.boundary import moved_inside
from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.geometry.location import Places, locate
from pdemedian.fem.geometry.polynomials import add_rows
from pdemedian.fem.linalg.gradient import lengths
from pdemedian.fem.loads.held import Held
from pdemedian.fem.loads.moments import Moments
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError
from pdemedian.support.parallel import on_root
from pdemedian.support.ranks import Route

_SURFACE_REACH = 0.25  # of a cell's size: points of a curved surface lie off its flat triangles
_REFINED_REACH = 1e-6
_NOTABLE_MOVE = 1e-9  # of the domain's size


@dataclass(frozen=True, eq=False)
class Atoms:
    """This rank's share of a sample's points, which lie on the mesh, and their masses."""

    points: Floats
    masses: Floats


def point_moments(geometry: Geometry, sample: Held, degree: int) -> Moments:
    """Each rank places its share of the points. Collective."""
    ranks, (indices, points, weights) = geometry.ranks, sample.share()
    points = _in_mesh_axes(geometry, sample, points)

    embedded = geometry.dimension < geometry.ambient_dimension
    places = locate(geometry, points, _SURFACE_REACH if embedded else 0.0)
    moves, moved = places.distances, points.copy()
    if not embedded and ranks.max(not places.found.all()):
        moved[~places.found] = moved_inside(geometry, moved[~places.found])
        places, moves = locate(geometry, moved), lengths(moved - points)
    if missed := int(ranks.sum((~places.found).sum())):
        first = int(ranks.min(indices[~places.found].astype(float).min(initial=np.inf)))
        whole, others = sample.sample, f" (and {missed - 1} more)" if missed > 1 else ""
        which = on_root(
            ranks.comm, lambda: f"{whole.place(first)}, {position(whole.coordinates[first])}"
        )
        raise InputError(f"{sample.name}: {which}, is outside the mesh{others}")

    moments = atom_moments(
        geometry, Atoms(moved, weights / ranks.max(weights.max(initial=0.0))), degree, places
    )
    count = int(ranks.sum((moves > _NOTABLE_MOVE * geometry.extent).sum()))
    furthest = ranks.max(moves.max(initial=0.0))
    note = f"{count:,} point(s) just off the mesh were moved onto it, by up to {furthest:.2g}"
    return replace(moments, note=note if count else "")


def atom_moments(
    geometry: Geometry, atoms: Atoms, degree: int, places: Places | None = None
) -> Moments:
    """Collective."""
    places = places or locate(geometry, atoms.points, _REFINED_REACH)
    if geometry.ranks.max(not places.found.all()):
        raise RuntimeError("a fault in pdemedian: a point was lost between two meshes")
    route = Route(geometry.ranks.comm, places.ranks)
    cells, hats, masses = map(route.send, (places.cells, places.hats, atoms.masses))
    totals, shares = (
        np.zeros((geometry.cells.size, *[hats.shape[1]] * degree)),
        masses[:, None] * hats,
    )
    add_rows(totals, cells, shares[:, :, None] * hats[:, None] if degree == 2 else shares)
    placed = np.einsum("pk,pkd->pd", hats, geometry.points[geometry.corners[cells]])
    return Moments(totals, None, on_finer=Atoms(placed, masses))


def _in_mesh_axes(geometry: Geometry, sample: Held, points: Floats) -> Floats:
    axes = geometry.ambient_dimension
    if points.shape[1] == 3 and not any(sample.facts["used"][axes:]):
        return points[:, :axes]  # DOLFINx pads its points with zeros
    if not geometry.axes <= points.shape[1] <= axes:
        raise InputError(
            f"{sample.name}: points with {points.shape[1]} coordinates "
            f"on a mesh in {geometry.axes}D"
        )
    return np.hstack([points, np.tile(geometry.lower[points.shape[1] :], (len(points), 1))])
