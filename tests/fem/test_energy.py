"""The energy is written once."""

import pytest
from small_problems import WEIGHTS, bumps, mesh_of

import pdemedian as pm
from pdemedian.fem import energy


@pytest.mark.parametrize("method", ["primal-dual", "splitting", "snes"])
def test_every_method_follows_a_change_of_the_energy(method, monkeypatch):
    def solve(eps):
        return pm.solve(
            mesh_of("square", 0.2), bumps(), WEIGHTS, p=3, eps=eps, tol=1e-8, method=method
        )

    # 4W halves the cost of a flow at p = 3, which halving ε matches.
    usual, once = solve(0.1), energy.p_laplace
    monkeypatch.setattr(energy, "p_laplace", lambda gradient, p: 4 * once(gradient, p))
    changed = solve(0.05)
    assert changed.converged
    assert changed.energy == pytest.approx(usual.energy / 2, rel=1e-7)
    assert changed.summary["residual"] < 1e-3
