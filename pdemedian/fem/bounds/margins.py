"""What lies between the problem on the meshed polytope and the one that was posed."""

import math
from dataclasses import dataclass

import numpy as np

from pdemedian.fem.elements.element import Element
from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.loads.moments import Moments
from pdemedian.support.arrays import Floats

_ROUNDING = 1e-12  # of a bound
_LAST_PLACES = 4  # by which a coordinate or a sum of masses may be off
_ON_BIAS, _ON_NOISE = 2.0, 3.0  # factors of safety in the estimate of the quadrature's error


@dataclass(frozen=True, eq=False)
class Margins:
    """A distance to sample i that is x on the polytope is, as posed, within `shifts[i]` and
    `estimates[i]` of something between x/`stretch` and x·`stretch`.

    Attributes:
        shifts: (N,), proved, and the same on every refinement.
        doubts, estimates: (cells, N) and their sums (N,), for the errors of quadrature.
    """

    stretch: float
    shifts: Floats
    doubts: Floats
    estimates: Floats

    def times(self, slope: float) -> "Margins":
        """For a value that changes by `slope` times the distance that mass is moved."""
        return Margins(
            self.stretch, *(slope * x for x in (self.shifts, self.doubts, self.estimates))
        )

    def of_each(self, lower: Floats | float, upper: Floats | float) -> tuple[Floats, Floats]:
        return self._widened(lower, upper, self.shifts + self.estimates)

    def of_mean(self, weights: Floats, lower: float, upper: float) -> tuple[float, float]:
        ends = self._widened(lower, upper, weights @ (self.shifts + self.estimates))
        return float(ends[0]), float(ends[1])

    def lasting(self, weights: Floats, upper: float) -> float:
        """The width that is left if the bracket on the polytope closes near `upper`."""
        return float(upper * (1 - self.stretch**-2) + 2 * weights @ self.shifts)

    def _widened(
        self, lower: Floats | float, upper: Floats | float, margin: Floats
    ) -> tuple[Floats, Floats]:
        return np.maximum(lower / self.stretch - margin, 0), upper * self.stretch + margin


def margins(
    element: Element, samples: list[Moments], nodal: Floats, potentials: Floats, defect: float
) -> Margins:
    """For 1-Lipschitz `potentials` (cells, corners, N) and the flows' `defect`. Collective."""
    geometry = element.geometry
    blur = _LAST_PLACES * np.spacing(np.abs([geometry.lower, geometry.upper]).max())
    moves = np.array([sample.slack for sample in samples]) + blur / geometry.length_scale
    doubts = np.column_stack(
        [_doubts(geometry, x, nodal[:, i], potentials[:, :, i]) for i, x in enumerate(samples)]
    )
    return Margins(
        sphere_stretch(geometry) + _ROUNDING,
        geometry.dearest * moves + element.reach * (defect + _LAST_PLACES * np.spacing(1.0)),
        doubts,
        geometry.ranks.sum(doubts.sum(axis=0)),
    )


def sphere_stretch(geometry: Geometry) -> float:
    """The most by which lengths grow or shrink, from the mesh out to its sphere. Collective.

    At the radius r, a plane at the distance d from the centre is stretched by R/r round its foot,
    and by R d/r² away from it. Both lie between d/R and R/d.
    """
    while geometry.from_coarser is not None:  # the planes are those of the first mesh
        geometry = geometry.from_coarser.coarse
    if not (geometry.is_surface and geometry.outline and geometry.outline.is_posed):
        return 1.0
    a, b, c = (geometry.points[geometry.corners] - geometry.outline.center).swapaxes(0, 1)
    normals = np.cross(b - a, c - a)
    heights = np.abs((a * normals).sum(axis=1)) / np.linalg.norm(normals, axis=1)
    return geometry.outline.radius / geometry.ranks.min(
        heights.min(initial=geometry.outline.radius)
    )


def _doubts(geometry: Geometry, sample: Moments, load: Floats, potential: Floats) -> Floats:
    """By cells, how much the errors δ of its moments may move a distance: about ∫u dδ."""
    nodes, corners = geometry.nodes, geometry.corners
    if sample.doubts is None:
        return np.zeros(len(corners))
    cells_at = nodes.scatter(corners, np.ones(corners.shape)).clip(min=1)
    u = nodes.scatter(corners, potential) / cells_at
    u -= nodes.sum(u, load)
    bias = np.abs(nodes.sum(sample.doubts[:, :2], u)).max()
    noise = sample.doubts[:, 2] * (u**2 + geometry.masses ** (2 / geometry.dimension))
    variance = nodes.sum(noise)
    size = _ON_BIAS * bias + _ON_NOISE * math.sqrt(variance)
    return size / (variance or 1.0) * (noise / cells_at)[corners].sum(axis=1)
