"""The part of a sphere round some places, so that a town is not solved on the whole globe."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from pdemedian.support.arrays import Floats

_WIDEST = math.radians(45)  # from the middle; beyond it the lifted cells are over twice as small
_NARROWEST = 1e-7  # radians, or about a metre on the Earth; finer cells drown in rounding


@dataclass(frozen=True, eq=False)
class Patch:
    """What a rectangle in a tangent plane covers of the unit sphere, seen from the centre.

    Its sides are great circles, so it holds the shortest paths between its points, and a median.
    """

    frame: Floats  # rows: east, north and up, where the plane touches
    box: Floats  # (x0, y0, x1, y1) in that plane

    @classmethod
    def around(cls, directions: Floats, margin: float) -> "Patch | None":
        """For unit vectors (n, 3), with that share of their width to spare; None if it is wide."""
        frame = _frame(directions.mean(axis=0))
        if (directions @ frame[2]).min() <= math.cos(_WIDEST):  # the mean may lie near one end
            frame = _frame(_middle(directions))
        local = directions @ frame.T
        if local[:, 2].min() <= math.cos(_WIDEST):
            return None
        flat = local[:, :2] / local[:, 2:]
        spare = max(margin * np.ptp(flat, axis=0).max(), _NARROWEST)
        return cls(frame, np.append(flat.min(axis=0) - spare, flat.max(axis=0) + spare))

    def lifted(self, flat: Floats) -> Floats:
        """The unit vectors (n, 3) towards points (n, 2) of the plane."""
        rays = flat @ self.frame[:2] + self.frame[2]
        return rays / np.linalg.norm(rays, axis=1, keepdims=True)

    def corners(self) -> list[list[float]]:
        """As longitudes and latitudes, in degrees."""
        x, y, z = self.lifted(self.box[[[0, 1], [2, 1], [2, 3], [0, 3]]]).T
        return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).T.tolist()


def _middle(directions: Floats) -> Floats:
    """Of the smallest cap that holds them: towards their convex hull's point nearest to 0."""
    shares = nnls(np.vstack([directions.T, np.ones(len(directions))]), [0, 0, 0, 1])[0]
    return shares @ directions


def _frame(up: Floats) -> Floats:
    east, north = math.atan2(up[1], up[0]), math.atan2(up[2], math.hypot(up[0], up[1]))
    sideways = np.array([-math.sin(east), math.cos(east), 0])
    outwards = np.array([math.cos(east), math.sin(east), 0]) * math.cos(north)
    outwards[2] = math.sin(north)
    return np.array([sideways, np.cross(outwards, sideways), outwards])
