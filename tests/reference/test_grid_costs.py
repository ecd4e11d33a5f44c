"""A scalar cost on the grid, against distances that are known."""

import math

import numpy as np
import pytest

from pdemedian.grid.box import Grid
from pdemedian.grid.costs import cell_costs
from pdemedian.grid.masses import SimplexDensity
from pdemedian.reference import grid_median
from pdemedian.samples.formulas.formula import Formula
from pdemedian.samples.kinds import Image, Points
from pdemedian.support.errors import InputError

SQUARE = (0, 0, 1, 1)
ENDS = [Points([[0.1, 0.1]]), Points([[0.9, 0.9]])]


def distance(ends, **options):
    summary = grid_median(ends, **options).summary
    assert summary["converged"]
    return 2 * summary["dispersion"]


def test_snells_law():
    errors = [
        abs(distance(ENDS, box=SQUARE, cost=Formula("1 + (y > 0.5)"), resolution=n) - 1.6150573)
        for n in (16, 128)
    ]
    assert errors[1] < 0.015  # the straight path is 0.082 longer
    assert math.log(errors[0] / errors[1], 8) > 0.55  # as between two points with no cost


@pytest.mark.parametrize("cost", [1e-9, 7, 1e9])
def test_a_constant_cost_scales_the_bounds_and_changes_nothing_else(cost):
    plain, dear = (grid_median(ENDS, box=SQUARE, resolution=12, cost=c) for c in (None, cost))
    np.testing.assert_allclose(dear.history[:, 1:3], cost * plain.history[:, 1:3], rtol=1e-7)
    np.testing.assert_allclose(dear.flows, plain.flows, atol=1e-7)
    np.testing.assert_allclose(dear.potentials / cost, plain.potentials, atol=1e-7)


def test_each_kind_of_cost_gives_its_cell_means():
    grid, corners = Grid.over(SQUARE, (2, 2)), np.array([[0, 0], [1, 0], [1, 1], [0, 1.0]])
    halves = np.array([[0, 1, 2], [0, 2, 3]])
    field = SimplexDensity(corners, halves, 1 + 2 * corners[halves, 1])
    image = Image(np.array([[2.75], [2.0], [1.25]]))
    for cost in (lambda x: 1 + 2 * x[1], image, field):
        np.testing.assert_allclose(cell_costs(cost, grid, None), [1.5, 2.5] * 2, rtol=0.02)


def test_no_path_leaves_the_domain_for_a_cheaper_place():
    def cost(x):
        return np.where(inside(x), 1.0, 1e-3)

    def inside(x):
        return np.hypot(x[0] - 0.5, x[1] - 0.5) < 0.5

    ends = [Points([[0.5, 0.03]]), Points([[0.97, 0.5]])]
    grid = {"box": SQUARE, "resolution": 32}
    assert distance(ends, inside=inside, cost=cost, **grid) == pytest.approx(distance(ends, **grid))


@pytest.mark.parametrize(
    ("cost", "cause"),
    [
        (0, "not positive at"),
        (Formula("x - 0.5"), "not positive at"),
        (math.inf, "not finite at"),
        (lambda x: x, "one value per point"),
        ([[2, 0], [0, 1]], "is a matrix"),
        (Image(np.eye(3)), "is zero, or has no pixel"),
        (Image(np.ones((3, 3)), (0, 0, 1, 0.9)), "is zero, or has no pixel"),
    ],
)
def test_a_cost_that_the_grid_cannot_take_is_refused(cost, cause):
    with pytest.raises(InputError, match=cause):
        grid_median(ENDS, box=SQUARE, resolution=4, cost=cost)
