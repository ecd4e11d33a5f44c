"""What the two bounds need of a measure: its masses on a grid, and its integrals of the splines."""

import itertools
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from pdemedian.grid.box import Grid
from pdemedian.grid.certified.transfer import Matrix, accumulated, resampled
from pdemedian.grid.threads import Threads
from pdemedian.support.arrays import Floats, Ints

Axis = tuple[float, float, int]  # its ends, and its number of cells

_SAME = 1e-15  # relative, in each pixel: what normalising a multiple of a sample may change


@dataclass(frozen=True, eq=False)
class Pixels:
    """A measure with these masses, spread evenly over the cells of `grid`.

    If it only stands for a sample, `doubt` estimates W1 between the two.
    """

    grid: Grid
    values: Floats
    doubt: float = 0.0

    def masses(self, grid: Grid, threads: Threads) -> Floats:
        return resampled(self.values, [_overlaps(*pair) for pair in self._axes(grid)], threads)

    def loads(self, grid: Grid, threads: Threads) -> Floats:
        return resampled(self.values, [_integrals(*pair) for pair in self._axes(grid)], threads)

    def slack(self, grid: Grid, threads: Threads) -> float:
        """At least W1 between this measure and its `masses`, spread evenly over their cells.

        Mass moves along one axis after another, where W1 is the area between two distribution
        functions. Their difference is piecewise linear, so the trapezoid rule is an upper bound.
        """
        total, values, pairs = 0.0, self.values, self._axes(grid)
        edges = [_edges(*pair) for pair in pairs]
        if not any((along % 1).any() for along in edges):
            return total
        for axis, (pair, along) in enumerate(zip(pairs, edges, strict=True)):
            others: list[Matrix | None] = [None] * (values.ndim - axis - 1)
            masses = resampled(values, [_overlaps(*pair), *others], threads)
            at_edges, widths = _trapezoids(along, pair[1][2])
            apart = resampled(accumulated(masses, axis), [at_edges, *others], threads)
            apart = np.moveaxis(apart, axis, 0)
            apart[1:] -= np.moveaxis(accumulated(values, axis), axis, 0)
            areas = np.abs(apart, out=apart).sum(axis=tuple(range(1, values.ndim)))
            total, values = total + grid.spacing[axis] * (widths * areas).sum(), masses
        return float(total)

    @cached_property
    def support(self) -> Ints:
        """(2, d): the first cell with mass along each axis, and the one after the last."""
        axes, used = range(self.values.ndim), self.values != 0
        lines = (used.any(axis=tuple({*axes} - {axis})).nonzero()[0] for axis in axes)
        return np.array([(line[0], line[-1] + 1) for line in lines]).T

    def shares_grid(self, other: "Measure") -> bool:
        return isinstance(other, Pixels) and self.grid.axes == other.grid.axes

    def _axes(self, grid: Grid) -> list[tuple[Axis, Axis]]:
        return list(zip(self.grid.axes, grid.axes, strict=True))


@dataclass(frozen=True, eq=False)
class Atoms:
    """Dirac masses `values` (n) at `points` (n, d)."""

    points: Floats
    values: Floats
    doubt = 0.0

    def masses(self, grid: Grid, _: Threads) -> Floats:
        return _deposited(self._places(grid)[0], self.values, grid)

    def loads(self, grid: Grid, _: Threads) -> Floats:
        cells, within = self._places(grid)
        below, above = (1 - within) ** 2 / 2, within**2 / 2
        splines, axes = np.array([1 - below - above, above, below]), range(len(grid.shape))
        total = np.zeros(grid.shape)
        for steps in itertools.product((-1, 0, 1), repeat=len(axes)):
            shares = splines[steps, :, axes].prod(axis=0)
            total += _deposited(cells + steps, self.values * shares, grid)
        return total

    def slack(self, grid: Grid, _: Threads) -> float:
        """The root mean square of the way from a point to its cell is at least the mean."""
        squares = ((self._places(grid)[1] - 0.5) ** 2 + 1 / 12) * grid.spacing**2
        return float((self.values * np.sqrt(squares.sum(axis=1))).sum())

    def _places(self, grid: Grid) -> tuple[Ints, Floats]:
        places = (self.points - grid.low) / grid.spacing
        cells = places.astype(int).clip(0, np.array(grid.shape) - 1)
        return cells, places - cells


@dataclass(frozen=True, eq=False)
class Difference:
    """One measure less another."""

    first: Pixels | Atoms
    second: Pixels | Atoms

    @property
    def doubt(self) -> float:
        return self.first.doubt + self.second.doubt

    def masses(self, grid: Grid, threads: Threads) -> Floats:
        return np.add.reduce([term.masses(grid, threads) for term in self._terms()])

    def loads(self, grid: Grid, threads: Threads) -> Floats:
        return np.add.reduce([term.loads(grid, threads) for term in self._terms()])

    def slack(self, grid: Grid, threads: Threads) -> float:
        return sum(abs(term.slack(grid, threads)) for term in self._terms())

    def _terms(self) -> list[Pixels | Atoms]:
        """On one grid what the two have in common cancels, and needs no slack."""
        first, second = self.first, self.second
        if isinstance(first, Pixels) and first.shares_grid(second):
            return [Pixels(first.grid, first.values - second.values)]
        if isinstance(second, Pixels):
            return [first, Pixels(second.grid, -second.values)]
        return [first, Atoms(second.points, -second.values)]


Measure = Pixels | Atoms | Difference


def are_copies(first: Pixels | Atoms, second: Pixels | Atoms) -> bool:
    if isinstance(first, Pixels):
        alike = first.shares_grid(second)
    else:
        alike = isinstance(second, Atoms) and np.array_equal(first.points, second.points)
    return alike and bool((np.abs(first.values - second.values) <= _SAME * first.values).all())


def cell_means(coefficients: Floats, own: Grid, grid: Grid, threads: Threads) -> Floats:
    """Of the splines with `coefficients` (..., *own.shape), on the cells of `grid`."""
    pairs = zip(grid.axes, own.axes, strict=True)
    return resampled(coefficients, [_integrals(*pair, transposed=True) for pair in pairs], threads)


def _deposited(cells: Ints, masses: Floats, grid: Grid) -> Floats:
    """Beyond a wall is the reflection of the cell inside it."""
    flat = np.ravel_multi_index(tuple(cells.T), grid.shape, mode="clip")
    return np.bincount(flat, masses, grid.size).reshape(grid.shape)


def _edges(pixels: Axis, cells: Axis) -> Floats:
    """Those of the pixels, in cells, and computed so that whole numbers come out whole."""
    (low, high, count), side = pixels, cells[1] - cells[0]
    first, length = (low - cells[0]) / side * cells[2], (high - low) / side * cells[2]
    return (first + np.arange(count + 1) * length / count).clip(0, cells[2])


def _pieces(pixels: Axis, cells: Axis) -> tuple[Ints, Ints, Floats, Floats]:
    """Cut at all edges: each piece's pixel, cell, ends in that cell, and 1/pixel's width."""
    edges = _edges(pixels, cells)
    cuts = np.union1d(edges, np.arange(np.ceil(edges[0]), edges[-1]))
    cell = np.floor(cuts[:-1]).astype(int)
    pixel = np.searchsorted(edges, cuts[:-1], side="right") - 1
    return pixel, cell, np.array([cuts[:-1] - cell, cuts[1:] - cell]), 1 / np.diff(edges)[pixel]


@lru_cache(maxsize=256)
def _overlaps(pixels: Axis, cells: Axis) -> Matrix | None:
    if pixels == cells:
        return None
    pixel, cell, (start, end), density = _pieces(pixels, cells)
    return Matrix.of(cell, pixel, (end - start) * density, cells[2])


@lru_cache(maxsize=256)
def _integrals(pixels: Axis, cells: Axis, *, transposed: bool = False) -> Matrix:
    """The mean over each pixel of each cell's quadratic B-spline, reflected at the walls."""
    pixel, cell, (start, end), density = _pieces(pixels, cells)
    # The differences of cubes are factored, since a piece may be a tiny part of its cell.
    above = (start**2 + start * end + end**2) / 6
    below = above + (1 - start - end) / 2
    weights = np.array([below, 1 - below - above, above]) * (end - start) * density
    splines = np.array([cell - 1, cell, cell + 1]).clip(0, cells[2] - 1)
    if transposed:
        return Matrix.of(np.tile(pixel, (3, 1)), splines, weights, pixels[2])
    return Matrix.of(splines, np.tile(pixel, (3, 1)), weights, cells[2])


def _trapezoids(edges: Floats, count: int) -> tuple[Matrix, Floats]:
    """What takes running sums over `count` cells to `edges`, and the rule's weight at each edge."""
    cell = np.minimum(edges.astype(int), count - 1)
    within, rows = edges - cell, np.tile(np.arange(len(edges)), (2, 1))
    weights = np.array([(1 - within) * (cell > 0), within])
    before = np.maximum(np.append(0, edges[:-1]), cell)
    after = np.minimum(np.append(edges[1:], count), cell + 1)
    return Matrix.of(rows, np.array([cell - 1, cell]), weights, len(edges)), (after - before) / 2
