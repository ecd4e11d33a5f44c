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
from pdemedian.fem.bounds.margins import margins
from pdemedian.fem.elements import carrying
from pdemedian.fem.elements.carrying import flow_powers
from pdemedian.fem.elements.element import Iterate
from pdemedian.fem.elements.mixed_second import MixedSecond
from pdemedian.fem.elements.quadratic import Quadratic
from pdemedian.fem.energy import Stage
from pdemedian.fem.geometry.integrals import Squares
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


@pytest.mark.parametrize("q", [1, 1.4])
def test_a_piece_follows_a_strong_and_steady_flow_and_no_other(q):
    (hats, weights), random, r = fine_rule(), np.random.default_rng(0), q / 2
    field = random.normal(size=(300, 3, 3, 4)) * random.uniform(0.1, 1, (300, 1, 1, 1))
    field = field + field.swapaxes(1, 2) + 3
    z, tau = field[..., :2], random.uniform(0, 3, len(field))
    found = carrying._Cells(None, None, z, q)._bounds(field, tau, np.full(len(z), np.inf))[0]
    flow, slope = np.split(Piecewise(field, 2).at(hats), 2, axis=2)
    s, known, floor = (flow**2).sum(axis=2), Squares.of(z[:, *np.triu_indices(3)], 2), 4 * tau**2
    steady, mean = (known.least > floor) & (known.least > known.most / 10), s @ weights
    assert min(steady.sum(), (mean < floor).sum(), (~steady & (mean > floor)).sum()) > 30
    a = np.where(steady[:, None], s, np.maximum(mean, floor)[:, None])  # squared

    def misfit(weight):
        return np.sqrt(((weight[:, :, None] * flow - slope) ** 2).sum(axis=2) @ weights)

    def linear(x):
        return mean[:, None] ** (r - 1) * (1 + (r - 1) * (x / mean[:, None] - 1))

    span = np.linspace(known.least, known.most, 9).T + 1e-9
    drift = np.abs(span ** (r - 1) - linear(span)).max(axis=1) * np.sqrt(mean)
    tangent, exact = (a**r + r * a ** (r - 1) * (s - a)) @ weights, misfit(a ** (r - 1))
    assert found[:, 2] == pytest.approx(np.where(steady, known.mean_power(r)[1], tangent))
    assert found[:, 3] == pytest.approx(np.where(steady, misfit(linear(s)) + drift, exact) ** 2)
    needed = np.column_stack([tangent, exact**2, a.min(axis=1) ** (r - 1)])
    assert np.all(needed <= found[:, 2:] * (1 + 1e-6))


def test_a_point_has_a_finite_energy_only_beyond_rounding_of_p_equal_to_d():
    assert [carrying.has_finite_energy(2, 2 - x) for x in (1.9e-12, 2.1e-12)] == [False, True]


def test_rounding_in_the_samples_square_is_allowed_for(monkeypatch):
    monkeypatch.setattr(carrying, "_CANCELLED", 0.25)
    geometry = geometry_of(3)
    cells, count = cells_of(geometry), geometry.cells.size
    found = Fields(None, Piecewise(np.ones((count, 4)), 1), Piecewise(np.ones((count, 4, 1, 3)), 1))
    given = geometry.metric, geometry.volumes, [moments_of(geometry, np.ones(cells.dx.shape))]
    correction = flow_powers(*given, found, 1, np.ones(1)).correction[:, 0]
    assert correction == pytest.approx(geometry.volumes * cells.sizes / np.pi / 2)


@pytest.mark.parametrize(("d", "q"), [(1, 2), (2, 1), (2, 1.6), (2, 2), (3, 1.4), (3, 1.5)])
def test_points_are_spread_along_rays(d, q):
    geometry = geometry_of(d)
    cells, f, count = cells_of(geometry), densities_on(geometry)[2], geometry.cells.size
    f[0] = 0
    masses, slope = f @ cells.weights, 0.02 * np.linspace(1, -1, d + 1)
    flows = Piecewise(np.full((count, d + 1, 1, d), 0.05 / math.sqrt(d)), 1)
    found = Fields(None, Piecewise(masses[:, None] + slope, 1), flows)
    given = geometry.metric, geometry.volumes, [moments_of(geometry, f, atomic=True)], found, q
    powers = flow_powers(*given, np.array([1.0]))
    apart = (
        ((cells.y[:, :, None] - cells.offsets[:, None]) ** 2).sum(axis=(2, 3)) * f
    ) @ cells.weights
    rays = (
        beta((q + d - d * q) / d, q + 1) ** (1 / q) / d * np.sqrt(masses * apart / d)
        if q * (d - 1) < d
        else np.where(masses, np.inf, 0)
    )
    size = rays + cells.sizes / (jn_zeros(1, 1)[0] if d == 2 else np.pi) * math.sqrt(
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


def case(d=2):
    geometry, random = geometry_of(d), np.random.default_rng(0)
    densities = densities_on(geometry) * np.exp(random.normal(size=(3, geometry.cells.size, 1)))
    densities /= (densities * cells_of(geometry).dx).sum(axis=(1, 2), keepdims=True)
    return geometry, densities, [moments_of(geometry, f) for f in densities]


@pytest.mark.parametrize("stage", [Stage(3, 0.05), Stage(5, 0), Stage(math.inf, 0.02)], ids=str)
def test_the_bracket_and_the_bounds_that_follow(stage):
    (geometry, densities, samples), (hats, weights) = case(), fine_rule()
    cells, p, eps, q = cells_of(geometry), stage.p, stage.eps, 1 / (1 - 1 / stage.p)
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


def changed(side, **potentials):
    return side[0], replace(side[1], iterate=replace(side[1].iterate, **potentials))


def test_potentials_are_lowered_to_their_constraint_and_flat_ones_pay_their_penalty():
    (geometry, _, samples), stage = case(1), Stage(5, 0)  # on a line, slopes cancel exactly
    (above, below), given = sides(geometry, samples, stage), (samples, np.empty((6, 3)), WEIGHTS)
    u = below[1].iterate.potentials
    sound, raised = (
        energy_bracket(*given, stage, above, changed(below, potentials=x)) for x in (u, u + 1)
    )
    assert raised.lower == pytest.approx(sound.lower) and sound.lower > 0

    flat = changed(below, potentials=np.full(u.shape, 1 / 64))
    found = energy_bracket(*given, Stage(5, 0.05), above, flat)
    penalties = geometry.volumes / 64**2 / (2 * 0.05)
    assert found.lower == pytest.approx(1 / 64 - penalties.sum())
    assert found.lasting == pytest.approx(2e-12 * found.upper, rel=1e-3, abs=0)  # nothing for moves
    none = energy_bracket(*given, Stage(5, 0.05), above, changed(below, potentials=0 * u))
    fields = above[0].fields(above[1].iterate)
    masses = geometry.volumes * fields.density.values.mean(axis=1)
    assert found.indicators - none.indicators == pytest.approx(penalties - masses / 64)


def test_margins_count_at_the_potentials_slope_and_doubts_join_the_indicators():
    (geometry, _, samples), stage = case(), Stage(3, 0.05)
    (above, below), random = sides(geometry, samples, stage), np.random.default_rng(0)
    nodal = random.random((12, 3)) / 6
    doubtful = [replace(x, slack=1e-4, doubts=1e-6 * random.random((12, 3))) for x in samples]
    plain, found = (
        energy_bracket(x, nodal, WEIGHTS, stage, above, below) for x in (samples, doubtful)
    )
    slope, u = found.lasting / 2e-4, below[0].fields(below[1].iterate).potentials
    steepest = np.linalg.norm(u.gradient(geometry.metric.hat_slopes()).values, axis=3).max()
    around = margins(above[0], doubtful, nodal, u.at(np.eye(3)) / steepest, 0.0)
    margin = slope * (1e-4 + WEIGHTS @ around.estimates)
    assert [plain.lower - found.lower, found.upper - plain.upper] == pytest.approx([margin] * 2)
    parts = plain.indicators + 2 * slope * around.doubts @ WEIGHTS
    assert found.indicators == pytest.approx(parts * (found.upper - found.lower) / parts.sum())

    unsound = above[0], replace(above[1], energy=math.inf, defect=0.5)
    alone = energy_bracket(samples, nodal, WEIGHTS, stage, unsound, below)
    assert (alone.lower, alone.upper) == (pytest.approx(plain.lower, rel=1e-4), math.inf)
