"""Samples as masses per cell, with no mass gained or lost on the way."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pdemedian.domains.simplices import in_space, measures
from pdemedian.grid.box import Grid
from pdemedian.samples.kinds import Image, Points
from pdemedian.support.arrays import Floats, Ints, Mask
from pdemedian.support.coordinates import finite_array
from pdemedian.support.errors import InputError

_POINTS_AT_ONCE = 500_000
_OUTSIDE = 1e-9  # of the box's longest side


@dataclass(frozen=True, eq=False)
class SimplexDensity:
    """A density that is linear or constant on each cell of a mesh."""

    points: Floats
    cells: Ints
    corner_values: Floats  # (c, d + 1)
    name: str = "field"


GridSample = Image | Points | SimplexDensity | Callable[[Floats], Floats]


class Sampler:
    """Puts samples on `grid`. `inside`, called like a formula, marks a domain within its box."""

    def __init__(self, grid: Grid, inside: Callable[[Floats], Mask] | None = None) -> None:
        self._grid, self._inside = grid, inside
        self._dimension = len(grid.shape)
        # Formulas and the domain's boundary are resolved on this many subcells along each axis.
        wanted = 768 if self._dimension == 2 else 96
        self._split = min(max(math.ceil(wanted / max(grid.shape)), 2), 8)
        self._subcells = list(itertools.product(range(self._split), repeat=self._dimension))

    def masses(self, sample: GridSample, name: str) -> tuple[Floats, float]:
        """The flattened masses, with sum 1, and the share of the sample that was outside."""
        masses, outside = self.raw_masses(sample, name)
        if not masses.any():
            raise InputError(f"{name}: the sample is empty: it has no mass on the grid")
        masses = masses / masses.max()
        return masses / masses.sum(), outside

    def raw_masses(self, sample: GridSample, name: str) -> tuple[Floats, float]:
        """Not normalised: a density gives its mean on each cell, and pixels and points add up."""
        outside = 0.0
        if isinstance(sample, Image):
            masses, outside = self._of_image(sample, name)
        elif isinstance(sample, Points):
            masses = self._of_points(sample, name)
        elif isinstance(sample, SimplexDensity):
            masses = self._of_simplices(sample)
        elif callable(sample):
            masses = self._of_formula(sample, name)
        else:
            raise InputError(
                f"{name}: a sample on a grid is an Image, Points or a function of x, "
                f"not {type(sample).__name__}"
            )
        return masses.ravel(), outside

    def _of_image(self, image: Image, name: str) -> tuple[Floats, float]:
        if np.ndim(image.values) != self._dimension:
            raise InputError(
                f"{name}: the image is {np.ndim(image.values)}D and the grid {self._dimension}D"
            )
        values = image.by_axis()
        pixels = Grid.over(self._grid.box if image.box is None else image.box, values.shape)
        target = self._grid.refined(self._split) if self._inside else self._grid
        masses = values
        for axis in range(self._dimension):
            along = np.moveaxis(masses, axis, 0)
            moved = _overlaps(pixels.edges(axis), target.edges(axis)) @ along.reshape(
                len(along), -1
            )
            masses = np.moveaxis(moved.reshape(-1, *along.shape[1:]), 0, axis)
        if self._inside:
            fine, masses = masses, np.zeros(self._grid.size)
            for subcell, mask in zip(self._subcells, self._masks, strict=True):
                part = tuple(slice(first, None, self._split) for first in subcell)
                masses += fine[part].ravel() * mask
        outside = 1 - masses.sum() / values.sum()
        return masses, float(outside) if outside > 1e-12 else 0.0

    def _of_points(self, sample: Points, name: str) -> Floats:
        grid = self._grid
        points, weights = sample.coordinates, sample.masses()
        if points.shape[1] != self._dimension:
            raise InputError(
                f"{name}: the points are {points.shape[1]}D and the grid {self._dimension}D"
            )
        margin = _OUTSIDE * (grid.high - grid.low).max()
        within = ((points >= grid.low - margin) & (points <= grid.high + margin)).all(axis=1)
        if self._inside:
            within &= self._inside(in_space(points).T)
        if not within.all():
            first = int(within.argmin())
            raise InputError(
                f"{name}: {sample.place(first)}, {points[first].tolist()}, is outside the domain "
                f"({np.count_nonzero(~within)} of {len(points)} points are)"
            )
        return self._deposited((points - grid.low) / grid.spacing, weights, width=1)

    def _of_formula(self, formula: Callable[[Floats], Floats], name: str) -> Floats:
        if getattr(formula, "dimension", 0) > self._dimension:
            raise InputError(f"{name}: the formula uses z, but the grid is 2D")
        masses = np.zeros(self._grid.size)
        for subcell, mask in zip(self._subcells, self._masks, strict=True):
            x = self._subcell_centres(subcell)[:, mask]
            values = finite_array(formula(x), f"{name}: the density")
            if values.shape not in ((), (x.shape[1],)):
                raise InputError(f"{name}: a density gives one value per point, not {values.shape}")
            if (values < -1e-12 * values.max(initial=0)).any():
                raise InputError(f"{name}: the density has negative values ({values.min():g})")
            masses[mask] += np.maximum(values, 0) / len(self._subcells)
        return masses

    def _of_simplices(self, sample: SimplexDensity) -> Floats:
        """Cut each simplex into pieces smaller than a cell, and deposit their masses."""
        grid = self._grid
        corners = (sample.points[sample.cells] - grid.low) / grid.spacing
        volumes = measures(corners)
        per_cell = 4 if self._dimension == 2 else 2
        orders = np.ceil(per_cell * np.ptp(corners, axis=1).max(axis=1)).astype(int).clip(min=2)
        masses = np.zeros(grid.size)
        for order in np.unique(orders):
            places, shares = _simplex_rule(order, self._dimension)
            chosen = np.flatnonzero(orders == order)
            for some in np.array_split(chosen, 1 + len(chosen) * len(shares) // _POINTS_AT_ONCE):
                centres = (places @ corners[some]).reshape(-1, self._dimension)
                pieces = sample.corner_values[some] @ places.T * shares * volumes[some, None]
                masses += self._deposited(centres, pieces.ravel(), width=1 / per_cell)
        return masses

    def _deposited(self, centres: Floats, masses: Floats, width: float) -> Floats:
        """Spread each mass over a small cube. Lengths are in cells; width 1 is multilinear."""
        shape = self._grid.shape
        base = np.clip(np.floor(centres - 0.5).astype(int), 0, np.array(shape) - 2)
        above = np.clip((centres - base - 1) / width + 0.5, 0, 1)
        first, total = np.ravel_multi_index(tuple(base.T), shape), np.zeros(self._grid.size)
        for corner in itertools.product((0, 1), repeat=self._dimension):
            shares = np.where(corner, above, 1 - above).prod(axis=1)
            cells = first + np.ravel_multi_index(corner, shape)
            total += np.bincount(cells, masses * shares, minlength=total.size)
        return total

    def _subcell_centres(self, subcell: tuple[int, ...]) -> Floats:
        shift = ((np.array(subcell) + 0.5) / self._split - 0.5) * self._grid.spacing
        return in_space(self._grid.centres() + shift).T

    @cached_property
    def _masks(self) -> list[Mask]:
        if self._inside is None:
            return [np.ones(self._grid.size, dtype=bool)] * len(self._subcells)
        return [self._inside(self._subcell_centres(subcell)) for subcell in self._subcells]


def _overlaps(pixel_edges: Floats, cell_edges: Floats) -> sparse.csr_array:
    """The share of each pixel (column) that lies in each cell (row), along one axis."""
    cuts = np.union1d(pixel_edges, cell_edges)
    pixel = np.searchsorted(pixel_edges, cuts[:-1], side="right") - 1
    cell = np.searchsorted(cell_edges, cuts[:-1], side="right") - 1
    shape = len(cell_edges) - 1, len(pixel_edges) - 1
    both = (cell >= 0) & (cell < shape[0]) & (pixel >= 0) & (pixel < shape[1])
    shares = np.diff(cuts)[both] / np.diff(pixel_edges)[pixel[both]]
    return sparse.csr_array((shares, (cell[both], pixel[both])), shape=shape)


def _simplex_rule(order: int, dimension: int) -> tuple[Floats, Floats]:
    """Barycentric points and shares: a cube's midpoint rule, folded onto a simplex by sorting."""
    lattice = np.sort(np.indices((order,) * dimension).reshape(dimension, -1).T, axis=1)
    folded, counts = np.unique(lattice, axis=0, return_counts=True)
    # The centroid of each folded piece: tied coordinates spread evenly over their interval.
    tied = folded[:, :, None] == folded[:, None, :]
    centroids = (folded + np.tril(tied).sum(axis=2) / (tied.sum(axis=2) + 1)) / order
    return np.diff(centroids, axis=1, prepend=0, append=1), counts / counts.sum()
