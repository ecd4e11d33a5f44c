"""The loads of Dirac masses: each goes to exactly one cell, whichever ranks touch it."""

import dolfinx
import numpy as np

from pdemedian.fem.discretisation import Discretisation, lengths, place
from pdemedian.samples.kinds import Points
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.errors import InputError

_POINTS_AT_ONCE = 50_000
_ROUNDING = 1e-9  # of the domain's size
_SURFACE_REACH = 0.25  # of a cell's size: points of a curved surface lie off its flat triangles


def point_load(space: Discretisation, sample: Points) -> Floats:
    """Return Σ_j w_j φ_k(x_j). Every rank passes the same points. Collective."""
    points = sample.coordinates
    if points.shape[1] == 3 and not points[:, space.ambient_dimension :].any():
        points = points[:, : space.ambient_dimension]  # DOLFINx pads its points with zeros
    if points.shape[1] != space.ambient_dimension:
        raise InputError(
            f"{sample.name}: points with {points.shape[1]} coordinates "
            f"on a mesh in {space.ambient_dimension}D"
        )
    weights = np.ones(len(points)) if sample.weights is None else sample.weights
    summary = np.array([len(points), points.sum(), weights.sum()])
    if not np.allclose(space.max(summary), space.min(summary), rtol=1e-12, atol=0):
        raise InputError(f"{sample.name}: every rank must be given the same points")

    found, cells, barycentric = locate(space, points)
    missed = np.ones(len(points))
    missed[found] = 0
    outside = np.flatnonzero(space.min(missed))
    if outside.size:
        first = outside[0]
        others = f" (and {outside.size - 1} more)" if outside.size > 1 else ""
        raise InputError(
            f"{sample.name}: {sample.place(first)}, {place(points[first])}, "
            f"is outside the mesh{others}"
        )
    return space.spread(barycentric * (weights[found] / weights.max())[:, None], cells)


def locate(space: Discretisation, points: Floats, reach: float = 0.0) -> tuple[Ints, Ints, Floats]:
    """Which points fall to this rank, their cells and their barycentric coordinates. Collective.

    A point goes to the nearest cell, if that is within `reach` times the cell's size.
    """
    corners = space.points[space.cells]
    rounding = _ROUNDING * (space.upper - space.lower).max()
    rounding += 4 * np.spacing(np.abs([space.lower, space.upper]).max())
    reach = max(reach, _SURFACE_REACH if space.is_surface else 0.0)
    reaches = rounding + reach * lengths(corners - np.roll(corners, 1, axis=1)).max(axis=1)
    tree = dolfinx.geometry.bb_tree(
        space.mesh,
        space.dimension,
        entities=np.arange(len(corners), dtype=np.int32),
        padding=reaches.max(initial=0.0),
    )

    distances = np.full(len(points), np.inf)
    cells = np.zeros(len(points), dtype=int)
    barycentric = np.zeros((len(points), space.dimension + 1))
    for start in range(0, len(points) if len(corners) else 0, _POINTS_AT_ONCE):
        batch = points[start : start + _POINTS_AT_ONCE]
        padded = np.pad(batch, ((0, 0), (0, 3 - batch.shape[1])))
        candidates = dolfinx.geometry.compute_collisions_points(tree, padded)
        point = np.repeat(np.arange(len(batch)), np.diff(candidates.offsets))
        cell = candidates.array
        distance, hats = _nearest_in_cells(space, corners[cell], cell, batch[point])
        near = np.flatnonzero(distance <= reaches[cell])
        ranked = near[np.lexsort((space.cell_labels[cell[near]], distance[near], point[near]))]
        best = ranked[np.diff(point[ranked], prepend=-1) > 0]
        placed = start + point[best]
        distances[placed], cells[placed], barycentric[placed] = (
            distance[best],
            cell[best],
            hats[best],
        )

    nearest = np.isfinite(distances) & (distances == space.min(distances))
    labels = np.full(len(points), np.inf)
    labels[nearest] = space.cell_labels[cells[nearest]]
    found = np.flatnonzero(nearest & (labels == space.min(labels)))
    return found, cells[found], barycentric[found]


def _nearest_in_cells(
    space: Discretisation, corners: Floats, cells: Ints, points: Floats
) -> tuple[Floats, Floats]:
    """The distance from each point to its cell, and the barycentric coordinates it gets there."""
    offsets = points - corners[:, 0]
    hats = np.einsum("pkd,pd->pk", space.slopes[cells], offsets / space.length_scale)
    hats[:, 0] += 1
    hats = hats.clip(min=0)
    hats /= hats.sum(axis=1, keepdims=True)
    return lengths(np.einsum("pk,pkd->pd", hats, corners - corners[:, :1]) - offsets), hats
