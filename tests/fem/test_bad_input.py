"""The Python interface refuses what it cannot use, and names the cause."""

import math

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from small_problems import bumps, mesh_of

import pdemedian as pm


def square():
    return mesh_of("square", 0.3)


def function_of(mesh, formula):
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 1)))
    function.interpolate(formula)
    return function


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"p": 1.5}, "p must be at least 2"),
        ({"p": math.nan}, "p must be at least 2"),
        ({"p": []}, "p must be a number or a list"),
        ({"p": "many"}, "p must be real numbers"),
        ({"eps": -1}, "eps must be finite and not negative"),
        ({"p": [4, 8], "eps": [1, 2, 3]}, "2 values of p and 3 of eps"),
        ({"tol": 0}, "tol must be a positive"),
        ({"tol": 2}, "must be below 1"),
        ({"method": "primaldual"}, "did you mean 'primal-dual'"),
        ({"linear_solver": "lu"}, "unknown linear_solver"),
        ({"method": "snes"}, "snes needs a finite p"),
        ({"max_iterations": 0}, "max_iterations must be"),
        ({"length_scale": -1}, "length_scale must be"),
        ({"gradient_energy": min}, 'needs method="snes"'),
        ({"element": "raviart"}, "unknown element"),
        ({"element": "lagrange", "certify": True}, 'need element "mixed"'),
        ({"element": "mixed", "method": "snes", "p": 4}, "snes needs an element"),
        ({"certify": "yes"}, "true or false"),
        ({"accuracy": 0}, "accuracy must be a positive"),
        ({"accuracy": 2}, "must be below 1"),
        ({"max_nodes": 100}, "give one"),
        ({"accuracy": 1e-2, "max_nodes": 0.5}, "max_nodes must be"),
        ({"resume": True}, "needs a checkpoint"),
        ({"weights": [1, 1]}, "2 weights were given for 3 samples"),
        ({"weights": [1, -1, 1]}, "sample 2 is -1"),
        ({"weights": [0, 0, 0]}, "all weights are zero"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(pm.InputError, match=message):
        pm.solve(square(), bumps(), **options)


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        (lambda: pm.Formula("x - 0.5"), "sample 1: the density is negative"),
        (lambda: pm.Formula("log(x - 0.5)**2"), "not finite"),
        (lambda: pm.Formula("x > 2"), "the sample is empty"),
        (lambda: pm.Formula("z + 1"), "uses z"),
        (lambda: pm.Image([[1]], (2, 2, 3, 3)), "the sample is empty"),
        (lambda: pm.Image(np.ones((2, 2, 2))), "a 3D image on a mesh in 2D"),
        (lambda: pm.Points([0.5, 0.5]), "1 coordinates on a mesh in 2D"),
        (lambda: lambda x: x, "must return n real numbers"),
        (lambda: np.ones(4), "not ndarray"),
        (lambda: "missing.png", "missing.png"),
        (lambda: function_of(square(), lambda x: x[0] - 0.1), "negative values"),
        (lambda: function_of(square(), lambda x: math.nan * x[0]), "not finite"),
        (lambda: ufl.SpatialCoordinate(square())[0] - 0.05, "negative"),
        (lambda: function_of(mesh_of("cube", 0.5), lambda x: x[0]), "does not fit"),
    ],
)
def test_bad_samples(sample, message):
    with pytest.raises(pm.InputError, match=message):
        pm.solve(square(), [sample()])


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        (
            [[0, 0], [1, 0], [0, 1], [2, 0], [3, 0], [2, 1]],
            [[0, 1, 2], [3, 4, 5]],
            "2 disconnected",
        ),
        ([[0, 0], [1, 0], [0, 1], [2, 0]], [[0, 1, 2], [0, 3, 1]], "no volume"),
        ([[0, 0], [1, 0], [0, math.inf]], [[0, 1, 2]], "not finite"),
    ],
)
def test_bad_dolfinx_meshes(points, cells, message):
    domain = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    mesh = dolfinx.mesh.create_mesh(
        MPI.COMM_WORLD, np.array(cells), domain, np.array(points, float)
    )
    with pytest.raises(pm.InputError, match=message):
        pm.solve(mesh, [pm.Formula("1")])


def test_no_mesh_and_no_samples():
    for mesh, samples, message in [
        ("square", bumps(), "must be a DOLFINx mesh"),
        (square(), [], "no samples"),
        (square(), "a.png", "must be a list"),
    ]:
        with pytest.raises(pm.InputError, match=message):
            pm.solve(mesh, samples)
