"""Bounds that cross by more than rounding are a fault, and never a result."""

import pytest
from small_problems import bumps, mesh_of

import pdemedian as pm
from pdemedian.fem.bounds import certificate
from pdemedian.fem.driver import recovery
from pdemedian.fem.driver.distances import transport


def test_only_rounding_is_clamped():
    assert certificate.uncrossed(0.5 + 1e-15, 0.5, 1.0) == 0.5
    with pytest.raises(RuntimeError, match="is above"):
        certificate.uncrossed(0.5 + 1e-7, 0.5, 1.0)


@pytest.mark.parametrize("which", [1, 2])
def test_a_wrong_lower_bound_stops_a_solve(monkeypatch, which):
    def inflated(*arguments, right=certificate.dual_bounds):
        return [1.001 * x if k == which else x for k, x in enumerate(right(*arguments))]

    monkeypatch.setattr(certificate, "dual_bounds", inflated)
    with pytest.raises(RuntimeError, match="is above"):
        pm.solve(mesh_of("square", 0.2), bumps(), tol=1e-6)


@pytest.mark.parametrize("module", [recovery, transport])
def test_a_wrong_lower_bound_of_a_distance_is_not_hidden(monkeypatch, module):
    right = certificate.kantorovich_bounds
    monkeypatch.setattr(module, "kantorovich_bounds", lambda *given: 1.001 * right(*given))
    with pytest.raises(RuntimeError, match="is above"):
        pm.solve(mesh_of("square", 0.2), bumps(), [1, 1, 0], tol=1e-6)
