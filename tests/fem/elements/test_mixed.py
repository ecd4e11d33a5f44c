"""The mixed and the quadratic element: rates, exact fields, and Clarabel's values."""

import math

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from clarabel_median import least_mixed_energy, most_quadratic_work
from small_problems import WEIGHTS, bumps, mesh_of, solve_case

import pdemedian as pm
from pdemedian.domains.mesh_data import MeshData
from pdemedian.fem.driver.settings import Settings
from pdemedian.fem.elements.element import Iterate
from pdemedian.fem.elements.mixed import Mixed
from pdemedian.fem.preparation import prepare_inputs
from pdemedian.results.measures import cell_volumes


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


def flow_error(saved, name, sample=-1):
    """Relative, in L¹."""
    centres = saved.points[saved.cells].mean(axis=1)
    exact = pm.case(name).flows(np.pad(centres, ((0, 0), (0, 3 - centres.shape[1]))).T)[sample]
    sizes = np.linalg.norm([saved.flows[sample] - exact, exact], axis=2) @ cell_volumes(saved)
    return sizes[0] / sizes[1]


def test_on_the_disks_flows_are_first_order_and_values_second():
    results = [solve_case("disks", 1 / n, certify=True, tol=1e-5) for n in (16, 32, 64)]
    saved = [result.gather() for result in results]
    flows = [flow_error(one, "disks") for one in saved]
    errors = [abs(15 * result.summary["stages"][-1]["dispersion"] - 1) for result in results]
    assert orders([abs(15 * result.dispersion - 1) for result in results]).min() > 1.9
    widths = [result.continuous_gap for result in results]
    for result in results:
        assert result.converged
        assert result.continuous_lower_bound <= 1 / 15 <= result.continuous_upper_bound
    assert (orders(flows).min() > 0.95, flows[-1] < 0.03) == (True, True)
    assert orders([flow_error(one, "disks", 0) for one in saved]).min() > 0.95
    assert (orders(errors).min() > 1.9, errors[-1] < 3e-4) == (True, True)
    assert (orders(widths).min() > 1.75, widths[-1] < 5e-3) == (True, True)
    masses = saved[-1].cell_density * cell_volumes(saved[-1])
    assert np.abs(masses - saved[-1].cell_masses[1]).sum() < 5e-3


# At large p a term in h² log h from the walls, of the other sign, hides the order on these meshes.
@pytest.mark.parametrize(("p", "eps"), [(2, 0.1), (4, 0.1)])
def test_cosine_is_second_order_at_finite_p(p, eps):
    case, errors, flows = pm.case("cosine"), [], []
    for times in range(3):
        mesh = pm.make_mesh("square", 1 / 8, refine=times)
        result = pm.solve(mesh, case.samples, p=p, eps=eps, tol=1e-9, element="mixed")
        errors.append(abs(result.energy - case.energy(p, eps)))
        flows.append(flow_error(result.gather(), "cosine"))
    assert orders(errors).min() > 1.75
    assert orders(flows).min() > 0.95
    assert errors[-1] < 5e-5


def test_the_balls_show_the_rates_in_3d():
    case, flows, widths, errors = pm.case("balls"), [], [], []
    for times in range(2):
        mesh = pm.make_mesh("cube", 1 / 7, refine=times)
        result = pm.solve(mesh, case.samples, certify=True, tol=5e-3, method="splitting")
        assert result.continuous_lower_bound <= case.dispersion <= result.continuous_upper_bound
        flows.append(flow_error(result.gather(), "balls"))
        widths.append(result.continuous_upper_bound - result.continuous_lower_bound)
        errors.append(abs(result.dispersion - case.dispersion))
    assert orders(flows)[0] > 0.85
    assert orders(widths)[0] > 1.5
    assert orders(errors)[0] > 1.5


def smooth_samples():
    return [lambda x, k=k: np.exp(3 * np.sin(k * x[0] + 2 * x[1] - k * x[2])) for k in (1, -3, 6)]


DOMAINS = [("interval", 0.1), ("disk", 0.4), ("cube", 0.7), ("sphere", 0.8)]


def corner_flows(saved):
    """σ_i at the corners of each cell, from the saved arrays alone."""
    corners, d = saved.points[saved.cells], saved.cells.shape[1] - 1
    divergences = saved.cell_density - saved.cell_masses / cell_volumes(saved)
    offsets = corners - corners.mean(axis=1, keepdims=True)
    return saved.flows[:, :, None] + divergences[:, :, None, None] * offsets / d


@pytest.mark.parametrize(("shape", "size"), DOMAINS)
@pytest.mark.parametrize("method", ["primal-dual", "splitting"])
def test_normal_components_match_across_facets(shape, size, method, tmp_path):
    samples, weights = [*smooth_samples(), pm.Formula("1")], [*WEIGHTS, 0]
    options = {"element": "mixed", "tol": 1e-2, "method": method}
    result = pm.solve(mesh_of(shape, size), samples, weights, **options)
    result.save(tmp_path)
    saved = pm.load(tmp_path)
    corners, d, flows = saved.points[saved.cells], saved.cells.shape[1] - 1, corner_flows(saved)
    slopes = np.linalg.pinv(corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
    slopes = np.concatenate([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)
    # Through the facet opposite corner a, measured at the next corner, which lies on it.
    fluxes = np.einsum("ncad,cad,c->nca", np.roll(flows, -1, axis=2), slopes, cell_volumes(saved))
    others = (np.arange(d + 1)[:, None] + np.arange(1, d + 1)) % (d + 1)
    facets = np.unique(np.sort(saved.cells[:, others].reshape(-1, d)), axis=0, return_inverse=True)[
        1
    ]
    for flux in fluxes:  # on the boundary, the sum has one term
        assert np.abs(np.bincount(facets.ravel(), flux.ravel())).max() < 1e-9 * np.abs(flux).max()

    nodal = saved.density[saved.cells].mean(axis=1) @ cell_volumes(saved)
    assert (nodal, saved.cell_density @ cell_volumes(saved)) == pytest.approx((1, 1))
    cells = np.arange(len(corners), dtype=np.int32)
    order = result.mesh.topology.original_cell_index
    inside = np.pad(
        corners[order].swapaxes(1, 2) @ (np.arange(1, d + 2) / sum(range(d + 2))),
        ((0, 0), (0, 3 - corners.shape[2])),
    )
    expected = flows[0][order].swapaxes(1, 2) @ (np.arange(1, d + 2) / sum(range(d + 2)))
    assert result.raviart_thomas_flows[0].eval(inside, cells) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("shape", "size"), DOMAINS)
@pytest.mark.parametrize(("p", "eps"), [(math.inf, 0), (5, 0.05)])
def test_clarabel_agrees_on_the_mixed_program(shape, size, p, eps):
    options = {"element": "mixed", "p": p, "eps": eps, "tol": 1e-8}
    result = pm.solve(mesh_of(shape, size), smooth_samples(), WEIGHTS, **options)
    assert result.converged
    assert result.energy == pytest.approx(
        least_mixed_energy(result.gather(), p, eps).obj_val, rel=1e-6
    )


@pytest.mark.parametrize(("shape", "size"), [("interval", 0.2), ("square", 0.25), ("cube", 0.7)])
def test_clarabel_agrees_on_the_quadratic_program(shape, size):
    mesh = mesh_of(shape, size)
    clouds = np.random.default_rng(0).random((3, 200, mesh.geometry.dim)) ** [[[1]], [[2]], [[0.4]]]
    result = pm.solve(mesh, list(map(pm.Points, clouds)), WEIGHTS, certify=True, tol=1e-8)
    best = -most_quadratic_work(result.gather(), clouds).obj_val
    assert result.continuous_lower_bound == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("linear_solver", ["cholesky", "multigrid"])
@pytest.mark.parametrize("method", ["primal-dual", "splitting"])
@pytest.mark.parametrize(("p", "eps"), [(math.inf, 0), (math.inf, 0.01), (6, 0)])
def test_every_method_and_linear_solver_holds_the_optimum(method, linear_solver, p, eps):
    def solve(**options):
        return pm.solve(
            mesh_of("square", 0.1), bumps(), WEIGHTS, certify=True, p=p, eps=eps, **options
        )

    result, best = solve(tol=1e-3, method=method, linear_solver=linear_solver), solve(tol=1e-8)
    assert result.converged
    assert (
        result.summary["energy_lower_bound"] * (1 - 1e-8)
        <= best.energy
        <= result.energy * (1 + 1e-8)
    )
    assert result.continuous_lower_bound == pytest.approx(best.continuous_lower_bound, rel=1e-3)


def test_where_mass_must_pass_through_a_node_the_run_says_so():
    points = np.array([[0, 0], [1, -1], [1, 1], [-1, 1], [-1, -1], [0, 2.0]])
    bow_tie, ends = np.array([[0, 1, 2], [0, 3, 4]]), [pm.Points([[x, 0]]) for x in (-0.5, 0.5)]
    with pytest.raises(pm.InputError, match=r"touch only at single nodes.* no path"):
        pm.solve(MeshData(points[:5], bow_tie), ends, element="mixed")
    points = np.vstack([points, [[2, 2], [-2, 2]]])
    ring = np.vstack([bow_tie, [[1, 2, 6], [2, 6, 5], [2, 5, 3], [3, 5, 7], [3, 7, 4]]])
    result = pm.solve(MeshData(points, ring), ends, certify=True)
    assert any("pinched at a node" in note for note in result.summary["notes"])
    assert result.continuous_lower_bound <= 0.5 <= result.continuous_upper_bound
    square = dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, 2, 2, 2)
    assert pm.solve(square, bumps(), element="mixed", tol=0.1).summary["notes"] == []


def roughness(saved):
    """How far the cells' density is from the mean round their corners, in L¹."""
    near = saved.density[saved.cells].mean(axis=1)
    return np.abs(saved.cell_density - near) @ cell_volumes(saved)


def test_translates_get_no_checkerboard_on_an_adapted_mesh(monkeypatch):
    centres = [(0.22, 0.25), (0.78, 0.3), (0.45, 0.78)]
    samples = [pm.Formula(f"max(0.03 - (x-{x})**2 - (y-{y})**2, 0)") for x, y in centres]
    even = pm.solve(mesh_of("square", 1 / 12), samples, accuracy=5e-3).gather()
    monkeypatch.setattr(Mixed, "evened", lambda self, iterate: iterate)
    rough = pm.solve(mesh_of("square", 1 / 12), samples, accuracy=5e-3).gather()
    assert roughness(even) < 0.6 * roughness(rough)
    assert len(even.points) < 1.15 * len(rough.points)


@pytest.mark.parametrize(("shape", "size"), DOMAINS)
@pytest.mark.parametrize("cost", [None, pm.Formula("2 + x")])
def test_evening_keeps_the_constraint_and_makes_no_new_extreme(shape, size, cost):
    settings = Settings(element="mixed")
    inputs = prepare_inputs(mesh_of(shape, size), smooth_samples(), None, settings, cost)
    problem, random = inputs.problem(mixed := Mixed(inputs.geometry)), np.random.default_rng(0)
    cold = problem.cold_start()
    density = random.random(len(cold.density)) ** 4
    noisy = Iterate(cold.potentials, density, random.normal(size=cold.flows.shape))
    even = mixed.evened(noisy)
    before, after = (problem.defect(x.density, x.flows) for x in (noisy, even))
    assert after == pytest.approx(before, abs=1e-13)
    assert density.min() <= even.density.min() <= even.density.max() <= density.max()
    assert mixed.masses @ even.density**2 < 0.9 * mixed.masses @ density**2
