"""Tables of points that are the centres of pixels, as census grids are."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pdemedian.samples.arrays import check_size, without_no_data
from pdemedian.samples.kinds import Points
from pdemedian.samples.rasters import Frame, Raster, turns_to_gather
from pdemedian.samples.reading import Reading
from pdemedian.samples.tables.first_row import settled
from pdemedian.samples.tables.point_columns import AXES, chosen_columns, named_columns
from pdemedian.samples.tables.table import Table
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError
from pdemedian.support.machine.extras import map_library

Lattice = tuple[tuple[int, ...], Floats]  # the shape of its image, and the box

_OFF_CENTRE = 0.02  # of a pixel, from being written with few digits
# Any few points lie on some lattice. These tell a census grid from them.
_LEAST_SIDE, _LEAST_FILLED = 8, 0.02


def common_lattice(samples: Sequence[object]) -> Lattice | None:
    """The one that samples which were read as points plainly lie on, if there is one."""
    if len(clouds := [one for one in samples if type(one) is Points]) < len(samples):
        return None
    points = np.vstack([one.coordinates for one in clouds])
    found = _lattice(points, _LEAST_SIDE) if points.shape[1] > 1 else None
    is_filled = found and len(np.unique(points, axis=0)) >= _LEAST_FILLED * math.prod(found[0])
    return found if is_filled else None


def lattice_raster(table: Table, how: Reading) -> Raster:
    """Each row's weight fills the pixel around its point. Pixels with no row hold no mass."""
    if how.columns is None:
        axes, weights = named_columns(table, None, stack=how.stack)
    else:
        table = settled(table, how.first_row)
        axes, weights = chosen_columns(table, how.columns, None, stack=how.stack)
    order = [axes[key] for key in (*AXES, "longitude", "latitude") if key in axes]
    numbers = table.numbers([*order, *weights])
    points, masses = numbers[:, : len(order)], numbers[:, len(order) :].T
    masses = without_no_data(masses, how.no_data) if weights else np.ones((1, len(points)))
    place: dict[str, Any] = {"frame": Frame()}
    if "x" not in axes:
        crs = map_library("pyproj", table.name).CRS("OGC:CRS84")
        place = {"frame": Frame(crs), "unit": "degree"}
        points[:, 0] += 360 * turns_to_gather(points[:, 0] / 360)
    if len(order) < 2 or (found := _lattice(points, 2)) is None:
        raise InputError(
            f"{table.name}: has coordinates that are on no regular grid: it is points, not an image"
        )
    shape, box = found
    check_size(table.name, (len(masses), *shape))
    lower, upper = box.reshape(2, -1)
    index = ((points - lower) / (upper - lower) * shape[::-1]).astype(int)
    flat = np.ravel_multi_index(tuple(index.T[::-1]), shape)
    values = np.array([np.bincount(flat, own, math.prod(shape)).reshape(shape) for own in masses])
    titles = [(table.header and table.header[k]) or str(k + 1) for k in weights]
    return Raster(np.flip(values, -2), place | {"box": tuple(box)}, titles if titles[1:] else [""])


def _lattice(points: Floats, least_side: int) -> Lattice | None:
    counts, ends = [], []
    for along in map(np.unique, points.T):
        if len(along) < least_side:
            return None
        steps = np.rint(np.diff(along) / np.diff(along).min()).sum()
        index = (along - along[0]) / (step := np.ptp(along) / steps)
        if np.abs(index - index.round()).max() > _OFF_CENTRE:
            return None
        counts.append(int(steps) + 1)
        ends.append([along[0] - step / 2, along[-1] + step / 2])
    return tuple(counts[::-1]), np.ravel(ends, "F")
