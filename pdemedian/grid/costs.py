"""A scalar cost of moving, as its mean on each cell of a grid."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pdemedian.domains.simplices import position
from pdemedian.grid.box import Grid
from pdemedian.grid.masses import GridSample, Sampler, SimplexDensity
from pdemedian.samples.costs import Matrix, checked_cost
from pdemedian.samples.kinds import Image
from pdemedian.support.arrays import Floats, Mask
from pdemedian.support.coordinates import real_array
from pdemedian.support.errors import InputError

_NAME = "the cost"
_WHOLE = 1 - 1e-7


def cell_costs(cost: Any, grid: Grid, inside: Callable[[Floats], Mask] | None) -> Floats | None:
    """(n): the mean over the part of each cell that is `inside` the domain.

    The other cells get the highest cost, so that no path gains by leaving a convex domain.
    """
    if cost is None:
        return None
    sampler, (field, support) = Sampler(grid, inside), _with_support(cost, grid)
    totals, covered = (sampler.raw_masses(one, _NAME)[0] for one in (field, support))
    if isinstance(field, Image):
        pixel = Grid.over(field.box or grid.box, field.by_axis().shape).spacing
        within = sampler.raw_masses(_one, _NAME)[0] > _WHOLE
        if (bare := within & (covered * np.prod(pixel / grid.spacing) < _WHOLE)).any():
            place = position(grid.centres()[bare.argmax()])
            raise InputError(
                f"the cost ({field.name}) is zero, or has no pixel, in the cell at {place}"
            )
    known = covered > 1e-9 * covered.max()
    means = np.divide(totals, covered, out=np.zeros(grid.size), where=known)
    return np.where(known, means, means.max())


def _with_support(cost: Any, grid: Grid) -> tuple[GridSample, GridSample]:
    """The cost as a density, and one of the same kind that is 1 wherever it is given."""
    axes = len(grid.shape)
    if isinstance(cost, SimplexDensity):
        Matrix.checked(cost.corner_values[..., None, None], cost.points[cost.cells])
        return cost, replace(cost, corner_values=np.ones(cost.cells.shape))
    if isinstance(cost := checked_cost(cost, axes, axes), Image):
        return cost, Image((cost.values > 0).astype(float), cost.box, cost.name)
    if len(cost.entries) > 1:
        raise InputError(
            "the grid takes a scalar cost, and this one is a matrix: use 'pdemedian solve'"
        )

    def positive(x: Floats) -> Floats:
        values = real_array(cost.entries[0][0](x), _NAME)
        if values.shape not in ((), x.shape[1:]):
            raise InputError(f"a cost gives one value per point, not {values.shape}")
        Matrix.checked(np.broadcast_to(values, x.shape[1:])[:, None, None], x[:axes].T)
        return values

    return positive, _one


def _one(x: Floats) -> Floats:
    return np.ones(x.shape[1])
