"""Measures as users describe them, before they meet a mesh or a grid."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pdemedian.samples.labelled import is_labelled, labelled_raster
from pdemedian.samples.rasters import Frame
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.coordinates import checked_box, real_array
from pdemedian.support.errors import InputError
from pdemedian.support.text import shown

CLIP = ". --clip-negative (clip_negative in a problem file or in Python) counts it as zero"
_ROUNDING = 1e-6  # of the largest value
_NEGLIGIBLE = 1e-4  # of the mass


@dataclass(frozen=True, eq=False)
class Image:
    """A density that is constant on each pixel or voxel of a box. Not collective.

    Args:
        values: the mass of each pixel, up to a factor, of shape (rows, columns), with row 0 at the
            top, or (layers, rows, columns), from the lowest z up. An `xarray.DataArray` is turned
            upright by its coordinates, which give the box if nothing else does, and its NaN hold
            no mass.
        box: (x0, y0, x1, y1) or (x0, y0, z0, x1, y1, z1), in the domain's unit. Without it the
            image spans the bounding box of the domain.
        name: for messages and results.
        pixel_size: one length, or one for each of x, y and z. It gives the image a size but no
            place: its box starts at the origin, and images that span their own domain are centred
            on each other.
        unit: the name of the unit of either. It is never converted, so images must agree on it.
        frame: set by readers, to a map's reference system or a scan's tilt.
        notes: set by readers. They go into the summary.

    Raises:
        InputError: unless the values are finite, not all zero and not negative. Negative values
            down to a millionth of the largest are taken for rounding, and count as zero.

    Example:
        >>> pm.Image(np.ones((2, 4)), pixel_size=0.5).box
        (0.0, 0.0, 2.0, 1.0)
    """

    values: Floats
    box: tuple[float, ...] | None = None
    name: str = "image"
    pixel_size: Any = None
    unit: str | None = None
    frame: Frame | None = field(default=None, kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        if is_labelled(self.values) and getattr(self.values, "coords", None):
            raster = labelled_raster(self.values, self.name, stack=False)
            place = raster.place if self.box is None and self.pixel_size is None else {}
            vars(self).update(place, values=raster.values[0])
        values = real_array(self.values, f"{self.name}: the values")
        if values.ndim not in (2, 3):
            raise InputError(
                f"{self.name}: an image has 2 or 3 axes, but this array has shape {values.shape}"
            )
        values = checked_density(values, self.name, lambda k: _pixel(k, values.shape))
        object.__setattr__(self, "values", values)
        if self.box is not None:
            object.__setattr__(self, "box", checked_box(self.box, values.ndim, f"{self.name}: box"))
        if self.pixel_size is not None:
            sizes = _pixel_sizes(self.pixel_size, values.ndim, self.name)
            box = (*[0.0] * values.ndim, *(sizes * values.shape[::-1]).tolist())
            if self.box not in (None, box):
                raise InputError(f"{self.name}: give a box or a pixel size, but not both")
            object.__setattr__(self, "box", checked_box(box, values.ndim, f"{self.name}: box"))
            object.__setattr__(self, "pixel_size", tuple(sizes.tolist()))

    def by_axis(self) -> Floats:
        """The values indexed as [x, y] or [x, y, z], each coordinate increasing."""
        return np.flip(self.values, axis=-2).T


@dataclass(frozen=True, eq=False)
class Points:
    """Dirac masses. Not collective.

    Args:
        coordinates: of shape (n, d), in the domain's unit. A flat list of n numbers is n points on
            the line; one point in the plane is `[[x, y]]`.
        weights: of shape (n,), equal by default. Only their ratios matter.
        name: for messages and results.
        lines, notes: set by readers, to each point's line in its file and to notes for the summary.

    Raises:
        InputError: unless all numbers are finite, and the weights not negative and not all zero.

    Example:
        >>> pm.Points([[0, 0], [1, 2]], weights=[3, 1]).coordinates.shape
        (2, 2)
    """

    coordinates: Floats
    weights: Floats | None = None
    name: str = "points"
    lines: Ints | None = None  # where each point stands in its file, for messages
    notes: tuple[str, ...] = field(default=(), kw_only=True)  # for the summary

    def __post_init__(self) -> None:
        points = real_array(self.coordinates, f"{self.name}: the coordinates")
        if points.size == 0:
            raise InputError(f"{self.name}: the sample is empty: there are no points")
        if points.ndim == 1:
            points = points[:, None]
        if points.ndim != 2 or points.shape[1] > 3:
            raise InputError(
                f"{self.name}: coordinates need one row per point and 1, 2 or 3 columns, "
                f"not shape {points.shape}"
            )
        bad = np.flatnonzero(~np.isfinite(points).all(axis=1))
        if bad.size:
            raise InputError(
                f"{self.name}: {self.place(bad[0])} is not finite: {points[bad[0]].tolist()}"
            )
        object.__setattr__(self, "coordinates", points)
        if self.weights is not None:
            weights = real_array(self.weights, f"{self.name}: the weights")
            if weights.shape != (len(points),):
                raise InputError(
                    f"{self.name}: {len(points)} points need as many weights, "
                    f"not shape {weights.shape}"
                )
            weights = checked_masses(
                weights, self.name, lambda k: f"the weight of {self.place(k)}", CLIP
            )
            object.__setattr__(self, "weights", weights)

    def masses(self) -> Floats:
        return np.ones(len(self.coordinates)) if self.weights is None else self.weights

    def place(self, index: int) -> str:
        """How to name a point in a message."""
        if self.lines is None:
            return f"point {index + 1}"
        return f"the point on line {self.lines[index]}"


@dataclass(frozen=True, eq=False, kw_only=True)
class Simplices(Points):
    """The uniform measure on `corners` (k, 2 or 3, d). Its points give the same linear moments."""

    corners: Floats


@dataclass(frozen=True, eq=False)
class MeshValues:
    """A density given at each node or on each cell of a `MeshData`, in that mesh's order."""

    values: Floats
    on_cells: bool
    name: str = "field"
    notes: tuple[str, ...] = ()  # for the summary


def checked_masses(
    values: Floats, name: str, place: Callable[[int], str], advice: str = ""
) -> Floats:
    """Refuse masses that are no measure, with `advice` if one is negative.

    `place` names an entry from its flat index.
    """
    bad = ~np.isfinite(values) | (values < 0)
    if bad.any():
        first = int(bad.argmax())
        value = values.flat[first]
        cause = "negative" if value < 0 else "not finite"
        raise InputError(
            f"{name}: {place(first)} is {cause} ({value:g}){advice if value < 0 else ''}"
        )
    if not values.any():
        raise InputError(f"{name}: the sample is empty: it has no mass")
    largest = values.max()
    # Only ratios matter, and sums of extreme values would overflow or vanish.
    return values if 1e-100 < largest < 1e100 else values / largest


def checked_density(values: Floats, name: str, place: Callable[[int], str]) -> Floats:
    return checked_masses(without_rounding(values), name, place, CLIP)


def clipped(values: Floats, name: str) -> tuple[Floats, tuple[str, ...]]:
    """Zero in place of negative values, and a note of how much that was."""
    negative = (values < 0) & np.isfinite(values)
    if not negative.any():
        return values, ()
    kept = np.where(negative, 0.0, values)
    share = -values[negative].sum(dtype=float) / (kept.sum(dtype=float) or np.inf)
    note = f"{name}: {negative.sum():,} negative value(s) count as zero"
    return kept, (f"{note}. They summed to {100 * share:.3g}% of the positive ones",)


def without_rounding(values: Floats) -> Floats:
    """Zero in place of the negative values that filters leave, even in single precision."""
    lowest = values.min(initial=0)
    if not -_ROUNDING * values.max(initial=0) <= lowest < 0:
        return values
    kept = np.maximum(values, 0)
    # Under one high peak, many values that small could still add up to real mass.
    return kept if (kept - values).sum() <= _NEGLIGIBLE * kept.sum() else values


def _pixel_sizes(given: Any, axes: int, name: str) -> Floats:
    sizes = real_array(given, f"{name}: the pixel size")
    if sizes.shape not in ((), (1,), (axes,)) or not ((sizes > 0) & (sizes < np.inf)).all():
        raise InputError(
            f"{name}: the pixel size must be 1 or {axes} positive numbers, not {shown(given)}"
        )
    return np.broadcast_to(sizes, axes)


def _pixel(index: int, shape: tuple[int, ...]) -> str:
    axes = ("layer", "row", "column")[-len(shape) :]
    position = zip(axes, np.unravel_index(index, shape), strict=True)
    return "the value at " + ", ".join(f"{axis} {k}" for axis, k in position)
