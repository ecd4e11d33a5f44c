"""What `auto` picks, and that a factorisation too large for the memory is not attempted."""

import pytest
from small_problems import bumps, mesh_of

import pdemedian as pm
from pdemedian.fem.driver.choice import choose
from pdemedian.fem.driver.settings import Settings
from pdemedian.fem.methods.costs import Size


@pytest.mark.parametrize(
    ("size", "tol", "expected"),
    [
        (Size(500, 2, 3), 1e-2, ("primal-dual", "cholesky")),
        (Size(20_000, 2, 3), 1e-6, ("primal-dual", "cholesky")),
        (Size(5_000, 2, 80), 1e-2, ("splitting", "cholesky")),
        (Size(200_000, 3, 3), 1e-2, ("splitting", "multigrid")),
        (Size(2_000_000, 2, 3), 1e-3, ("splitting", "multigrid")),
    ],
)
def test_auto(size, tol, expected):
    choice = choose(Settings(tol=tol), size, memory=16e9)
    assert (choice.method, choice.linear_solver) == expected


def test_a_factorisation_that_does_not_fit_is_not_attempted(monkeypatch):
    monkeypatch.setenv("PDEMEDIAN_MEMORY_GB", "1e-5")
    mesh = mesh_of("square", 0.1)
    result = pm.solve(mesh, bumps(), method="primal-dual")
    assert result.converged
    assert result.summary["linear_solver"] == "multigrid"
    assert "would not fit in memory" in result.summary["why_this_method"]
    with pytest.raises(pm.InputError, match=r"Cholesky factorisation for .* needs about"):
        pm.solve(mesh, bumps(), linear_solver="cholesky")


@pytest.mark.parametrize("unknowns", [2_000, 20_000, 200_000])
def test_splitting_names_the_linear_solver_that_it_uses(unknowns):
    choice = choose(Settings(tol=1e-2, method="splitting"), Size(unknowns, 3, 3), memory=16e9)
    assert choice.linear_solver == choice.laplace_solver
