"""A cost that varies in space or direction, reduced to its mean and its range on each cell."""

from typing import Any

import numpy as np
import ufl

from pdemedian.domains.simplices import position
from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.geometry.polynomials import add_rows
from pdemedian.fem.linalg.jit import kernel
from pdemedian.fem.loads.densities import batches, evaluate, rules, uniform_pieces
from pdemedian.fem.loads.functions import Polynomials, as_polynomials, polynomial_moments
from pdemedian.fem.loads.held import Held, hold
from pdemedian.fem.loads.pixels import pixel_moments
from pdemedian.samples.costs import Matrix, checked_cost
from pdemedian.samples.kinds import Image, MeshValues
from pdemedian.support.arrays import Floats, Ints, Mask
from pdemedian.support.errors import InputError
from pdemedian.support.parallel import broadcast, together

_CONSTANT = 1e-12  # a smaller relative range is rounding
_PROBED = 0.95  # of a cell's range, at least, lies between its probes if the cost is smooth


def apply_cost(geometry: Geometry, cost: Any, scale: float | None = None) -> Any:
    """Give `geometry` the cost, and return it as a refinement of the mesh should get it.

    Unless a `scale` is given, it is the cost's geometric mean. Collective.
    """
    if isinstance(cost, MeshValues):
        cost = hold(geometry.ranks.comm, cost)
    if isinstance(cost, Held) and cost.kind is Image:
        cost = broadcast(geometry.ranks.comm, cost.sample)
    if isinstance(cost, Held | ufl.core.expr.Expr):
        cost = as_polynomials(geometry, cost, "the cost")
    if isinstance(cost, Polynomials):
        if not cost.is_below(geometry):
            raise InputError("the cost is on another mesh: interpolate it onto this one")
        cost = cost.on(geometry)
        means = polynomial_moments(geometry, cost, 1).values.sum(axis=1) / geometry.volumes
        ends = np.column_stack([cost.values.min(axis=1), cost.values.max(axis=1)])
        _require(geometry, (ends[:, 0] > 0) & np.isfinite(means), "is not positive and finite")
        spread = ends / means[:, None]
    elif isinstance(cost := checked_cost(cost, geometry.axes, geometry.ambient_dimension), Image):
        means, spread = _of_image(geometry, cost)
    else:
        means, spread = _probed(geometry, cost)
    varies = geometry.ranks.max(np.ptp(spread, axis=1).max(initial=0.0)) > _CONSTANT
    if scale is None:
        sizes = np.log(means) if means.ndim == 1 else np.linalg.slogdet(means)[1] / means.shape[1]
        scale = float(np.exp(geometry.ranks.sum(geometry.volumes @ sizes) / geometry.measure))
    geometry.set_cost(means, spread if varies else None, scale)
    return cost


def coarsen_cost(fine: Geometry) -> None:
    """Give the mean of its cost to the geometry that `fine` was refined from. Collective."""
    if fine.cost is not None:
        transfer, shape = fine.from_coarser, fine.cost.shape[1:]
        columns = fine.cost.reshape(-1, int(np.prod(shape))).T * fine.volumes
        means = np.array([transfer.collect(column) for column in columns]) / transfer.coarse.volumes
        transfer.coarse.set_cost(means.T.reshape(-1, *shape), None, fine.cost_scale)


def _require(geometry: Geometry, good: Mask, fault: str) -> None:
    with together(geometry.ranks.comm):
        if not good.all():
            centre = geometry.points[geometry.corners[good.argmin()]].mean(axis=0)
            raise InputError(f"the cost {fault} in the cell at {position(centre)}")


def _of_image(geometry: Geometry, image: Image) -> tuple[Floats, Floats]:
    def means_of(values: Floats) -> Floats:
        moments = pixel_moments(
            geometry, hold(geometry.ranks.comm, Image(values, image.box, image.name)), 1
        )
        return moments.values.sum(axis=1) / geometry.volumes * values.max()

    covered = means_of((image.values > 0).astype(float)) > 1 - 1e-7
    _require(geometry, covered, f"({image.name}) is zero, or has no pixel,")
    means, values = means_of(image.values), image.by_axis()
    lower, upper = np.reshape(image.box or (geometry.lower, geometry.upper), (2, -1))[
        :, : values.ndim
    ]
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


def _probed(geometry: Geometry, cost: Matrix) -> tuple[Floats, Floats]:
    """A scalar is a 1 × 1 matrix."""
    size, count = len(cost.entries), geometry.cells.size
    (points, weights), (cells, shapes, _) = rules(geometry.dimension), uniform_pieces(geometry)
    means, spread = np.zeros((count, size, size)), np.ones((count, 2))

    def values_in(batch: slice) -> Floats:
        where = points @ shapes[batch] @ geometry.points[geometry.corners[cells[batch]]]
        values = [[evaluate(entry, where, "the cost") for entry in row] for row in cost.entries]
        return Matrix.checked(np.moveaxis(np.array(values), (0, 1), (2, 3)), where)

    with together(geometry.ranks.comm):
        for batch in batches(len(cells)):
            add_rows(means, cells[batch], np.tensordot(weights[0], values_in(batch), (0, 1)))
        means *= count / max(len(cells), 1)
        for batch in batches(len(cells)):
            values, own = values_in(batch), means[cells[batch], None]
            if size == 1:
                ratios = (values / own)[:, :, 0, 0]
                least, most = ratios.min(axis=1), ratios.max(axis=1)
            else:  # the Frobenius norm bounds how far any vector is stretched
                both = (own @ np.linalg.inv(values), values @ np.linalg.inv(own))
                off = [np.linalg.norm(x - np.eye(size), axis=(2, 3)).max(axis=1) for x in both]
                least, most = 1 / (1 + off[0]), 1 + off[1]
            np.minimum.at(spread[:, 0], cells[batch], least)
            np.maximum.at(spread[:, 1], cells[batch], most)
    return means[:, 0, 0] if size == 1 else means, spread ** (1 / _PROBED)
