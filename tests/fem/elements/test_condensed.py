"""The condensed systems of degree 2, against their dense matrices."""

from contextlib import closing

import numpy as np
import pytest
from bound_cases import WEIGHTS, geometry_of, matrix_of

import pdemedian as pm
from pdemedian.fem.elements.mixed_second import MixedSecond
from pdemedian.fem.elements.quadrature import Quadrature
from pdemedian.fem.linalg.linear_solvers import BLOCK_OPTIONS, Breakdown


@pytest.mark.parametrize("weights", [WEIGHTS, np.ones(1)], ids=["coupled", "apart"])
@pytest.mark.parametrize("kind", [MixedSecond, Quadrature])
@pytest.mark.parametrize("d", [1, 2, 3])
def test_it_solves_the_whole_system(d, kind, weights):
    element, random, count = kind(geometry_of(d)), np.random.default_rng(0), len(weights)
    gradient, size = element.gradient, element.unknowns.size
    g, e = matrix_of(gradient), element.at_sites(np.eye(size))
    roots = random.normal(size=(len(g), count, d, d))
    tensors, coupling = (
        roots @ roots.swapaxes(2, 3) + np.eye(d),
        10 ** random.uniform(-3, 3, len(e)),
    )
    coupling[::3] = 0
    whole = np.kron(e.T * coupling @ e, np.outer(weights, weights))
    for i, weight in enumerate(weights):
        fluxes = gradient.weights[:, None, None] * tensors[:, i] @ g
        whole[i::count, i::count] += weight * np.tensordot(g, fluxes, ([0, 1], [0, 1]))
    # The pins hold what the weighted mean does not see.
    pins, wanted = {i: np.array([0]) for i in range(1, count)}, random.normal(size=(size, 3))
    wanted[element.unknowns.private, 1:count] = 0
    right_side = (whole @ wanted.reshape(len(whole), -1)).reshape(size, 3)
    with closing(kind.system(gradient, weights, pins, (BLOCK_OPTIONS["cholesky"], {}))) as system:
        system.assemble(tensors, coupling)
        assert system.solve(right_side, 1e-12) == pytest.approx(wanted, abs=1e-7)
        if kind is MixedSecond:
            with pytest.raises(Breakdown, match="indefinite"):
                system.assemble(-tensors, coupling)


def test_newtons_method_keeps_its_digits_to_a_tight_tolerance():
    noise = list(np.random.default_rng(0).random((3, 8, 8)))
    options = {"degree": 2, "element": "mixed", "tol": 3e-8, "method": "primal-dual"}
    assert pm.solve(pm.make_mesh("square", 0.2), noise, **options).converged
