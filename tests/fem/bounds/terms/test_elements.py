"""What each element proves, against the formulas of the manual evaluated by plain quadrature."""

import math

import numpy as np
import pytest
from bound_cases import cells_of, densities_on, geometry_of, matrix_of, moments_of
from scipy.special import jn_zeros

from pdemedian.domains.simplices import halved
from pdemedian.fem.elements.element import Iterate
from pdemedian.fem.elements.lagrange import Lagrange
from pdemedian.fem.elements.mixed import Mixed
from pdemedian.fem.elements.quadratic import Quadratic

POINCARE = {1: math.pi, 2: jn_zeros(1, 1)[0], 3: math.pi}
PIECES = {1: 8, 2: 16, 3: 8}


def three_costs(cells, z, density):
    """Of carrying the flow z on to `density`: through the centre, by chance, and by a gradient."""
    d, volumes = cells.y.shape[2], cells.dx.sum(axis=1)
    shapes = np.eye(d + 1)[None]
    while len(shapes) < PIECES[d]:
        shapes = halved(shapes)
    spreading = z[:, -1] / cells.radii
    y = (cells.hats @ shapes)[:, None] @ cells.offsets
    sizes = ((z[:, None, :-1] + spreading[:, None, None] * y) ** 2).sum(axis=3)
    carried = volumes * np.sqrt(sizes @ cells.weights).mean(axis=0)

    mass, squares = (density * cells.dx).sum(axis=1), (cells.y**2).sum(axis=2)
    g = density - (mass / volumes)[:, None]
    norm, q = np.sqrt((g**2 * cells.dx).sum(axis=1)), np.einsum("cqd,cd->cq", cells.y, z[:, :-1])
    q += spreading[:, None] * squares / 2
    apart = (squares * density * cells.dx).sum(axis=1) / mass + cells.radii**2
    energy = volumes * (sizes @ cells.weights).mean(axis=0)
    energy += 2 * (g * q * cells.dx).sum(axis=1) + (cells.sizes / POINCARE[d] * norm) ** 2
    return np.array(
        [
            carried + cells.radii * np.sqrt(volumes) * norm,
            carried + mass * np.sqrt(apart),
            np.sqrt(volumes * energy),
        ]
    )


@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize("d", [1, 2, 3])
def test_a_cell_costs_the_least_of_three_bounds(d, varying):
    geometry, random, least = geometry_of(d, varying=varying), np.random.default_rng(1), set()
    element, cells, densities = Mixed(geometry), cells_of(geometry), densities_on(geometry)
    dearest = geometry.metric.spread[:, 1] if varying else 1
    for size in (1e-3, 0.1, 10):
        flows = size * random.normal(size=(geometry.cells.size, 3, d + 1))
        costs = np.array([three_costs(cells, flows[:, i], f) for i, f in enumerate(densities)])
        least |= set(costs.argmin(axis=1).ravel())
        for atomic, expected in ((False, costs.min(axis=1)), (True, costs[:, 1])):
            samples = [moments_of(geometry, f, atomic=atomic) for f in densities]
            found = element.flow_costs(samples, Iterate(None, None, flows), 0).T
            assert found == pytest.approx(dearest * expected, rel=3e-6)
            assert np.all(found >= dearest * expected * (1 - 1e-10))
    assert least >= {0, 2}


@pytest.mark.parametrize("d", [1, 2, 3])
def test_a_cell_with_no_flow_and_a_flat_sample_costs_nothing(d):
    geometry = geometry_of(d)
    flat = moments_of(geometry, np.ones_like(cells_of(geometry).dx))
    still = np.zeros((geometry.cells.size, 1, d + 1))
    assert Mixed(geometry).flow_costs([flat], Iterate(None, None, still), 0).max() < 1e-7


@pytest.mark.parametrize("d", [1, 2, 3])
def test_the_mixed_constraint_is_the_divergence_and_the_jumps_of_its_flows(d):
    geometry, random = geometry_of(d, varying=True), np.random.default_rng(2)
    element, cells = Mixed(geometry), cells_of(geometry)
    z = random.normal(size=(geometry.cells.size, 1, d + 1))
    outflow = element.gradient.adjoint(z)[:, 0]
    divergence = d * z[:, 0, -1] / cells.radii
    assert outflow[: len(z)] == pytest.approx(-geometry.volumes * divergence)
    # Against a linear function the jumps and the divergence give ∫σ·∇u.
    slope, (rows, nodes) = random.normal(size=d), element.from_nodes()
    at_nodes = geometry.points @ slope / geometry.length_scale
    u = np.append(at_nodes[geometry.corners].mean(axis=1), np.zeros(len(outflow) - len(z)))
    u[len(z) + rows] = at_nodes[nodes].mean(axis=1)
    assert u @ outflow == pytest.approx(geometry.volumes / cells.cost @ z[:, 0, :-1] @ slope)
    assert len(np.unique(element.unknowns.labels)) == element.unknowns.size


@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize("d", [1, 2, 3])
def test_the_quadratic_cones_are_the_gradient_at_the_corners_over_the_least_cost(d, varying):
    geometry, random = geometry_of(d, varying=varying), np.random.default_rng(3)
    element, cells = Quadratic(geometry), cells_of(geometry)
    form, x = random.normal(size=(d, d)), cells.corners
    form += form.T
    u = np.zeros((element.unknowns.size, 1))
    u[element.coefficients, 0] = np.einsum("cai,ij,cbj->cab", x, form, x)  # of x·form·x
    least = cells.cost * (geometry.metric.spread[:, 0] if varying else 1)
    assert element.gradient(u).reshape(x.shape) == pytest.approx(
        2 * x @ form / least[:, None, None]
    )
    assert element.gradient.weights.reshape(-1, d + 1).sum(axis=1) == pytest.approx(
        geometry.volumes
    )
    assert element.proved_share(u) == 1
    assert sorted(element.cones.labels) == list(range(element.cones.size))


def test_linear_potentials_prove_only_what_the_least_cost_allows():
    geometry = geometry_of(2, varying=True)
    element, u = Lagrange(geometry), np.random.default_rng(4).normal(size=(12, 2))
    slopes = np.linalg.norm(matrix_of(element.gradient) @ u, axis=1)
    steepest = (slopes / geometry.metric.spread[:, :1]).max()
    assert element.proved_share(u) == pytest.approx(slopes.max() / steepest)
    assert Mixed(geometry).proved_share(u) == 0
