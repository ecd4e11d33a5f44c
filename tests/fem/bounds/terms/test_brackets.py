"""The continuous bracket of random iterates, put together again by plain quadrature."""

import math
from dataclasses import replace

import numpy as np
import pytest
from bound_cases import WEIGHTS, cells_of, densities_on, geometry_of, moments_of

from pdemedian.fem.bounds.certificate import certify_below
from pdemedian.fem.bounds.continuous import Bracket, bracket
from pdemedian.fem.bounds.margins import margins
from pdemedian.fem.elements.element import Iterate
from pdemedian.fem.elements.lagrange import Lagrange
from pdemedian.fem.elements.mixed import Mixed
from pdemedian.fem.elements.quadratic import Quadratic
from pdemedian.fem.energy import LIMIT
from pdemedian.fem.problem import Problem


def solved(element, samples):
    """Feasible flows, and potentials that prove something, from dense least squares."""
    problem = Problem(element, np.column_stack([element.load(x.values) for x in samples]), WEIGHTS)
    density = problem.mean(problem.loads) / element.masses
    g = element.gradient(np.eye(element.unknowns.size))
    laplace = np.einsum("c,cim,cjm->ij", element.gradient.weights, g, g)
    u = np.linalg.pinv(laplace, 1e-10) @ problem.defect(
        density, 0 * element.gradient(problem.loads)
    )
    dip = 0.01 * np.sin(np.arange(len(u)))[:, None]  # so that Σλu is not constant
    iterate = Iterate(u + dip, density, element.gradient(u))
    return element, replace(certify_below(problem, LIMIT, iterate), upper_bound=1.0, defect=1e-11)


def case(d, varying, **more):
    geometry, random = geometry_of(d, varying=varying), np.random.default_rng(d)
    densities = densities_on(geometry) * np.exp(2 * random.normal(size=(3, geometry.cells.size, 1)))
    densities /= (densities * cells_of(geometry).dx).sum(axis=(1, 2), keepdims=True)
    samples = [moments_of(geometry, f, **more) for f in densities]
    nodal = np.column_stack([Lagrange(geometry).load(x.values) for x in samples])
    sides = [solved(kind(geometry), samples) for kind in (Mixed, Quadratic, Lagrange)]
    return geometry, densities, samples, nodal, sides


def cell_gaps(geometry, densities, costs, above, below):
    """Each cell's cost less its part of the lower bound; and the lower ends of the distances."""
    cells, (_, best), (quadratic, lowest) = cells_of(geometry), above, below
    coefficients = lowest.iterate.potentials[quadratic.coefficients]
    u = np.einsum("cabn,qa,qb->ncq", coefficients, cells.hats, cells.hats)
    hat_slopes = np.linalg.pinv(cells.offsets).swapaxes(1, 2)
    slopes = 2 * np.einsum("cabn,qa,cbd->ncqd", coefficients, cells.hats, hat_slopes)
    z = best.iterate.flows.swapaxes(0, 1)[:, :, None]
    flows = z[..., :-1] + z[..., -1:] / cells.radii[:, None, None] * cells.y
    median, means = best.iterate.density[:, None], densities @ cells.weights
    gains = (flows * slopes).sum(axis=3) + u * (densities - means[:, :, None] + median)
    lower = (u * (densities - median) * cells.dx).sum(axis=(1, 2))
    return costs @ WEIGHTS - WEIGHTS @ (gains * cells.dx).sum(axis=2), lower


@pytest.mark.parametrize("d", [1, 2, 3])
def test_the_bracket_its_distances_and_its_indicators(d):
    geometry, densities, samples, nodal, (above, below, _) = case(d, False)
    found = bracket(samples, nodal, WEIGHTS, above, below)
    costs = above[0].flow_costs(samples, above[1].iterate, 0)
    gaps, lower = cell_gaps(geometry, densities, costs, above, below)
    assert 0 < found.lower < below[1].lower_bound
    assert [found.lower, found.upper] == pytest.approx(
        [below[1].lower_bound, costs.sum(0) @ WEIGHTS]
    )
    assert found.upper - costs.sum(0) @ WEIGHTS == pytest.approx(1e-11 * above[0].reach, rel=0.02)
    assert found.gap == pytest.approx(1 - found.lower / found.upper)
    assert found.indicators == pytest.approx(gaps)
    assert found.distances == pytest.approx(np.column_stack([lower.clip(min=0), costs.sum(0)]))
    assert found.lower - 1e-15 <= WEIGHTS @ found.distances[:, 0]
    assert found.lasting == pytest.approx(2e-11 * above[0].reach, rel=0.02)


@pytest.mark.parametrize("factor", [0, 0.01, 1e3])
def test_cells_whose_cheap_part_the_lower_bound_uses_get_up_to_half_of_the_indicators(factor):
    geometry, densities, samples, nodal, (above, (quadratic, lowest), _) = case(2, True)
    flows = factor * lowest.iterate.flows
    below = quadratic, replace(lowest, iterate=replace(lowest.iterate, flows=flows))
    costs = above[0].flow_costs(samples, above[1].iterate, 0)
    gaps = cell_gaps(geometry, densities, costs, above, below)[0]
    used = (np.linalg.norm(flows, axis=2) @ WEIGHTS).reshape(-1, 3).mean(axis=1)
    missed = geometry.volumes * used * (1 / geometry.metric.spread[:, 0] - 1)
    share = min(0.5, missed.sum() / gaps.sum())
    expected = (1 - share) * gaps + share * gaps.sum() / (missed.sum() or 1) * missed
    assert bracket(samples, nodal, WEIGHTS, above, below).indicators == pytest.approx(expected)


def test_each_element_gives_only_the_end_that_it_proves():
    _, _, samples, nodal, (mixed, quadratic, linear) = case(2, True)
    alone, both = (bracket(samples, nodal, WEIGHTS, mixed, x) for x in (None, quadratic))
    assert (alone.lower, alone.upper, alone.indicators, alone.lasting) == (0, both.upper, None, 0)
    share = linear[0].proved_share(linear[1].iterate.potentials)
    found = bracket(samples, nodal, WEIGHTS, linear, None)
    assert (found.lower, found.upper) == (
        pytest.approx(share * linear[1].lower_bound, abs=1e-11),
        math.inf,
    )
    infeasible = mixed[0], replace(mixed[1], upper_bound=math.inf, defect=0.5)
    found = bracket(samples, nodal, WEIGHTS, infeasible, quadratic)
    assert (found.lower, found.upper) == (pytest.approx(both.lower), math.inf)
    assert (Bracket().lower, Bracket().gap) == (0, math.inf)


def test_a_lower_end_above_the_upper_one_is_a_fault():
    _, _, samples, nodal, (above, (quadratic, lowest), _) = case(2, False)
    with pytest.raises(RuntimeError, match="is above"):
        bracket(samples, nodal, WEIGHTS, above, (quadratic, replace(lowest, lower_bound=99.0)))


def test_only_samples_that_are_all_the_same_have_no_dispersion():
    _, _, samples, nodal, (above, below, _) = case(2, False, identity="one")
    found = bracket(samples, nodal, WEIGHTS, above, below)
    assert (found.lower, found.upper, found.indicators.max()) == (0, 0, 0)
    samples[2] = replace(samples[2], identity="another")
    assert bracket(samples, nodal, WEIGHTS, above, below).lower > 0


def test_the_doubts_of_quadrature_widen_both_ends_where_they_arise():
    geometry, _, samples, nodal, (above, (quadratic, lowest), _) = case(2, False)
    below = quadratic, lowest
    sure = bracket(samples, nodal, WEIGHTS, above, below)
    doubts = 1e-5 * np.random.default_rng(0).random((geometry.nodes.size, 3)) ** [1, 1, 9]
    samples[1] = replace(samples[1], doubts=doubts)
    at_corners = np.einsum("caan->can", lowest.iterate.potentials[quadratic.coefficients])
    expected = WEIGHTS[1] * margins(above[0], samples, nodal, at_corners, 0.0).doubts[:, 1]
    found = bracket(samples, nodal, WEIGHTS, above, below)
    assert [sure.lower - found.lower, found.upper - sure.upper] == pytest.approx(
        [expected.sum()] * 2
    )
    assert found.indicators == pytest.approx(sure.indicators + 2 * expected)
    halved = replace(
        lowest, iterate=replace(lowest.iterate, potentials=lowest.iterate.potentials / 2)
    )
    assert bracket(samples, nodal, WEIGHTS, above, (quadratic, halved)).upper == pytest.approx(
        found.upper
    )
