"""The moments of a density given by a callable, by quadrature that subdivides where it is rough."""

import itertools
import math
from collections.abc import Callable, Iterator

import basix
import numpy as np

from pdemedian.domains.simplices import in_space, position
from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.loads.moments import Moments, add_rows
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.errors import InputError
from pdemedian.support.parallel import together

Density = Callable[[Floats], Floats]

_FEWEST_PIECES = 20_000  # so that a coarse mesh does not hide a narrow feature
_PIECES_AT_ONCE = 20_000
_PIECE_ERROR = 1e-8  # of the whole mass
_DEEPEST = {1: 16, 2: 5, 3: 2}
# The children of a simplex, each corner as the two corners of the parent that it lies between.
_CHILDREN = {
    1: ["00 01", "01 11"],
    2: ["00 01 02", "11 12 01", "22 02 12", "01 12 02"],
    3: [
        *("00 01 02 03", "01 11 12 13", "02 12 22 23", "03 13 23 33"),
        *("01 02 03 13", "01 02 12 13", "02 03 13 23", "02 12 13 23"),
    ],
}


def density_moments(geometry: Geometry, density: Density, name: str) -> Moments:
    """`density` maps points of shape (3, n) to n values. Collective."""
    dimension, ranks = geometry.dimension, geometry.ranks
    fine, rough = _rule(dimension, 4), _rule(dimension, 2)
    # A piece is a cell and a shape: the barycentric coordinates of the piece's corners in it.
    cells = np.arange(geometry.cells.size)
    shapes = np.broadcast_to(np.eye(dimension + 1), (cells.size, dimension + 1, dimension + 1))
    uniform = max(0, math.ceil(math.log(_FEWEST_PIECES / geometry.cells.total, 2**dimension)))
    for _ in range(uniform):
        cells, shapes = _subdivided(cells, shapes)

    totals = np.zeros(geometry.corners.shape)
    for depth in itertools.count(uniform):
        shares, errors = np.empty((cells.size, dimension + 1)), np.empty(cells.size)
        with together(ranks.comm):
            for batch in _batches(cells.size):
                corners = shapes[batch] @ geometry.points[geometry.corners[cells[batch]]]
                values = _evaluate(density, np.vstack([fine[0], rough[0]]) @ corners, name)
                moments = values[:, : len(fine[1])] @ (fine[1][:, None] * fine[0])
                shares[batch] = np.einsum("pj,pjk->pk", moments, shapes[batch])
                errors[batch] = np.abs(moments.sum(axis=1) - values[:, len(fine[1]) :] @ rough[1])
        volumes = geometry.volumes[cells] / 2.0 ** (dimension * depth)
        shares *= volumes[:, None]
        mass = ranks.sum(totals.sum() + shares.sum())
        again = (errors * volumes > _PIECE_ERROR * mass) & (depth < uniform + _DEEPEST[dimension])
        add_rows(totals, cells[~again], shares[~again])
        if not ranks.sum(again.sum()):
            break
        cells, shapes = _subdivided(cells[again], shapes[again])
    return Moments(totals, exact=False)


def _batches(count: int) -> Iterator[slice]:
    return (slice(start, start + _PIECES_AT_ONCE) for start in range(0, count, _PIECES_AT_ONCE))


def _rule(dimension: int, degree: int) -> tuple[Floats, Floats]:
    """Inner points in barycentric coordinates, and positive weights that sum to 1."""
    cell = (basix.CellType.interval, basix.CellType.triangle, basix.CellType.tetrahedron)
    family = basix.QuadratureType.xiao_gimbutas if dimension > 1 else basix.QuadratureType.default
    points, weights = basix.make_quadrature(cell[dimension - 1], degree, rule=family)
    return np.column_stack([1 - points.sum(axis=1), points]), weights / weights.sum()


def _subdivided(cells: Ints, shapes: Floats) -> tuple[Ints, Floats]:
    corners = shapes.shape[1]
    ends = [[list(map(int, pair)) for pair in child.split()] for child in _CHILDREN[corners - 1]]
    children = np.eye(corners)[ends].mean(axis=2)
    return np.repeat(cells, len(children)), (children @ shapes[:, None]).reshape(
        -1, corners, corners
    )


def _evaluate(density: Density, points: Floats, name: str) -> Floats:
    flat = points.reshape(-1, points.shape[-1])
    values = np.asarray(density(in_space(flat).T.copy()))
    if values.dtype.kind not in "biuf" or values.shape not in ((), (len(flat),), (1, len(flat))):
        raise InputError(
            f"{name}: given points of shape (3, n), a density must return n real numbers, "
            f"not {values.dtype} of shape {values.shape} for n = {len(flat)}"
        )
    values = np.broadcast_to(values.astype(float).ravel(), len(flat))
    usable = np.isfinite(values) & (values >= 0)
    if not usable.all():
        first = np.argmin(usable)
        fault = "negative" if values[first] < 0 else "not finite"
        raise InputError(
            f"{name}: the density is {fault} ({values[first]:g}) at {position(flat[first])}"
        )
    return values.reshape(points.shape[:-1])
