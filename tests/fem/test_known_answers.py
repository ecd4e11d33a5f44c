"""The cases with exact answers."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from small_problems import assert_certificate_holds, median_masses, mesh_of, solve_case

import pdemedian as pm

FERMAT_WEBER = 0.3661947957


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


def test_the_cases_state_the_published_values():
    values = {"translates": FERMAT_WEBER, "diracs": FERMAT_WEBER, "strips": 0.1034722222}
    for name, value in values.items():
        assert pm.case(name).dispersion == pytest.approx(value, abs=1e-10)
    assert pm.case("diracs").median.coordinates[0] == pytest.approx([0.484257, 0.398093], abs=1e-6)
    assert pm.case("cosine").energy(4, 0.1) == pytest.approx(0.1057076094, abs=1e-10)
    assert pm.case("cosine").energy(64, 0.01) == pytest.approx(0.1586977053, abs=2e-10)


# The constant of h² is ∫x^(q−2) near the walls, so at large p the order reaches 2 only slowly.
@pytest.mark.parametrize(("p", "eps", "least"), [(4, 0.1, 1.85), (64, 0.01, 1.78)])
def test_cosine_converges_at_second_order(p, eps, least):
    case, mesh, errors = pm.case("cosine"), mesh_of("square", 1 / 8), []
    for _ in range(4):
        result = pm.solve(mesh, case.samples, p=p, eps=eps, tol=1e-9)
        assert result.converged
        assert result.density.x.array == pytest.approx(1, abs=1e-3)
        errors.append(abs(result.energy - case.energy(p, eps)))
        mesh.topology.create_entities(1)
        mesh = dolfinx.mesh.refine(mesh)[0]
    assert np.all(np.diff(orders(errors)) > 0)
    assert least < orders(errors)[-1] < 2
    assert errors[-1] < 5e-6
    assert result.dispersion == pytest.approx(case.dispersion, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "size", "error"),
    [
        ("translates", 1 / 32, 5e-4),
        ("diracs", 1 / 32, 5e-4),
        ("threshold", 1 / 32, 5e-4),
        ("two-samples", 1 / 32, 5e-4),
        ("strips", 1 / 32, 3e-3),
        ("cross", 1 / 32, 1e-3),
        ("lshape", 1 / 32, 1e-3),
    ],
)
def test_dispersion(name, size, error):
    result, exact = solve_case(name, size, tol=1e-7), pm.case(name).dispersion
    assert result.converged
    assert result.gap <= 1e-7
    assert result.dispersion == pytest.approx(exact, rel=error)
    assert_certificate_holds(result.gather())


@pytest.mark.parametrize("name", ["strips", "cross", "lshape", "diracs"])
def test_with_exact_loads_the_lower_bound_holds_for_the_continuous_problem(name):
    assert solve_case(name, 1 / 9, tol=1e-8).lower_bound <= pm.case(name).dispersion + 1e-12


def test_the_median_of_dirac_masses_is_the_fermat_point():
    saved = solve_case("diracs", 1 / 32, tol=1e-7).gather()
    away = np.linalg.norm(saved.points - [0.484257, 0.398093], axis=1)
    assert median_masses(saved) @ away < 2 / 32
    assert median_masses(saved) @ saved.points == pytest.approx([0.484257, 0.398093], abs=2e-3)


@pytest.mark.parametrize(("name", "heavy"), [("threshold", 0), ("two-samples", 1)])
def test_a_weight_above_one_half_makes_its_sample_the_median(name, heavy):
    result = solve_case(name, 1 / 32, tol=1e-8)
    saved = result.gather()
    assert np.abs(median_masses(saved) - saved.sample_masses[heavy]).sum() < 1e-4
    assert result.distances[heavy] < 1e-7


def test_two_samples_of_equal_weight():
    case = pm.case("two-samples")
    result = pm.solve(mesh_of("square", 1 / 32), case.samples, tol=1e-7)
    assert result.dispersion == pytest.approx(np.hypot(0.6, 0.05) / 2, rel=5e-4)


@pytest.mark.parametrize(
    ("name", "sizes", "tol", "order", "finest"),
    [
        ("disks", (1 / 16, 1 / 32, 1 / 64), 1e-5, 0.95, 0.012),
        ("balls", (1 / 8, 1 / 16), 3e-3, 0.6, 0.09),
        ("sphere", (0.4, 0.2, 0.1), 1e-5, 1.0, 0.007),
    ],
)
def test_curved_cases_converge(name, sizes, tol, order, finest):
    results = [solve_case(name, size, tol=tol) for size in sizes]
    errors = [abs(result.dispersion / pm.case(name).dispersion - 1) for result in results]
    assert all(result.converged for result in results)
    assert orders(errors).min() > order
    assert errors[-1] < finest
    saved = results[-1].gather()
    assert_certificate_holds(saved)
    if name != "sphere":
        assert np.abs(median_masses(saved) - saved.sample_masses[1]).sum() < 0.15


def test_strips_have_the_one_dimensional_median_as_their_marginal():
    saved = solve_case("strips", 1 / 32, tol=1e-7).gather()
    x = np.linspace(0, 1, 201)
    knots = np.linspace(0, 1, 11)
    rows = [sample.values[0] for sample in pm.case("strips").samples]
    exact = np.median([np.interp(x, knots, np.r_[0, row.cumsum() / row.sum()]) for row in rows], 0)
    found = median_masses(saved) @ (saved.points[:, :1] <= x)
    assert np.abs(found - exact).mean() < 0.01


def test_the_median_of_the_cross_lies_in_the_central_square():
    saved = solve_case("cross", 1 / 32, tol=1e-7).gather()
    near = np.abs(saved.points - 0.5).max(axis=1) <= 0.05 + 1.5 / 32
    assert median_masses(saved)[near].sum() > 0.85


def test_on_an_interval_the_value_is_that_of_the_distribution_functions():
    formulas = ["1", "0.3 < x < 0.5", "(0.1 < x < 0.2) or (0.6 < x < 0.9)"]
    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 400)
    result = pm.solve(mesh, list(map(pm.Formula, formulas)), tol=1e-8)
    assert result.dispersion == pytest.approx(0.1034722222, rel=1e-4)
    assert_certificate_holds(result.gather())


@pytest.mark.parametrize(
    ("shape", "size", "note"),
    [
        ("lshape", 0.2, "not convex"),
        ("sphere", 0.5, "surface"),
        ("disk", 0.3, None),
        ("ball", 0.5, None),
        ("cube", 0.4, None),
    ],
)
def test_the_run_says_when_distances_are_not_straight(shape, size, note):
    summary = pm.solve(mesh_of(shape, size), [pm.Formula("1")]).summary
    assert summary["convex"] == (note is None)
    assert [note in text for text in summary["notes"]] == ([True] if note else [])
