"""The energy's bracket of random fields, put together again by plain quadrature."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from bound_cases import WEIGHTS, cells_of, densities_on, geometry_of, moments_of, rule
from scipy.optimize import minimize_scalar
from scipy.special import beta, jn_zeros

from pdemedian.domains.simplices import halved
from pdemedian.fem.bounds.certificate import certify_below
from pdemedian.fem.bounds.energy import energy_bracket
from pdemedian.fem.elements.carrying import flow_powers
from pdemedian.fem.elements.element import Iterate
from pdemedian.fem.elements.mixed_second import MixedSecond
from pdemedian.fem.elements.quadratic import Quadratic
from pdemedian.fem.energy import Stage
from pdemedian.fem.geometry.polynomials import Fields, Piecewise
from pdemedian.fem.problem import Problem


@cache
def fine_rule():
    shapes, (hats, weights) = np.eye(3)[None], rule(2, 4)
    for _ in range(3):
        shapes = halved(shapes)
    return (hats @ shapes).reshape(-1, 3), np.tile(weights, len(shapes)) / len(shapes)


def monomials(y):
    """Of degree 1 and 2, and their gradients."""
    a, b, zero = y[..., 0], y[..., 1], 0 * y[..., 0]
    slopes = [[1 + zero, zero], [zero, 1 + zero], [2 * a, zero], [b, a], [zero, 2 * b]]
    return np.array([a, b, a * a, a * b, b * b]), np.moveaxis(slopes, 1, -1)


def three_bounds(cells, k, flow, g, q):
    """On cell k, for the flow as a function of barycentric points: means of |σ + τ|^q, and |τ|."""
    size = cells.sizes[k] / jn_zeros(1, 1)[0] * math.sqrt(g**2 @ cells.weights)
    (hats, weights), (few, shares) = fine_rule(), rule(2, 4)
    edges = cells.offsets[k, 1:] - cells.offsets[k, 0]

    def along(n):
        table = monomials(few @ cells.offsets[k])[1] @ edges.T * np.sqrt(shares)[:, None]
        wanted = n(few) @ edges.T * np.sqrt(shares)[:, None]
        phi = np.linalg.lstsq(table.reshape(5, -1).T, wanted.ravel())[0]
        misfit = ((n(hats) - np.tensordot(phi, monomials(hats @ cells.offsets[k])[1], 1)) ** 2).sum(
            1
        )
        return (
            phi @ monomials(cells.y[k])[0] * g @ cells.weights + math.sqrt(misfit @ weights) * size
        )

    def a(points):
        return np.maximum(np.linalg.norm(flow(points), axis=1), 2 * size)

    s, weight = (flow(hats) ** 2).sum(axis=1), a(hats) ** (q - 2)
    tangent = (a(hats) ** q + q / 2 * weight * (s - a(hats) ** 2)) @ weights
    tangent += q * (
        along(lambda x: flow(x) * a(x)[:, None] ** (q - 2)) + weight.max() * size**2 / 2
    )
    plain, square = s ** (q / 2) @ weights, s @ weights + 2 * along(flow) + size**2
    return [tangent, square ** (q / 2), (plain ** (1 / q) + size) ** q], size, plain


@pytest.mark.parametrize("q", [1, 1.4])
def test_a_completed_flow_costs_the_least_of_three_bounds(q):
    geometry, random, least = geometry_of(2, varying=True), np.random.default_rng(0), set()
    cells, f, count = cells_of(geometry), densities_on(geometry)[1], geometry.cells.size
    lowest, highest = geometry.metric.spread.T**q * geometry.volumes
    for mean, bend in ((0, 1e-4), (0.03, 0.01), (0.3, 0.1), (0.01, 0.002)):
        z = bend * random.normal(size=(count, 3, 3, 2))
        z = Piecewise(mean + (z + z.swapaxes(1, 2)) / 2, 2)
        # The density that leaves g with no mass, and with a linear part.
        slopes = np.linalg.pinv(cells.offsets).swapaxes(1, 2)
        divergence = 2 * np.einsum("cabx,cbx->ca", z.values, slopes)
        left = (f @ cells.weights)[:, None] + 0.02 * np.array([1, 0, -1])
        flows = Piecewise((z.values / cells.cost[:, None, None, None])[:, :, :, None], 2)
        found = Fields(None, Piecewise(left + divergence, 1), flows)
        given = geometry.metric, geometry.volumes, [moments_of(geometry, f)], found, q
        powers = flow_powers(
            *given, np.array([-1.0])
        )  # never met, so that all pieces are the finest
        bounds, sizes, plain = map(
            np.array,
            zip(
                *(
                    three_bounds(
                        cells, k, lambda x, k=k, z=z: z.at(x)[k], f[k] - cells.hats @ left[k], q
                    )
                    for k in range(count)
                ),
                strict=True,
            ),
        )
        least |= set(bounds.argmin(axis=1))
        # A piece that the floor crosses has a constant a, which costs a little more.
        excess, added = (
            powers.whole[:, 0] / highest - bounds.min(axis=1),
            bounds.min(axis=1) - plain,
        )
        assert np.all(
            (-1e-3 * np.abs(added).max() <= excess) & (excess <= 0.02 * np.abs(added).max())
        )
        assert powers.correction[:, 0] == pytest.approx(highest * sizes**q, rel=1e-4)
        assert powers.flow[:, 0] == pytest.approx(lowest * plain, rel=2e-3)
    assert least >= {0, 1}


@pytest.mark.parametrize("q", [1, 1.6, 2])
def test_points_are_spread_along_rays(q):
    geometry = geometry_of(2)
    cells, f, count = cells_of(geometry), densities_on(geometry)[2], geometry.cells.size
    f[0] = 0
    masses, slope = f @ cells.weights, 0.02 * np.array([1, 0, -1])
    flows = Piecewise(np.tile([0.03, 0.04], (count, 3, 1, 1)), 1)
    found = Fields(None, Piecewise(masses[:, None] + slope, 1), flows)
    given = geometry.metric, geometry.volumes, [moments_of(geometry, f, atomic=True)], found, q
    powers = flow_powers(*given, np.array([1.0]))
    apart = (
        ((cells.y[:, :, None] - cells.offsets[:, None]) ** 2).sum(axis=(2, 3)) * f
    ) @ cells.weights
    rays = (
        beta(1 - q / 2, q + 1) ** (1 / q) / 2 * np.sqrt(masses * apart / 2)
        if q < 2
        else np.where(masses, np.inf, 0)
    )
    size = rays + cells.sizes / jn_zeros(1, 1)[0] * math.sqrt(
        (cells.hats @ slope) ** 2 @ cells.weights
    )
    assert powers.whole[:, 0] == pytest.approx(geometry.volumes * (0.05 + size) ** q, rel=1e-5)
    assert powers.correction[:, 0] == pytest.approx(geometry.volumes * size**q, rel=1e-5)


def sides(geometry, samples, stage):
    found = []
    for element in (MixedSecond(geometry), Quadratic(geometry)):
        problem = Problem(
            element, np.column_stack([element.load(x.values) for x in samples]), WEIGHTS
        )
        density, g = problem.cold_start().density, element.gradient(np.eye(element.unknowns.size))
        laplace = np.einsum("c,cim,cjm->ij", element.gradient.weights, g, g)
        u = np.linalg.pinv(laplace, 1e-10, hermitian=True) @ problem.defect(
            density, 0 * element.gradient(problem.loads)
        )
        iterate = Iterate(
            u + 0.003 * np.sin(np.arange(len(u)))[:, None], density, element.gradient(u)
        )
        best = certify_below(problem, stage, iterate)
        found.append((element, replace(best, energy=1e-6, energy_lower_bound=0.0, error=0.0)))
    return found


@pytest.mark.parametrize("stage", [Stage(3, 0.05), Stage(5, 0), Stage(math.inf, 0.02)], ids=str)
def test_the_bracket_and_the_bounds_that_follow(stage):
    geometry, (p, eps), (hats, weights) = geometry_of(2), (stage.p, stage.eps), fine_rule()
    cells, q = cells_of(geometry), 1 / (1 - 1 / p)
    densities = densities_on(geometry) * np.exp(np.random.default_rng(0).normal(size=(3, 12, 1)))
    densities /= (densities * cells.dx).sum(axis=(1, 2), keepdims=True)
    samples = [moments_of(geometry, f) for f in densities]
    (mixed, best), (quadratic, lowest) = above, below = sides(geometry, samples, stage)
    found = energy_bracket(samples, np.empty((12, 3)), WEIGHTS, stage, above, below)

    fields, dx = mixed.fields(best.iterate), np.outer(geometry.volumes, weights)
    powers = flow_powers(geometry.metric, geometry.volumes, samples, fields, q, np.full(3, 1e-6))
    square = (fields.density.at(hats) ** 2 * dx).sum(axis=1)
    costs = powers.whole @ WEIGHTS**q / q + eps / 2 * square
    u = Piecewise(lowest.iterate.potentials[quadratic.coefficients], 2)
    slopes = Piecewise(2 * np.einsum("cabn,cxb->canx", u.values, np.linalg.pinv(cells.offsets)), 1)
    steepest, sizes = (
        np.linalg.norm(slopes.values, axis=3).max(),
        np.linalg.norm(slopes.at(hats), axis=3),
    )
    work = np.einsum("cqn,ncq,cq,n->c", u.at(cells.hats), densities, cells.dx, WEIGHTS)

    def convex(x):
        penalty = (
            ((x * u.at(hats) @ WEIGHTS).clip(min=0) ** 2 * dx).sum(1) / (2 * eps) if eps else 0
        )
        return penalty + (((x * sizes) ** p).sum(axis=2) * dx).sum(1) / p

    limit = 1 / steepest if math.isinf(p) else 3
    x = minimize_scalar(
        lambda x: convex(x).sum() - x * work.sum(), bounds=(0, limit), options={"xatol": 1e-10}
    ).x
    lower, upper = x * work.sum() - convex(x).sum(), costs.sum()
    assert [found.lower, found.upper] == pytest.approx([lower, upper], rel=2e-4)
    assert found.indicators.sum() == pytest.approx(found.upper - found.lower)
    flows, divergence = (
        fields.flows.at(hats),
        fields.flows.divergence(geometry.metric.hat_slopes()).at(hats),
    )
    outflow = (
        ((flows * slopes.at(hats)).sum(axis=3) + u.at(hats) * divergence) @ WEIGHTS * dx
    ).sum(1)
    assert found.indicators == pytest.approx(costs + convex(x) - x * (work + outflow), rel=5e-3)

    width = upper - lower
    assert found.median_error == pytest.approx(
        math.sqrt(2 * width / eps / square.sum()) if eps else math.inf, rel=1e-3
    )
    correction, size = (
        (y.sum(axis=0) @ WEIGHTS**q) ** (1 / q) for y in (powers.correction, powers.flow)
    )
    error = math.sqrt(2 * (p - 1) * width * (2 * q * upper) ** ((2 - q) / q)) + correction
    assert found.flow_error == pytest.approx(error / size, rel=1e-3)
