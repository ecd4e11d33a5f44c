"""Splitting from the level below, against Newton's method on the same mesh."""

import pytest
from small_problems import WEIGHTS, bumps, mesh_of, solve_case

import pdemedian as pm


@pytest.mark.parametrize("element", ["lagrange", "mixed"])
def test_a_hundredth_of_the_gap_takes_far_less_than_a_hundred_times_the_steps(element):
    mesh, steps = mesh_of("square", 0.1, refine=1), []
    best = pm.solve(mesh, bumps(), WEIGHTS, element=element, tol=1e-8).upper_bound
    for tol in (2e-3, 2e-5):
        result = pm.solve(mesh, bumps(), WEIGHTS, element=element, tol=tol, method="splitting")
        assert result.converged
        assert result.lower_bound <= best <= result.upper_bound * (1 + 1e-8)
        steps.append(result.summary["levels"][-1]["iterations"])
    assert steps[1] < 25 * steps[0] < 2000


@pytest.mark.parametrize(("name", "accuracy"), [("disks", 1e-2), ("diracs", 1.5e-2)])
def test_an_adaptive_run_leaves_little_of_its_gap_to_the_solver(name, accuracy):
    result = solve_case(name, 1 / 12, accuracy=accuracy)
    assert result.summary["method"] == "splitting"
    case = pm.case(name)
    best = pm.solve(result.mesh, case.samples, case.weights, certify=True, tol=1e-4)
    assert result.continuous_gap < 1.15 * best.continuous_gap
