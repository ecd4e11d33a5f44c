"""Several fields on one grid, laid out for the kernels."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from pdemedian.grid.box import Grid
from pdemedian.grid.certified import kernels
from pdemedian.grid.certified.cones import Cones
from pdemedian.grid.poisson import Poisson
from pdemedian.grid.threads import Threads
from pdemedian.support.arrays import Floats

_STAGGER = 80  # numbers; rows a power of two apart would share their places in the cache


class Lattice:
    """`count` fields on `grid`. The unit of length is the shortest side of a cell."""

    def __init__(self, grid: Grid, count: int, threads: Threads) -> None:
        self.grid, self.count, self.threads = grid, count, threads
        shape, self.size = grid.shape, grid.size
        self.unit = float(grid.spacing.min())
        self.scales = self.unit / grid.spacing
        self.strides = np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))])
        walls = np.zeros(shape, np.uint8)
        for axis in range(len(shape)):
            np.moveaxis(walls, axis, 0)[-1] |= 1 << axis
        self.walls = walls.ravel()
        self._margin = int(self.strides.sum()) + _STAGGER
        cells = np.arange(0, self.size, kernels.BLOCK)
        fields, cells = np.repeat(np.arange(count), len(cells)), np.tile(cells, count)
        counts = np.minimum(kernels.BLOCK, self.size - cells)
        self.blocks = np.column_stack(
            [fields, cells, counts, self._margin + fields * self.size + cells]
        )

    def zeros(self, *rows: int, dtype: DTypeLike = float) -> Floats:
        return np.zeros((*rows, self.count * self.size + 2 * self._margin), dtype)

    def filled(self, fields: Iterable[Floats]) -> Floats:
        row = self.zeros()
        for place, values in zip(self.fields(row), fields, strict=True):
            place[...] = values
        return row

    def fields(self, rows: Floats) -> Floats:
        """A view with no margins, of shape (..., count, *grid.shape)."""
        inner = rows[..., self._margin : -self._margin]
        return inner.reshape(*rows.shape[:-1], self.count, *self.grid.shape)

    def poisson(self, shift: float = 0.0, dtype: DTypeLike = float) -> Poisson:
        return Poisson(self.grid.shape, self.scales, shift, dtype, self.threads)

    def run(self, kernel: Callable[..., None], *arguments: Any, fields: int | None = None) -> None:
        """Call `kernel` on all blocks, or on those of the first `fields`."""
        blocks = len(self.blocks) // self.count * (fields or self.count)
        self.threads.share(
            lambda part: kernel(self.blocks[part], *arguments), blocks, self.count * self.size
        )

    def run_on_cones(
        self, kernel: Callable[..., None], cones: Cones, faces: Floats, *arguments: Any
    ) -> None:
        stencils = self.walls, cones.terms, cones.weights.astype(faces.dtype), cones.kinds

        def with_room(blocks: Floats) -> None:
            work = np.empty((cones.components + 1, kernels.BLOCK + _STAGGER), faces.dtype)
            kernel(blocks, faces, *stencils, work, *arguments)

        self.run(with_room)

    def measure(self, cones: Cones, faces: Floats) -> tuple[Floats, Floats]:
        """For each field, the sum and the largest of the lengths of its cones."""
        sums, largest = np.empty((2, self.count, len(self.blocks) // self.count))
        self.run_on_cones(kernels.measure_cones, cones, faces, sums, largest)
        return sums.sum(axis=1), largest.max(axis=1)

    def defect(self, faces: Floats, loads: Floats, median: Floats, out: Floats) -> Floats:
        """div faces + loads − median."""
        scales = self.scales.astype(faces.dtype)
        self.run(kernels.find_defect, faces, self.strides, scales, loads, median, out)
        return out

    def add_gradient(self, potentials: Floats, faces: Floats) -> None:
        scales = self.scales.astype(faces.dtype)
        self.run(kernels.add_gradient, potentials, self.walls, self.strides, scales, faces)
