"""Fields of a mesh as pixels. Each part fills its own, so no rank needs the whole mesh."""

import math
from functools import partial

import numpy as np

from pdemedian.plots.views import View
from pdemedian.results.part import Part
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.compiling import cached_jit

_ON_EDGE = 1e-9  # in barycentric coordinates
_CURVE_MARGIN = 0.04


class Raster:
    """The points at which pixels see a view's simplices. All methods are collective.

    A pixel shows the value at its centre. A cell that covers no centre is shown in the pixel of
    its own, and the highest value wins: so atoms stay visible, and no order of cells matters.
    Pictures have `shape` (rows, columns), with row 0 at the bottom, and NaN off the mesh.
    """

    def __init__(self, part: Part, view: View, across: int) -> None:
        self._part, self._view = part, view
        lower, upper = part.box[:, view.axes]
        is_curve = view.starts.shape[1] == 2
        if is_curve and len(view.axes) == 2:
            margin = _CURVE_MARGIN * (upper - lower).max()
            lower, upper = lower - margin, upper + margin
        counts = np.ceil(across * (upper - lower) / (upper - lower).max() - 1e-6).clip(min=1)
        self.extent = tuple(np.column_stack([lower, upper]).ravel().tolist())
        self.shape = (*counts.astype(int).tolist(), 1)[1::-1]
        self.pixel = (upper - lower) / counts

        corners = np.full((*view.starts.shape, 2), 0.5)
        for k, axis in enumerate(view.axes):
            corners[:, :, k] = view.at_corners((part.points[:, axis] - lower[k]) / self.pixel[k])
        hits = _along(corners) if is_curve else _across(corners, *self.shape)
        self._simplices, self._weights = hits
        x, y = (self._interpolated(corners[:, :, k]).astype(int) for k in (0, 1))
        self._pixels = np.ravel_multi_index((y, x), self.shape, mode="clip")
        if view.nearness is not None:
            nearness = self._interpolated(view.at_corners(view.nearness))
            front = self._highest(nearness).ravel()[self._pixels]
            seen = nearness > front - 2 / across
            self._simplices, self._weights, self._pixels = (x[seen] for x in (*hits, self._pixels))
        self._cells = view.cells[self._simplices]

    def of_nodes(self, values: Floats) -> Floats:
        return self._highest(self._interpolated(self._view.at_corners(values)))

    def of_corners(self, values: Floats) -> Floats:
        """For a field that is linear on each cell, by its values (cells, corners)."""
        view, nodes = self._view, self._part.cells[self._view.cells]

        def at(ends: Ints) -> Floats:
            return np.einsum("skc,sc->sk", ends[:, :, None] == nodes[:, None], values[view.cells])

        found = at(view.starts)
        if view.ends is not None:
            found += view.share * (at(view.ends) - found)
        return self._highest(self._interpolated(found))

    def of_cells(self, values: Floats) -> Floats:
        return self._highest(values[self._cells])

    def means(self, on_cells: Floats, side: int) -> Floats:
        """Over squares of `side` pixels."""
        shape = tuple(-(-count // side) for count in self.shape)
        rows, columns = np.divmod(self._pixels, self.shape[1])
        squares = rows // side * shape[1] + columns // side
        weights = (on_cells[self._cells], None)
        totals = np.array([np.bincount(squares, w, math.prod(shape)) for w in weights], float)
        sums, counts = self._part.sum(totals)
        return (sums / np.where(counts > 0, counts, np.nan)).reshape(shape)

    def _interpolated(self, at_corners: Floats) -> Floats:
        pairs = zip(at_corners.T, self._weights.T, strict=True)
        return np.asarray(sum(values[self._simplices] * weights for values, weights in pairs))

    def _highest(self, values: Floats) -> Floats:
        picture = np.full(math.prod(self.shape), -np.inf)
        np.maximum.at(picture, self._pixels, values)
        picture = self._part.max(picture)
        return np.where(picture > -np.inf, picture, np.nan).reshape(self.shape)


def _along(segments: Floats) -> tuple[Ints, Floats]:
    """Points on segments, ends included, less than a pixel apart."""
    steps = np.abs(segments[:, 1] - segments[:, 0]).max(axis=1).astype(int) + 1
    owners = np.repeat(np.arange(len(steps)), steps + 1)
    shares = (np.arange(len(owners)) - np.searchsorted(owners, owners)) / steps[owners]
    return owners, np.column_stack([1 - shares, shares])


def _across(triangles: Floats, rows: int, columns: int) -> tuple[Ints, Floats]:
    count = _scan(triangles, rows, columns, np.empty(0, np.int64), np.empty((0, 3)))
    owners, weights = np.empty(count, np.int64), np.empty((count, 3))
    _scan(triangles, rows, columns, owners, weights)
    return owners, weights


@partial(cached_jit, error_model="numpy")
def _scan(triangles: Floats, rows: int, columns: int, owners: Ints, weights: Floats) -> int:
    """Count the pixel centres in each triangle; if there is room, note their barycentrics."""
    count = 0
    for k in range(len(triangles)):
        x0, x1, x2 = triangles[k, 0, 0], triangles[k, 1, 0], triangles[k, 2, 0]
        y0, y1, y2 = triangles[k, 0, 1], triangles[k, 1, 1], triangles[k, 2, 1]
        area, before = (x1 - x0) * (y2 - y0) - (x2 - x0) * (y1 - y0), count
        for row in range(max(int(min(y0, y1, y2)), 0), min(int(max(y0, y1, y2)) + 1, rows)):
            for at in range(max(int(min(x0, x1, x2)), 0), min(int(max(x0, x1, x2)) + 1, columns)):
                x, y = at + 0.5 - x0, row + 0.5 - y0
                b = (x * (y2 - y0) - y * (x2 - x0)) / area
                c = (y * (x1 - x0) - x * (y1 - y0)) / area
                if b >= -_ON_EDGE and c >= -_ON_EDGE and b + c <= 1 + _ON_EDGE:
                    if len(owners):
                        owners[count] = k
                        weights[count, 0], weights[count, 1], weights[count, 2] = 1 - b - c, b, c
                    count += 1
        if count == before:
            if len(owners):
                owners[count] = k
                weights[count, 0] = weights[count, 1] = weights[count, 2] = 1 / 3
            count += 1
    return count
