"""The moments of Dirac masses: each goes to exactly one cell, whichever ranks touch it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pdemedian.domains.simplices import position
from pdemedian.fem.geometry.boundary import moved_inside, single_precision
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
    moves: dict[str, Any]  # what their `Moments` must say of how they came there

    def moments(self, geometry: Geometry, degree: int, places: Places | None = None) -> Moments:
        places = places or locate(geometry, self.points, _REFINED_REACH)
        if geometry.ranks.max(not places.found.all()):
            raise RuntimeError("a fault in pdemedian: a point was lost between two meshes")
        route = Route(geometry.ranks.comm, places.ranks)
        cells, hats, masses = map(route.send, (places.cells, places.hats, self.masses))
        totals = np.zeros((geometry.cells.size, *[hats.shape[1]] * degree))
        shares = masses[:, None] * hats
        add_rows(totals, cells, shares[:, :, None] * hats[:, None] if degree == 2 else shares)
        placed = np.einsum("pk,pkd->pd", hats, geometry.points[geometry.corners[cells]])
        return Moments(totals, None, on_finer=Atoms(placed, masses, self.moves), **self.moves)


@dataclass(frozen=True, eq=False)
class Cloud:
    """Points that have yet to be placed on the mesh, of which each rank takes a share."""

    held: Held

    def moments(self, geometry: Geometry, degree: int) -> Moments:
        sample = self.held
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

        masses = weights / ranks.max(weights.max(initial=0.0))
        atoms = Atoms(moved, masses, _account(geometry, points, masses, moves, places))
        return atoms.moments(geometry, degree, places)


def _account(
    geometry: Geometry, points: Floats, masses: Floats, moves: Floats, places: Places
) -> dict[str, Any]:
    """The slack that covers these `moves`, or the admission that none can. Collective."""
    ranks, outline = geometry.ranks, geometry.outline
    is_posed = outline is not None and outline.is_posed
    count = int(ranks.sum((moves > _NOTABLE_MOVE * geometry.extent).sum()))
    furthest = ranks.max(moves.max(initial=0.0))
    note = f"{count:,} point(s) just off the mesh were moved onto it, by up to {furthest:.2g}"
    account = {"is_atomic": True, "note": note if count else ""}
    if not is_posed and count and furthest > single_precision(geometry):
        return account | {"exact": False}  # the domain that they lie in is not known
    if is_posed and geometry.is_surface:  # a point of the mesh stands for the one above it
        route = Route(ranks.comm, places.ranks)
        corners = route.reply(geometry.points[geometry.corners[route.send(places.cells)]])
        on_mesh = np.einsum("pk,pkd->pd", places.hats, corners - outline.center)
        rays = on_mesh, points - outline.center
        chords = lengths(np.subtract(*(ray / lengths(ray)[:, None] for ray in rays)))
        moves = 2 * outline.radius * np.arcsin(chords / 2)
    moved, mass = ranks.sum([masses @ moves, masses.sum()])
    return account | {"slack": moved / mass / geometry.length_scale}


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
