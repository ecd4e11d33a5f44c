"""The moments of a density given by a callable, by quadrature that subdivides where it is rough."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import block_diag

from pdemedian.domains.simplices import halved, in_space, position
from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.geometry.polynomials import add_rows, rule
from pdemedian.fem.loads.moments import Moments
from pdemedian.samples.formulas.formula import Formula, formula_range
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.errors import InputError, warn
from pdemedian.support.parallel import together

Density = Callable[[Floats], Floats]

_FEWEST_PIECES = 20_000  # so that a coarse mesh does not hide a narrow feature
_PIECES_AT_ONCE = 4000  # their points stay in the cache
_PIECE_ERROR = 1e-8  # of the whole mass
_DEEPEST = {1: 16, 2: 5, 3: 2}
_REACH = 0.98  # of the way to a piece's corners, where a density may be singular
# Of the mass, by dimension. A plain disk or ball of a tenth of the domain comes to half of this.
_MOST_UNSEEN = {1: 0.25, 2: 0.25, 3: 2.0}
_MOST_SOUGHT = 500_000  # pieces of one size, in the search for it
_SAME_SAMPLE = 1e-2  # of the mass


@dataclass(frozen=True, eq=False)
class Probes:
    """The points of one `rule` in pieces of cells, both in barycentric coordinates."""

    geometry: Geometry
    cells: Ints
    shapes: Floats
    rule: Floats

    @cached_property
    def corners(self) -> Floats:
        return self.shapes @ self.geometry.points[self.geometry.corners[self.cells]]

    @cached_property
    def points(self) -> Floats:
        return self.rule @ self.corners

    def of(self, function: "Density | OnCells", name: str) -> Floats:
        """(pieces, points)."""
        return evaluate(function, self.points, name) if callable(function) else function.at(self)


class OnCells(Protocol):
    """A density that needs to know which cell a point is in."""

    def on(self, geometry: Geometry) -> "OnCells": ...

    def at(self, probes: Probes) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Probed:
    """A density that is known only at points."""

    density: Density | OnCells
    name: str
    is_first: bool = True  # whether this is the mesh that checkpoints know it on

    def moments(self, geometry: Geometry, degree: int) -> Moments:
        density = self.density if callable(self.density) else self.density.on(geometry)
        is_formula, given = isinstance(density, Formula), (geometry, density, self.name, degree)
        moments, unseen = _integrated(*given, "all" if self.is_first else "first")
        most = _MOST_UNSEEN[geometry.dimension if is_formula else 1]
        if unseen > most and is_formula:
            found, unseen = _integrated(*given, "seek")
            moments = kept_if_close(geometry, moments, found) if self.is_first else found
        note = "it has features too fine to integrate, and the bracket may miss the answer"
        if unseen > most and self.is_first and geometry.ranks.comm.rank == 0:
            warn(f"{self.name}: {note}")
        later = Probed(density, self.name, is_first=False)
        return replace(moments, on_finer=later, note=note * bool(unseen > most))


def kept_if_close(geometry: Geometry, plain: Moments, better: Moments) -> Moments:
    """Checkpoints know a sample by its `plain` moments, so those stay unless they are far off.

    Their error then joins the doubts. Collective.
    """
    masses = np.array([x.values.sum(axis=tuple(range(1, x.values.ndim))) for x in (plain, better)])
    totals = geometry.ranks.sum(masses.sum(axis=1))
    if not totals.min() > 0:
        return better
    errors = masses[0] / totals[0] - masses[1] / totals[1]
    if geometry.ranks.sum(np.abs(errors).sum()) > _SAME_SAMPLE:
        return better
    assert better.doubts is not None
    doubts = better.doubts + np.column_stack([errors, errors, errors**2])
    return replace(better, values=plain.values, squares=plain.squares, doubts=doubts)


def _integrated(
    geometry: Geometry, density: Density | OnCells, name: str, degree: int, checks: str
) -> tuple[Moments, float]:
    """And the share of the mass that the probes may have missed.

    `checks` look for it in the "first" pieces or in "all", or also "seek" it by subdividing.
    """
    d, ranks, count = geometry.dimension, geometry.ranks, geometry.cells.size
    points, weights = rules(d)
    fine, misses = np.flatnonzero(weights[0]), (weights[0] - weights[1:]).T
    products = np.einsum("q,qa,qb->qab", weights[0], points, points)[fine]
    products = products if degree == 2 else products.sum(axis=2)
    totals, squares = np.zeros((count, *products.shape[1:])), np.zeros(count)
    doubts, unseen, is_formula = np.zeros((count, 3)), 0.0, isinstance(density, Formula)

    cells, shapes, uniform = uniform_pieces(geometry)
    for depth in itertools.count(uniform):
        volumes = geometry.volumes[cells] / 2.0 ** (d * depth)
        values, errors = np.empty((cells.size, fine.size)), np.empty((cells.size, 2))
        hidden = np.zeros(cells.size)
        with together(ranks.comm):
            for batch in batches(cells.size):
                probes = Probes(geometry, cells[batch], shapes[batch], points)
                found = _checked(density, probes, name)
                if depth == uniform or (is_formula and checks != "first"):
                    hidden[batch] = _hidden(density, probes, found) * volumes[batch]
                found *= volumes[batch, None]
                values[batch], errors[batch] = found[:, fine], found @ misses
        mass = ranks.sum(totals.sum() + (values @ weights[0, fine]).sum())
        # Stored runs of degree 1 rest on loads that only the first check has subdivided.
        again = np.abs(errors[:, :degree]).max(axis=1) > _PIECE_ERROR * mass
        again &= depth < uniform + _DEEPEST[d]
        if checks == "seek":
            sought = hidden > _PIECE_ERROR * mass
            in_doubt, pieces = ranks.sum([hidden.sum(), 2**d * sought.sum()])
            if in_doubt > _SAME_SAMPLE * mass and pieces < _MOST_SOUGHT and depth < _DEEPEST[1]:
                again |= sought
        unseen += ranks.sum((hidden[~again] if is_formula else hidden).sum())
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
    moments = Moments(totals, squares, exact=False, doubts=doubts, spills=True)
    return moments, unseen / max(mass, 1e-300)


def _hidden(density: Density | OnCells, probes: Probes, found: Floats) -> Floats:
    """For each piece, how far the density may be from what was `found` in it."""
    found = np.ascontiguousarray(found.T)
    least, most = found.min(axis=0), found.max(axis=0)
    if not isinstance(density, Formula):  # what very few probes see, others will have missed
        return np.where(found.mean(axis=0) < most / 4, found.mean(axis=0), 0.0)
    low, high = formula_range(density, probes.corners)
    above = np.where(high > 2 * most, high - most, 0.0)
    # At a pole the range says nothing, and the checking rules are left to judge.
    return np.where(np.isfinite(above), above, 0.0) + np.where(low < least / 2, least, 0.0)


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
    values = np.asarray(function(np.ascontiguousarray(in_space(flat).T)))
    if values.dtype.kind not in "biuf" or values.shape not in ((), (len(flat),), (1, len(flat))):
        raise InputError(
            f"{name}: given points of shape (3, n), a function must return n real numbers, "
            f"not {values.dtype} of shape {values.shape} for n = {len(flat)}"
        )
    return np.broadcast_to(values.astype(float).ravel(), len(flat)).reshape(points.shape[:-1])


def _checked(density: Density | OnCells, probes: Probes, name: str) -> Floats:
    values = np.array(probes.of(density, name))
    bad = ~(np.isfinite(values) & (values >= 0))
    if bad.any():
        value, place = values[bad][0], position(probes.points[bad][0])
        fault = "negative" if value < 0 else "not finite"
        raise InputError(f"{name}: the density is {fault} ({value:g}) at {place}")
    return values
