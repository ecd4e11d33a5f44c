"""A new element is one class and one line, and proves nothing unless it says so."""

import math

import numpy as np
import pytest
from small_problems import mesh_of

import pdemedian as pm
from pdemedian.cli.report import describe
from pdemedian.fem.driver.settings import ELEMENTS
from pdemedian.fem.elements.element import Element, Iterate
from pdemedian.fem.geometry.polynomials import Fields, Piecewise
from pdemedian.fem.linalg.gradient import Gradient


class Lax(Element):
    """Linear potentials that may be twice as steep as they should, so its values are too high."""

    name = "lax"
    degree = needs_moments = 1

    def __init__(self, geometry):
        metric, nodes, corners = geometry.metric, geometry.nodes, geometry.corners
        gradient = Gradient(nodes, corners, metric.slopes / 2, geometry.volumes)
        super().__init__(geometry, metric, gradient, geometry.cells, nodes, corners)

    def fields(self, iterate):
        at_corners = (
            Piecewise(x[self.coefficients], 1) for x in (iterate.potentials, iterate.density)
        )
        return Fields(*at_corners, Piecewise(iterate.flows, 0))

    def iterate(self, fields):
        flows = fields.flows.of_degree(0, self.dimension + 1).copy()
        return Iterate(self.averaged(fields.potentials), self.averaged(fields.density), flows)


def test_a_toy_element_solves_and_claims_no_continuous_bound(monkeypatch):
    monkeypatch.setitem(ELEMENTS, Lax.name, Lax)
    mesh, ends = mesh_of("square", 0.25, refine=1), [pm.Points([[x, 0]]) for x in (0, 1)]
    result, distance = pm.solve(mesh, ends, element="lax"), pm.distance(mesh, *ends, element="lax")
    assert np.array([result.lower_bound, distance / 2]) == pytest.approx(1, rel=1e-3)  # truly ½
    for found in (result, distance):
        assert found.converged
        assert (found.continuous_lower_bound, found.continuous_upper_bound) == (0, math.inf)
    assert "neither bound is known to hold" in describe(result.summary)
    with pytest.raises(pm.InputError, match='need element "mixed"'):
        pm.solve(mesh, ends, element="lax", certify=True)
