"""The moments of a density given by a callable, by quadrature that subdivides where it is rough."""

import itertools
import math
from collections.abc import Callable, Iterator

import basix
import numpy as np
from scipy.linalg import block_diag

from pdemedian.domains.distribute import SIMPLICES
from pdemedian.domains.simplices import halved, position
from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.geometry.polynomials import add_rows
from pdemedian.fem.loads.moments import Moments
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.errors import InputError
from pdemedian.support.parallel import together

Density = Callable[[Floats], Floats]

_FEWEST_PIECES = 20_000  # so that a coarse mesh does not hide a narrow feature
_PIECES_AT_ONCE = 4000  # their points stay in the cache
_PIECE_ERROR = 1e-8  # of the whole mass
_DEEPEST = {1: 16, 2: 5, 3: 2}
_REACH = 0.98  # of the way to a piece's corners, where a density may be singular


def density_moments(geometry: Geometry, density: Density, name: str, degree: int) -> Moments:
    """`density` maps points of shape (3, n) to n values. Collective."""
    d, ranks, count = geometry.dimension, geometry.ranks, geometry.cells.size
    points, weights = rules(d)
    fine, misses = np.flatnonzero(weights[0]), (weights[0] - weights[1:]).T
    products = np.einsum("q,qa,qb->qab", weights[0], points, points)[fine]
    products = products if degree == 2 else products.sum(axis=2)
    totals, squares = np.zeros((count, *products.shape[1:])), np.zeros(count)
    doubts = np.zeros((count, 3))

    cells, shapes, uniform = uniform_pieces(geometry)
    for depth in itertools.count(uniform):
        volumes = geometry.volumes[cells] / 2.0 ** (d * depth)
        values, errors = np.empty((cells.size, fine.size)), np.empty((cells.size, 2))
        with together(ranks.comm):
            for batch in batches(cells.size):
                corners = shapes[batch] @ geometry.points[geometry.corners[cells[batch]]]
                found = _checked(density, points @ corners, name) * volumes[batch, None]
                values[batch], errors[batch] = found[:, fine], found @ misses
        mass = ranks.sum(totals.sum() + (values @ weights[0, fine]).sum())
        # Stored runs of degree 1 rest on loads that only the first check has subdivided.
        again = np.abs(errors[:, :degree]).max(axis=1) > _PIECE_ERROR * mass
        again &= depth < uniform + _DEEPEST[d]
        kept = np.flatnonzero(~again & (values.any(axis=1) | errors.any(axis=1)))
        own, shape = np.tensordot(values[kept], products, 1), shapes[kept]
        if degree == 2:
            add_rows(totals, cells[kept], shape.swapaxes(1, 2) @ own @ shape)
            add_rows(squares, cells[kept], values[kept] ** 2 @ weights[0, fine] / volumes[kept])
        else:
            add_rows(totals, cells[kept], np.einsum("pj,pjk->pk", own, shape))
        errors = errors[kept] / (mass or 1.0)
        add_rows(doubts, cells[kept], np.column_stack([errors, (errors**2).max(axis=1)]))
        if not ranks.sum(again.sum()):
            break
        cells, shapes = np.repeat(cells[again], 2**d), halved(shapes[again])
    return Moments(totals, squares, exact=False, doubts=doubts)


def uniform_pieces(geometry: Geometry) -> tuple[Ints, Floats, int]:
    """Each piece's cell and the barycentric coordinates of its corners there; and the halvings."""
    d, count = geometry.dimension, geometry.cells.size
    depth = max(0, math.ceil(math.log(_FEWEST_PIECES / geometry.cells.total, 2**d)))
    shapes = np.eye(d + 1)[None]
    for _ in range(depth):
        shapes = halved(shapes)
    every = np.broadcast_to(shapes, (count, *shapes.shape)).reshape(-1, d + 1, d + 1)
    return np.repeat(np.arange(count), len(shapes)), every, depth


def batches(count: int) -> Iterator[slice]:
    return (slice(start, start + _PIECES_AT_ONCE) for start in range(0, count, _PIECES_AT_ONCE))


def rule(d: int, degree: int) -> tuple[Floats, Floats]:
    """Inner points in barycentric coordinates, and positive weights that sum to 1."""
    family = basix.QuadratureType.default
    if d > 1 and 0 < degree <= 15:
        family = basix.QuadratureType.xiao_gimbutas
    points, weights = basix.make_quadrature(basix.CellType[SIMPLICES[d]], degree, rule=family)
    return np.column_stack([1 - points.sum(axis=1), points]), weights / weights.sum()


def rules(d: int) -> tuple[Floats, Floats]:
    """Points, and weights by rows: a rule of degree 4, and two of degree 2 to check it.

    The last has points near the corners, so it sees a jump that cuts off only one of them.
    """
    centre, near_corner = np.full((1, d + 1), 1 / (d + 1)), 1 / ((d + 1) * (d + 2) * _REACH**2)
    outer = np.vstack([centre + _REACH * (np.eye(d + 1) - centre), centre])
    shares = np.append(np.full(d + 1, near_corner), 1 - (d + 1) * near_corner)
    points, weights = zip(rule(d, 4), rule(d, 2), (outer, shares), strict=True)
    return np.vstack(points), block_diag(*weights)


def evaluate(function: Density, points: Floats, name: str) -> Floats:
    """At `points` (…, D)."""
    flat = points.reshape(-1, points.shape[-1])
    by_axis = np.zeros((3, len(flat)))
    by_axis[: flat.shape[1]] = flat.T
    values = np.asarray(function(by_axis))
    if values.dtype.kind not in "biuf" or values.shape not in ((), (len(flat),), (1, len(flat))):
        raise InputError(
            f"{name}: given points of shape (3, n), a function must return n real numbers, "
            f"not {values.dtype} of shape {values.shape} for n = {len(flat)}"
        )
    return np.broadcast_to(values.astype(float).ravel(), len(flat)).reshape(points.shape[:-1])


def _checked(density: Density, points: Floats, name: str) -> Floats:
    values = evaluate(density, points, name)
    bad = ~(np.isfinite(values) & (values >= 0))
    if bad.any():
        value, place = values[bad][0], position(points[bad][0])
        fault = "negative" if value < 0 else "not finite"
        raise InputError(f"{name}: the density is {fault} ({value:g}) at {place}")
    return values
