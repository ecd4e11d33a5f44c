"""The linear systems of elements with a `CellGradient`, condensed to the shared unknowns.

On a cell H is blockdiag(A_i) + U h Uᵀ, with U = λ ⊗ Eᵀ. With y = h Uᵀu as further unknowns at the
sites, each sample's private ones are eliminated apart from the others', and then y. So the work
and the memory for them grow only like N.
"""

import math
from collections.abc import Callable

import numpy as np

from pdemedian.fem.linalg.cellwise import CellGradient
from pdemedian.fem.linalg.jit import inline, kernel
from pdemedian.fem.linalg.linear_solvers import Breakdown
from pdemedian.fem.linalg.system import System
from pdemedian.support.arrays import Floats, Ints

# The first rows of Cholesky's factors, with the reciprocals on the diagonal:
# (cells · N, private, k + sites) for the samples, and (cells, sites, sites + N · shared) for y.
Factors = tuple[Floats, Floats]
Ties = tuple[Floats, Floats, Floats]  # λ, E of shape (sites, k), and 1/h of shape (cells, sites)


class CondensedSystem(System):
    _gradient: CellGradient

    def _entries(self, index: Ints) -> tuple[Ints, Ints]:
        gradient, count = self._gradient, len(self._weights)
        (cells, k), sites = gradient.rows.shape, len(gradient.at_sites)
        self._rows = np.ascontiguousarray(gradient.rows, dtype=np.uint32)
        self._shared = gradient.rows[:, gradient.private :]
        outer = self._shared.shape[1] * count
        own = index[self._shared - self._unknowns.private].swapaxes(1, 2).reshape(cells, outer)
        self._factors = (
            np.empty((cells * count, gradient.private, k + sites)),
            np.empty((cells, sites, sites + outer)),
        )
        return np.repeat(own, outer, axis=1).ravel(), np.tile(own, outer).ravel()

    def _values(self, tensors: Floats | None, coupling: Floats, scaled: Floats) -> Floats:
        gradient, count, m = self._gradient, len(self._weights), self._gradient.width
        (cells, shared), cones = self._shared.shape, gradient.cones_in_cell
        given = np.empty((0, 0, 0, 0)) if tensors is None else tensors.reshape(-1, count, m, m)
        slopes = gradient.cones[1].reshape(cells, cones, self._rows.shape[1] - 1, m)
        values, e = np.empty((cells, count * shared, count * shared)), gradient.at_sites.copy()
        give = 1 / np.maximum(coupling, 1e-300).reshape(cells, len(e))
        self._ties, self._is_newtons = (self._weights, e, give), tensors is not None
        is_sound = _condense(slopes, scaled, given, self._ties, self._factors, values)
        if not self._unknowns.ranks.min(is_sound):
            raise Breakdown("rounding errors made a cell's matrix indefinite")
        for sample, pin in self._pins.items():
            cell, row = np.nonzero(np.isin(self._shared, pin + self._unknowns.private))
            values[cell, sample * shared + row, sample * shared + row] *= 2
        return values.ravel()

    def _through(self, solve: Callable[[Floats], Floats], values: Floats) -> Floats:
        unknowns, on_sites, count = self._unknowns, self._factors[1], len(self._weights)
        if not self._gradient.private:
            return self._on_shared(solve, values)
        own = np.ascontiguousarray(values)
        # Right sides that have nothing to do with each other come side by side.
        halfway = np.empty((len(on_sites), own.shape[1] // count, on_sites.shape[1]))
        own[unknowns.owned :] = 0
        _forward(self._rows, self._factors, count, own, halfway)
        self._on_shared(solve, unknowns.add_ghosts(own))
        _backward(self._rows, self._factors, self._ties, own, halfway, self._is_newtons)
        values[:] = own
        return values


@kernel
def _condense(
    slopes: Floats, scaled: Floats, tensors: Floats, ties: Ties, factors: Factors, values: Floats
) -> bool:
    """Fill `factors` and `values`, and tell whether all pivots were positive."""
    weights, e, give = ties
    (cells, cones, _, m), (sites, k), (of_samples, of_sites) = slopes.shape, e.shape, factors
    private, size, count = of_samples.shape[1], of_sites.shape[2], len(weights)
    g, flux, shared = np.empty((cones * m, k)), np.empty((1, k)), k - private
    one, both = np.empty((k + sites, k + sites)), np.empty((size, size))
    for c in range(cells):
        for row in range(cones * m):
            g[row, 0] = 0.0
            for j in range(1, k):
                g[row, j] = slopes[c, row // m, j - 1, row % m]
                g[row, 0] -= g[row, j]
        both.fill(0.0)
        for s in range(sites):
            both[s, s] = give[c, s]
        for i in range(count):
            one.fill(0.0)
            for row in range(cones * m):
                cone, x = c * cones + row // m, row % m
                flux.fill(0.0)
                for y in range(m):
                    entry = tensors[cone, i, x, y] if len(tensors) else 1.0 * (x == y)
                    _add(flux, 0, weights[i] * scaled[cone] * entry, g, row - x + y, 0)
                for a in range(k):
                    _add(one, a, g[row, a], flux, 0, a)
            for a in range(k):
                for s in range(sites):
                    one[a, k + s] = weights[i] * e[s, a]
            if not _eliminate(one, of_samples, c * count + i):
                return False
            # The block of y is negative, so `both` holds all that is left with the other sign.
            for a in range(shared + sites):
                for b in range(a, shared + sites):
                    first, second = _place(a, i, shared, sites), _place(b, i, shared, sites)
                    both[min(first, second), max(first, second)] -= one[private + a, private + b]
        if not _eliminate(both, of_sites, c):
            return False
        for a in range(sites, size):
            for b in range(a, size):
                values[c, a - sites, b - sites] = values[c, b - sites, a - sites] = -both[a, b]
    return True


@kernel
def _forward(rows: Ints, factors: Factors, count: int, values: Floats, halfway: Floats) -> None:
    """Move the private rows of `values`, which are left half solved, onto the shared ones."""
    (of_samples, of_sites), (cells, sides, sites) = factors, halfway.shape
    one, both = np.empty(of_samples.shape[2]), np.empty(of_sites.shape[2])
    private, shared = of_samples.shape[1], rows.shape[1] - of_samples.shape[1]
    for c in range(cells):
        for side in range(sides):
            both.fill(0.0)
            for i in range(count):
                for a in range(len(one)):
                    one[a] = values[rows[c, a], side + i] if a < private else 0.0
                _down(of_samples, c * count + i, one)
                for a in range(private):
                    values[rows[c, a], side + i] = one[a]
                for a in range(shared + sites):
                    both[_place(a, i, shared, sites)] -= one[private + a]
            _down(of_sites, c, both)
            for s in range(sites):
                halfway[c, side, s] = both[s]
            for i in range(count):
                for a in range(shared):
                    values[rows[c, private + a], side + i] -= both[_place(a, i, shared, sites)]


@kernel
def _backward(
    rows: Ints, factors: Factors, ties: Ties, values: Floats, halfway: Floats, refines: bool
) -> None:
    """Finish the private rows, once the shared ones are solved."""
    (of_samples, of_sites), (cells, sides, sites) = factors, halfway.shape
    one, both = np.empty(of_samples.shape[2]), np.empty(of_sites.shape[2])
    private, k, (weights, e, give) = of_samples.shape[1], rows.shape[1], ties
    count = len(weights)
    for c in range(cells):
        for side in range(sides):
            for s in range(sites):
                both[s] = halfway[c, side, s]
            for i in range(count):
                for a in range(k - private):
                    both[_place(a, i, k - private, sites)] = values[rows[c, private + a], side + i]
            _up(of_sites, c, both)
            for i in range(count):
                for a in range(len(one)):
                    one[a] = values[rows[c, a], side + i] if a < k else both[a - k]
                _up(of_samples, c * count + i, one)
                for a in range(private):
                    values[rows[c, a], side + i] = one[a]
            if not refines:
                continue
            # Where A is soft, rounding leaves Uᵀu off y/h, and h magnifies that: refine once.
            for s in range(sites):
                both[s] *= -give[c, s]
                for i in range(count):
                    for a in range(k):
                        both[s] += weights[i] * e[s, a] * values[rows[c, a], side + i]
            _down(of_sites, c, both)
            for a in range(sites, len(both)):
                both[a] = 0.0
            _up(of_sites, c, both)
            for i in range(count):
                for a in range(len(one)):
                    one[a] = 0.0 if a < k else both[a - k]
                _up(of_samples, c * count + i, one)
                for a in range(private):
                    values[rows[c, a], side + i] += one[a]


@inline
def _place(a: int, sample: int, shared: int, sites: int) -> int:
    """Among y and all shared unknowns of a cell: a sample's own shared ones, and then y."""
    return sites + sample * shared + a if a < shared else a - shared


@inline
def _eliminate(matrix: Floats, factors: Floats, at: int) -> bool:
    """The first steps of Cholesky's method on an upper triangle, which keeps what is left."""
    for a in range(factors.shape[1]):
        if not matrix[a, a] > 0:
            return False
        factors[at, a, a] = scale = 1 / math.sqrt(matrix[a, a])
        for b in range(a + 1, len(matrix)):
            factors[at, a, b] = scale * matrix[a, b]
            _add(matrix, b, -scale * factors[at, a, b], matrix, a, b)
    return True


@inline
def _down(factors: Floats, at: int, x: Floats) -> None:
    for a in range(factors.shape[1]):
        x[a] = found = x[a] * factors[at, a, a]
        for b in range(np.uint64(a + 1), np.uint64(len(x))):  # unsigned: no wraparound
            x[b] -= found * factors[at, a, b]


@inline
def _up(factors: Floats, at: int, x: Floats) -> None:
    for a in range(factors.shape[1] - 1, -1, -1):
        total = 0.0
        for b in range(np.uint64(a + 1), np.uint64(len(x))):
            total += factors[at, a, b] * x[b]
        x[a] = (x[a] - total) * factors[at, a, a]


@inline
def _add(to: Floats, row: int, times: float, given: Floats, its_row: int, first: int) -> None:
    for j in range(np.uint64(first), np.uint64(given.shape[1])):
        to[row, j] += times * given[its_row, j]
