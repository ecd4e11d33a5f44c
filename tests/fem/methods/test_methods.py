"""The methods against Clarabel, and against one another."""

import math

import numpy as np
import pytest
import ufl
from clarabel_median import least_energy, most_work
from small_problems import WEIGHTS, assert_certificate_holds, bumps, mesh_of

import pdemedian as pm
from pdemedian.fem.energy import Energy

INF = math.inf


def solve(size=0.1, **options):
    return pm.solve(mesh_of("square", size), bumps(), WEIGHTS, **options)


@pytest.mark.parametrize(
    ("p", "eps"),
    [(INF, 0), (INF, 0.01), (2, 0.1), (2.5, 0), (4, 0.1), (16, 0.01), (64, 0), (1024, 1e-4)],
)
def test_newton_agrees_with_clarabel(p, eps):
    result = solve(p=p, eps=eps, tol=1e-8, method="primal-dual")
    saved = result.gather()
    assert result.converged
    assert result.energy == pytest.approx(least_energy(saved, p, eps).obj_val, rel=1e-6)
    assert_certificate_holds(saved)
    assert (
        result.lower_bound - 1e-9 <= -most_work(saved, 1e-10).obj_val <= result.upper_bound + 1e-9
    )


@pytest.mark.parametrize(("shape", "size"), [("ball", 0.5), ("sphere", 0.5), ("interval", 0.05)])
@pytest.mark.parametrize(("p", "eps"), [(INF, 0), (8, 0.02)])
def test_other_dimensions_agree_with_clarabel(shape, size, p, eps):
    samples = [
        lambda x, k=k: np.exp(3 * np.sin(k * x[0] + 2 * x[1] - k * x[2])) for k in (1, -3, 6)
    ]
    result = pm.solve(mesh_of(shape, size), samples, WEIGHTS, p=p, eps=eps, tol=1e-8)
    assert result.energy == pytest.approx(least_energy(result.gather(), p, eps).obj_val, rel=1e-6)


@pytest.mark.parametrize("p", [4, 16, 64])
def test_snes_agrees_with_primal_dual(p):
    classical, ours = (solve(0.05, p=p, tol=1e-8, method=name) for name in ("snes", "primal-dual"))
    assert classical.converged
    assert classical.energy == pytest.approx(ours.energy, rel=2e-8)
    assert classical.density.x.array == pytest.approx(ours.density.x.array, abs=2e-3)
    assert classical.dispersion == pytest.approx(ours.dispersion, rel=1e-5)
    assert classical.summary["residual"] < 1e-4


def test_snes_shortens_its_stride_when_a_stage_fails(monkeypatch):
    visited, set_stage = set(), Energy.set_stage

    def recording(energy, stage):
        visited.add(round(stage.p, 6))
        set_stage(energy, stage)

    monkeypatch.setattr(Energy, "set_stage", recording)
    easy = solve(p=16, tol=1e-4, method="snes")
    assert visited == {2, 4, 8, 16}
    hampered = solve(p=16, tol=1e-4, method="snes", petsc_options={"snes_max_it": 4})
    assert visited > {2, 4, 8, 16}
    assert hampered.converged
    assert hampered.iterations > easy.iterations
    assert hampered.energy == pytest.approx(easy.energy, rel=1e-4)


def test_snes_takes_another_energy():
    # W = 2|g|²/2 halves the quadratic cost of a flow, which is what doubling ε undoes.
    def doubled(gradient, p):
        return ufl.inner(gradient, gradient)

    own = solve(p=2, eps=0.05, tol=1e-8, method="snes", gradient_energy=doubled)
    usual = solve(p=2, eps=0.1, tol=1e-10)
    assert own.converged
    assert 2 * own.energy == pytest.approx(usual.energy, rel=1e-7)
    assert own.dispersion == pytest.approx(usual.dispersion, rel=1e-4)


@pytest.mark.parametrize("linear_solver", ["cholesky", "multigrid"])
@pytest.mark.parametrize(
    ("method", "p", "eps"),
    [
        *[("primal-dual", INF, 0), ("primal-dual", 8, 0.01), ("snes", 8, 0.01)],
        *[
            ("splitting", p, eps)
            for p, eps in [(INF, 0), (INF, 0.01), (2, 0), (8, 0.01), (1e4, 1e-6)]
        ],
    ],
)
def test_every_certificate_holds_the_optimum(method, linear_solver, p, eps):
    result = solve(0.05, p=p, eps=eps, tol=1e-3, method=method, linear_solver=linear_solver)
    optimum, summary = solve(0.05, p=p, eps=eps, tol=1e-8).energy, result.summary
    assert result.converged
    assert (summary["method"], summary["linear_solver"]) == (method, linear_solver)
    assert summary["energy_lower_bound"] * (1 - 1e-8) <= optimum <= result.energy * (1 + 1e-8)
    assert result.energy - summary["energy_lower_bound"] <= 1e-3 * result.energy
    assert (summary["krylov_steps"] > 0) == (linear_solver == "multigrid" and method != "splitting")
    assert_certificate_holds(result.gather())


@pytest.mark.parametrize(("method", "p"), [("primal-dual", INF), ("splitting", INF), ("snes", 16)])
def test_a_run_that_is_cut_short_says_so_and_its_bounds_hold(method, p):
    result = solve(p=p, tol=1e-9, method=method, max_iterations=2)
    assert not result.converged
    assert (result.iterations, result.summary["status"]) == (2, "the limit of 2 steps was reached")
    assert result.lower_bound <= solve(tol=1e-8).dispersion <= result.upper_bound
    assert_certificate_holds(result.gather())


def test_a_tolerance_below_rounding_ends_with_the_best_iterate():
    result = solve(tol=1e-18, method="primal-dual")
    assert not result.converged
    assert result.gap < 1e-9


def test_the_fields_solve_the_p_laplace_system():
    loose, tight = (
        solve(p=32, eps=0.01, tol=tol, method="splitting").summary for tol in (1e-2, 1e-9)
    )
    assert tight["residual"] < 1e-3 * loose["residual"]
    saved = solve(p=6, eps=0.01, tol=1e-10).gather()
    assert saved.density == pytest.approx((WEIGHTS @ saved.potentials).clip(min=0) / 0.01, abs=1e-3)


def test_continuation_saves_newton_steps_and_keeps_the_answers():
    exponents = [2**k for k in range(2, 11)]
    warm = solve(1 / 32, p=exponents, method="primal-dual")
    cold = [solve(1 / 32, p=p, method="primal-dual") for p in exponents]
    assert [stage["eps"] for stage in warm.summary["stages"]] == [0.1 / p for p in exponents]
    energies = [stage["energy"] for stage in warm.summary["stages"]]
    assert energies == pytest.approx([result.energy for result in cold], rel=1e-4)
    assert warm.iterations < 0.8 * sum(result.iterations for result in cold)


def test_a_start_by_multigrid_leads_to_the_same_answer(monkeypatch):
    factored = solve(tol=1e-7)
    monkeypatch.setattr("pdemedian.fem.methods.tuning.LARGEST_FACTOR", {"cold": 0})
    mixed = solve(tol=1e-7)
    assert (mixed.converged, mixed.summary["linear_solver"]) == (True, "cholesky")
    assert mixed.dispersion != factored.dispersion
    assert mixed.dispersion == pytest.approx(factored.dispersion, rel=1e-7)
    assert_certificate_holds(mixed.gather())


def test_petsc_options_override_ours():
    options = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_max_it": 5000}
    result = solve(method="primal-dual", petsc_options=options)
    assert result.converged
    assert result.summary["krylov_steps"] > 10 * result.iterations
    with pytest.warns(pm.InputWarning, match="did not use these options: ksp_tpye"):
        solve(petsc_options={"ksp_tpye": "cg"})
    with pytest.raises(pm.InputError, match="nonsense"):
        solve(petsc_options={"pc_type": "nonsense"})
    assert solve().summary["krylov_steps"] == 0


@pytest.mark.parametrize("method", ["splitting", "primal-dual"])
@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "preonly", "pc_type": "jacobi"},
        {"ksp_type": "richardson", "pc_type": "none", "ksp_max_it": 1000},
    ],
)
def test_a_useless_linear_solver_cannot_make_a_bound_wrong(method, options, tmp_path):
    result = solve(method=method, petsc_options=options, tol=1e-6, max_iterations=30)
    assert not result.converged
    assert result.lower_bound <= solve(tol=1e-8).dispersion <= result.upper_bound
    result.save(tmp_path)
    assert pm.load(tmp_path).summary["converged"] is False


@pytest.mark.parametrize("method", ["splitting", "primal-dual", "snes"])
def test_an_error_in_the_callback_reaches_the_caller(method):
    with pytest.raises(ZeroDivisionError):
        solve(p=8, method=method, callback=lambda step: 1 / 0)
