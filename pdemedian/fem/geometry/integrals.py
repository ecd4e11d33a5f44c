"""Proved bounds on the means of powers of quadratic fields, from pieces that are halved as needed.

A field is given by its Bernstein coefficients (simplices, d + 1, d + 1, components), whose hull
holds its values.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from pdemedian.domains.simplices import halved
from pdemedian.fem.geometry.polynomials import rule
from pdemedian.support.arrays import Floats, Ints

_DEEPEST = {1: 10, 2: 4, 3: 2}
_PIECES_AT_ONCE = 1000  # their points stay in the cache
_APART = 1e-4  # nearer ends would cancel in a divided difference

# From pieces (n, coefficients, components) and their simplices: figures (n, …), and their doubt.
Judge = Callable[[Floats, Ints], tuple[Floats, Floats]]


def over_pieces(field: Floats, judge: Judge, tolerance: Floats) -> tuple[Floats, Floats]:
    """The means and the maxima of the figures on each simplex, with doubts within `tolerance`."""
    count, d = len(field), field.shape[1] - 1
    whole = np.ascontiguousarray(field[:, *np.triu_indices(d + 1)])
    means = np.zeros((count, judge(whole[:0], np.arange(0))[0].shape[1]))
    most, waiting = means.copy(), [(whole, np.arange(count), 0)]
    while waiting:
        pieces, owners, depth = waiting.pop()
        if len(pieces) > _PIECES_AT_ONCE:
            waiting.append((pieces[_PIECES_AT_ONCE:], owners[_PIECES_AT_ONCE:], depth))
            pieces, owners = pieces[:_PIECES_AT_ONCE], owners[:_PIECES_AT_ONCE]
        figures, doubts = judge(pieces, owners)
        again = (doubts > tolerance[owners]) & (depth < _DEEPEST[d])
        done, starts = np.unique(owners[~again], return_index=True)
        means[done] += np.add.reduceat(figures[~again], starts) / 2 ** (d * depth)
        most[done] = np.maximum(most[done], np.maximum.reduceat(figures[~again], starts))
        if again.any():
            children = (_halves(d) @ pieces[again]).reshape(-1, *pieces.shape[1:])
            waiting.append((children, owners[again].repeat(2**d), depth + 1))
    return means, most


@dataclass(frozen=True, eq=False)
class Squares:
    """How s = |v|² is distributed on each piece. Arrays have the pieces last."""

    values: Floats  # (components, points, pieces): v, at the points of a rule that is exact for s³
    weights: Floats
    mean: Floats
    excess: Floats  # s less its mean, at those points
    least: Floats
    most: Floats

    @classmethod
    def of(cls, pieces: Floats, degree: int) -> "Squares":
        """For v of that `degree`."""
        values, weights = at_points(pieces, 6 * degree)
        coefficients, s = np.ascontiguousarray(pieces.T), _dot(values, values)
        middle = coefficients.mean(axis=1, keepdims=True)
        along = _dot(coefficients, middle).min(axis=0).clip(min=0)
        least = along**2 / _dot(middle, middle)[0].clip(min=1e-300)
        most = _dot(coefficients, coefficients)
        mean = (weights @ s).clip(min=1e-300)
        return cls(values, weights, mean, s - mean, least, most.max(axis=0))

    def mean_power(self, r: float) -> tuple[Floats, Floats]:
        """Bounds on the mean of sʳ.

        Its fourth derivative has one sign. So among all distributions on the range with the same
        three moments, Gauss's on two points and Lobatto's on three are the extremes.
        """
        t = self.excess / self.mean
        second, third = self.weights @ (t * t) + 1e-100, self.weights @ (t * t * t)
        a = np.minimum(self.least / self.mean - 1, -_APART)
        b = np.maximum(self.most / self.mean - 1, _APART)

        def power(t: Floats) -> Floats:
            return (self.mean * (1 + t.clip(a, b))) ** r

        skew = third / second / 2
        reach = np.sqrt(skew**2 + second)
        below, above = skew - reach, skew + reach
        gauss = (above * power(below) - below * power(above)) / (above - below)
        x = (third - (a + b) * second) / (second + a * b)
        lobatto = sum(
            power(own) * (second + one * other) / ((own - one) * (own - other))
            for own, one, other in ((a, x, b), (x, a, b), (b, a, x))
        )
        return np.minimum(gauss, lobatto), np.maximum(gauss, lobatto)


def at_points(pieces: Floats, degree: int) -> tuple[Floats, Floats]:
    """The values (components, points, pieces) at the points of a rule, and its weights."""
    table, weights = _table(pieces.shape[1], degree)
    return table @ np.ascontiguousarray(pieces.T), weights


def mean_square(values: Floats, weights: Floats) -> Floats:
    return weights @ _dot(values, values)


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("x...,x...->...", a, b)


def power_means(field: Floats, p: float, tolerance: Floats) -> Floats:
    """At least the mean of |v|ᵖ on each simplex, for an affine v."""

    def judge(pieces: Floats, _: Ints) -> tuple[Floats, Floats]:
        low, high = Squares.of(pieces, 1).mean_power(p / 2)
        return high[:, None], high - low

    return over_pieces(field, judge, tolerance)[0][:, 0]


def positive_squares(field: Floats, tolerance: Floats) -> Floats:
    """At least the mean of (v₊)² on each simplex, for one component."""

    def judge(pieces: Floats, _: Ints) -> tuple[Floats, Floats]:
        high = mean_square(*at_points(pieces.clip(min=0), 4))
        known = pieces.mean(axis=(1, 2)).clip(min=0) ** 2
        return high[:, None], (high - known) * (pieces.min(axis=(1, 2)) < 0)

    return over_pieces(field, judge, tolerance)[0][:, 0]


def _basis(first: Floats, second: Floats) -> Floats:
    """The polar forms of the quadratic Bernstein polynomials, at pairs of barycentric points."""
    a, b = np.triu_indices(first.shape[-1])
    return first[..., a] * second[..., b] + (a != b) * first[..., b] * second[..., a]


@cache
def _halves(d: int) -> Floats:
    children, (a, b) = halved(np.eye(d + 1)[None]), np.triu_indices(d + 1)
    return _basis(children[:, a], children[:, b]).reshape(-1, len(a))


@cache
def _table(coefficients: int, degree: int) -> tuple[Floats, Floats]:
    hats, weights = rule({3: 1, 6: 2, 10: 3}[coefficients], degree)
    return _basis(hats, hats), weights
