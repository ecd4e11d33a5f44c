"""A cost that varies in space or direction, reduced to its mean and its range on each cell."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import ufl

from pdemedian.domains.simplices import position
from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.geometry.polynomials import add_rows
from pdemedian.fem.linalg.jit import kernel
from pdemedian.fem.loads.densities import Probes, batches, rules, uniform_pieces
from pdemedian.fem.loads.expressions import Composed, composed
from pdemedian.fem.loads.functions import Polynomials, as_polynomials
from pdemedian.fem.loads.held import Held, hold
from pdemedian.fem.loads.pixels import Pixels
from pdemedian.samples.costs import Matrix, checked_cost
from pdemedian.samples.formulas.formula import Formula, formula_range
from pdemedian.samples.kinds import Image, MeshValues
from pdemedian.support.arrays import Floats, Ints, Mask
from pdemedian.support.errors import InputError
from pdemedian.support.parallel import broadcast, together

_CONSTANT = 1e-12  # a smaller relative range is rounding
_PROBED = 0.95  # of a cell's range, at least, lies between its probes if the cost is smooth


def apply_cost(
    geometry: Geometry, cost: Any, scale: float | None = None, *, at_dearest: bool = False
) -> Any:
    """Give `geometry` the cost, and return it as a refinement of the mesh should get it.

    Unless a `scale` is given, it is the cost's geometric mean. Each cell is solved with its mean
    cost, or `at_dearest` with what the upper bound charges there. Otherwise flows keep to the rim
    of an obstacle, where they pay in full however fine the mesh is. Collective.
    """
    if isinstance(cost, MeshValues):
        cost = hold(geometry.ranks.comm, cost)
    if isinstance(cost, Held) and cost.kind is Image:
        cost = broadcast(geometry.ranks.comm, cost.sample)
    cost = composed(geometry, cost, "the cost") or cost
    if isinstance(cost, Held | ufl.core.expr.Expr):
        cost = as_polynomials(geometry, cost, "the cost")
    if isinstance(cost, Polynomials):
        if not geometry.descends_from(cost.geometry):
            raise InputError("the cost is on another mesh: interpolate it onto this one")
        cost = cost.on(geometry)
        means, spread, kind = _of_polynomials(geometry, cost)
    elif isinstance(cost, Composed):
        means, spread, kind = _of_functions(geometry, [[cost := cost.on(geometry)]])
    elif isinstance(cost := checked_cost(cost, geometry.axes, geometry.ambient_dimension), Image):
        means, spread, kind = *_of_image(geometry, cost), "bounded"
    else:
        means, spread, kind = _of_functions(geometry, cost.entries)
    varies = geometry.ranks.max(np.ptp(spread, axis=1).max(initial=0.0)) > _CONSTANT
    if scale is None:
        sizes = np.log(means) if means.ndim == 1 else np.linalg.slogdet(means)[1] / means.shape[1]
        scale = float(np.exp(geometry.ranks.sum(geometry.volumes @ sizes) / geometry.measure))
    geometry.set_cost(means, spread if varies else None, scale, kind)
    if at_dearest:
        geometry.metric = geometry.metric.dearest()
    return cost


def coarsen_cost(fine: Geometry) -> None:
    """Give the mean of its cost to the geometry that `fine` was refined from. Collective."""
    if fine.cost is not None:
        transfer, shape = fine.from_coarser, fine.cost.shape[1:]
        columns = fine.cost.reshape(-1, int(np.prod(shape))).T * fine.volumes
        means = np.array([transfer.collect(column) for column in columns]) / transfer.coarse.volumes
        transfer.coarse.set_cost(means.T.reshape(-1, *shape), None, fine.cost_scale, "estimated")


def _require(geometry: Geometry, good: Mask, fault: str) -> None:
    with together(geometry.ranks.comm):
        if not good.all():
            centre = geometry.points[geometry.corners[good.argmin()]].mean(axis=0)
            raise InputError(f"the cost {fault} in the cell at {position(centre)}")


def _of_polynomials(geometry: Geometry, cost: Polynomials) -> tuple[Floats, Floats, str]:
    means = cost.moments(geometry, 1).values.sum(axis=1) / geometry.volumes
    least, ends = cost.values.min(axis=1), cost.bounds()
    _require(geometry, (least > 0) & np.isfinite(means), "is not positive and finite")
    is_bounded = cost.exact and not geometry.ranks.max(np.any(ends[:, 0] <= 0))
    ends[:, 0] = np.where(ends[:, 0] > 0, ends[:, 0], least)
    return means, ends / means[:, None], "bounded" if is_bounded else "estimated"


def _of_image(geometry: Geometry, image: Image) -> tuple[Floats, Floats]:
    def means_of(values: Floats) -> Floats:
        pixels = Pixels(hold(geometry.ranks.comm, Image(values, image.box, image.name)))
        moments = pixels.moments(geometry, 1)
        return moments.values.sum(axis=1) / geometry.volumes * values.max()

    covered = means_of((image.values > 0).astype(float)) > 1 - 1e-7
    _require(geometry, covered, f"({image.name}) is zero, or has no pixel,")
    means, values = means_of(image.values), image.by_axis()
    box = np.reshape(image.box or (geometry.lower, geometry.upper), (2, -1))
    lower, upper = box[:, : values.ndim]
    positions = (geometry.points[geometry.corners][:, :, : values.ndim] - lower) / (upper - lower)
    boxes = np.zeros((len(means), 3, 2), dtype=np.int64)
    first, last = positions.min(axis=1) * values.shape, positions.max(axis=1) * values.shape
    boxes[:, : values.ndim, 0] = np.floor(first + 1e-9).clip(0, np.subtract(values.shape, 1))
    boxes[:, : values.ndim, 1] = np.ceil(last - 1e-9).clip(0, values.shape)
    ends = np.column_stack([means, means])
    _widen(np.ascontiguousarray(np.atleast_3d(values)), boxes, ends)
    # A cell whose mean is the least or the most of its box is constant, whatever else is there.
    spread = ends / means[:, None]
    spread[np.abs(spread - 1).min(axis=1) < _CONSTANT] = 1
    return means, spread


@kernel
def _widen(values: Floats, boxes: Ints, ends: Floats) -> None:
    for cell in range(len(boxes)):
        box = boxes[cell]
        for i in range(box[0, 0], max(box[0, 1], box[0, 0] + 1)):
            for j in range(box[1, 0], max(box[1, 1], box[1, 0] + 1)):
                for k in range(box[2, 0], max(box[2, 1], box[2, 0] + 1)):
                    value = values[i, j, k]
                    if value > 0:
                        ends[cell, 0] = min(ends[cell, 0], value)
                        ends[cell, 1] = max(ends[cell, 1], value)


def _of_functions(geometry: Geometry, entries: list[list[Any]]) -> tuple[Floats, Floats, str]:
    """A scalar is a 1 × 1 matrix. Formulas are bounded, and other functions only probed."""
    size, count = len(entries), geometry.cells.size
    (points, weights), (cells, shapes, _) = rules(geometry.dimension), uniform_pieces(geometry)
    every = [entry for row in entries for entry in row]
    are_formulas = all(isinstance(entry, Formula) for entry in every)
    means, ends = np.zeros((count, size, size)), np.empty((2, len(cells), size * size))

    def probed() -> Iterator[tuple[slice, Probes, Floats]]:
        for batch in batches(len(cells)):
            probes = Probes(geometry, cells[batch], shapes[batch], points)
            values = np.stack([probes.of(entry, "the cost") for entry in every], axis=2)
            values = values.reshape(-1, len(points), size, size)
            yield batch, probes, Matrix.checked(values, probes.points)

    with together(geometry.ranks.comm):
        for batch, probes, values in probed():
            add_rows(means, probes.cells, np.tensordot(weights[0], values, (0, 1)))
            if are_formulas:
                ends[:, batch] = np.stack([formula_range(f, probes.corners) for f in every], axis=2)
            else:
                extremes = [values.min(axis=1), values.max(axis=1)]
                ends[:, batch] = np.reshape(extremes, (2, -1, size**2))
        pieces = len(cells) // max(count, 1)
        low, high = ends.reshape(2, count, pieces, size, size)
        low, high = low.min(axis=1, initial=np.inf), high.max(axis=1, initial=-np.inf)
        means = np.where(low == high, low, means / pieces)
        spread = _spread_within(means, low, high)
        is_unknown = ~((spread[:, 0] > 0) & (spread[:, 1] < np.inf))
        if is_unknown.any():
            seen = np.ones((count, 2))
            for _, probes, values in probed():
                _widen_to(seen, probes.cells, means[probes.cells, None], values)
            spread[is_unknown] = seen[is_unknown]
    kind = "uniform" if are_formulas and not any(f.dimension for f in every) else "bounded"
    if not are_formulas or geometry.ranks.max(is_unknown.any()):
        kind, spread = "estimated", spread ** (1 / _PROBED)
    return means[:, 0, 0] if size == 1 else means, spread, kind


def _spread_within(means: Floats, low: Floats, high: Floats) -> Floats:
    """(cells, 2): how much a matrix between `low` and `high` stretches a vector, over its mean."""
    beside = ~np.eye(means.shape[1], dtype=bool)
    is_diagonal = ~(low[:, beside].any(axis=1) | high[:, beside].any(axis=1))
    least, most = (np.einsum("cii->ci", end) / np.einsum("cii->ci", means) for end in (low, high))
    with np.errstate(invalid="ignore"):  # the Frobenius norm bounds how far any vector is moved
        off = np.maximum(high - means, means - low) @ np.abs(np.linalg.inv(means))
    off = np.linalg.norm(off, axis=(1, 2))
    return np.where(is_diagonal, [least.min(axis=1), most.max(axis=1)], [1 - off, 1 + off]).T


def _widen_to(spread: Floats, cells: Ints, means: Floats, values: Floats) -> None:
    """So that it holds the `values` (pieces, points, k, k) in these `cells`."""
    both = (means @ np.linalg.inv(values), values @ np.linalg.inv(means))
    unit = np.eye(means.shape[-1])
    shrunk, grown = (np.linalg.norm(x - unit, axis=(2, 3)).max(axis=1) for x in both)
    np.minimum.at(spread[:, 0], cells, 1 / (1 + shrunk))
    np.maximum.at(spread[:, 1], cells, 1 + grown)
