"""Fields that are polynomials on each cell: the form in which all elements exchange them."""

import math
from dataclasses import dataclass
from functools import cache

import basix
import numpy as np

from pdemedian.domains.distribute import SIMPLICES
from pdemedian.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Piecewise:
    """A field of `degree` 0, 1 or 2: c, Σ c_a λ_a or Σ c_ab λ_a λ_b in barycentric coordinates.

    `values` has an axis for the cells, `degree` axes for their corners, and then the field's own.
    """

    values: Floats
    degree: int

    def of_degree(self, degree: int, corners: int) -> Floats:
        """The values in another degree. Lowering it keeps the corners' values, or the mean."""
        values, axes = self.values, range(1, 1 + self.degree)
        if degree >= self.degree:
            if self.degree == 1 and degree == 2:
                return (values[:, :, None] + values[:, None]) / 2
            spread = np.expand_dims(values, tuple(range(1, 1 + degree - self.degree)))
            shape = (len(values), *[corners] * degree, *values.shape[1 + self.degree :])
            return np.broadcast_to(spread, shape)
        if degree == 1:
            return np.einsum("caa...->ca...", values)
        return np.tensordot(values, mean_weights(self.degree, corners), (axes, range(self.degree)))

    def at(self, hats: Floats) -> Floats:
        """(cells, points, …) at these barycentric coordinates."""
        table, own = np.ones((len(hats), 1)), self.values.shape[1 + self.degree :]
        for _ in range(self.degree):
            table = (table[:, :, None] * hats[:, None]).reshape(len(hats), -1)
        flat = self.values.reshape(len(self.values), table.shape[1], math.prod(own))
        return (table @ flat).reshape(len(flat), len(hats), *own)

    def gradient(self, hat_slopes: Floats) -> "Piecewise":
        """With one more axis of its own, given the gradients (cells, d + 1, D) of the λ."""
        slopes = np.einsum("ca...,cax->c...x", self.values, hat_slopes, optimize=True)
        return Piecewise(self.degree * slopes, self.degree - 1)

    def divergence(self, hat_slopes: Floats) -> "Piecewise":
        """Over its last axis."""
        return Piecewise(
            self.degree * np.einsum("ca...x,cax->c...", self.values, hat_slopes), self.degree - 1
        )


@cache
def rule(d: int, degree: int) -> tuple[Floats, Floats]:
    """Inner points in barycentric coordinates, and positive weights that sum to 1."""
    family = basix.QuadratureType.default
    if d > 1 and 0 < degree <= 15:
        family = basix.QuadratureType.xiao_gimbutas
    points, weights = basix.make_quadrature(basix.CellType[SIMPLICES[d]], degree, rule=family)
    return hats_at(points), weights / weights.sum()


def hats_at(points: Floats) -> Floats:
    """The barycentric coordinates of points of the reference cell."""
    return np.column_stack([1 - points.sum(axis=1), points])


def mean_weights(degree: int, corners: int) -> Floats:
    """The mean over a cell of 1, λ_a or λ_a λ_b."""
    return ((1 + np.eye(corners)) / (corners * (corners + 1))).sum(axis=[(0, 1), (1,), ()][degree])


def add_rows(totals: Floats, rows: Ints, shares: Floats) -> None:
    for index in np.ndindex(shares.shape[1:]):
        totals[:, *index] += np.bincount(rows, shares[:, *index], len(totals))


@dataclass(frozen=True, eq=False)
class Fields:
    """An iterate on the scaled domain, whatever its element. Own axes: (N,), () and (N, D)."""

    potentials: Piecewise
    density: Piecewise
    flows: Piecewise
