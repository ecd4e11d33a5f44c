"""Longitudes and latitudes as points on a sphere."""

import re
from dataclasses import dataclass

import numpy as np

from pdemedian.samples.kinds import Points
from pdemedian.samples.tables.table import Table
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError

_LARGEST = {"longitude": 360, "latitude": 90}


@dataclass(frozen=True, eq=False)
class GlobePoints(Points):
    """Points that were given as angles, and so belong on whatever sphere the domain is.

    z points north, and x to longitude 0. The sphere is about the origin until they are `moved`.
    """

    radius: float = 1.0

    def moved(self, center: Floats, radius: float) -> Points:
        coordinates = center + self.coordinates * (radius / self.radius)
        return Points(coordinates, self.weights, self.name, self.lines)


def directions(east: Floats, north: Floats) -> Floats:
    """Unit vectors (n, 3), from angles in radians."""
    across = np.cos(north)
    return np.column_stack([across * np.cos(east), across * np.sin(east), np.sin(north)])


def globe_points(
    table: Table, columns: dict[str, int], values: dict[str, Floats], radius: float
) -> GlobePoints:
    """From the `values` of the named `columns`, in degrees."""
    for role, largest in _LARGEST.items():
        if re.search(r"[(\[] *rad", (table.header or [])[columns[role]], re.IGNORECASE):
            raise InputError(f"{table.name}: the {role} is in radians: write it in degrees")
        if (beyond := np.abs(values[role]) > largest).any():
            row = int(beyond.argmax())
            raise InputError(
                f"{table.place(row, columns[role])}: a {role} lies between -{largest} and "
                f"{largest} degrees, but this is {values[role][row]:g}"
            )
    east, north = np.radians(values["longitude"]), np.radians(values["latitude"])
    coordinates = radius * directions(east, north)
    return GlobePoints(coordinates, values.get("weight"), table.name, table.lines, radius)
