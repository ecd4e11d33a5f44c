"""Small irregular meshes with random iterates, and quadrature of their own."""

import itertools
from functools import cache
from types import SimpleNamespace

from mpi4py import MPI

import basix
import numpy as np

from pdemedian.domains.distribute import SIMPLICES, distribute
from pdemedian.domains.mesh_data import MeshData
from pdemedian.domains.meshing.lattice import lattice_mesh
from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.loads.moments import Moments

WEIGHTS = np.array([0.2, 0.45, 0.35])


@cache
def irregular_mesh(d):
    counts = {1: [5], 2: [3, 2], 3: [2, 1, 1]}[d]
    mesh = lattice_mesh([[0] * d, counts], counts)
    shaken = mesh.points + np.random.default_rng(d).uniform(-0.2, 0.2, mesh.points.shape)
    return distribute(MeshData(3 + shaken, mesh.cells), MPI.COMM_SELF)


def geometry_of(d, *, varying=False):
    """Its measure is not 1, and with `varying` its cost has a mean and a range on each cell."""
    geometry, random = Geometry(irregular_mesh(d), 1.3), np.random.default_rng(7)
    if varying:
        count = geometry.cells.size
        spread = random.uniform([0.6, 1.1], [0.9, 1.4], (count, 2))
        geometry.set_cost(random.uniform(1, 3, count), spread, 2.0, "bounded")
    return geometry


@cache
def rule(d, degree=8):
    points, weights = basix.make_quadrature(basix.CellType[SIMPLICES[d]], degree)
    return np.column_stack([1 - points.sum(axis=1), points]), weights / weights.sum()


def cells_of(geometry):
    """Quadrature on the scaled domain: y is x − x_T times the cost, at each point of each cell."""
    hats, weights = rule(geometry.dimension)
    corners = geometry.points[geometry.corners] / geometry.length_scale
    cost = np.ones(len(corners)) if geometry.cost is None else geometry.cost / geometry.cost_scale
    offsets = (corners - corners.mean(axis=1, keepdims=True)) * cost[:, None, None]
    y, dx = hats @ offsets, np.outer(geometry.volumes, weights)
    pairs = itertools.combinations(range(corners.shape[1]), 2)
    sizes = np.max([np.linalg.norm(offsets[:, a] - offsets[:, b], axis=1) for a, b in pairs], 0)
    radii = np.sqrt((y**2).sum(axis=2) @ weights)
    return SimpleNamespace(**locals())


def densities_on(geometry, seed=0):
    """(N, cells, points) of mass 1: nearly flat, sloping, and crowded into corners."""
    cells, random = cells_of(geometry), np.random.default_rng(seed)
    slopes = random.uniform(0.1, 1, (3, geometry.cells.size, geometry.dimension + 1))
    first, second = slopes[:2] @ cells.hats.T
    found = np.array([9 + first, second**2, slopes[2, :, :1] * cells.hats[:, 0] ** 3])
    return found / (found * cells.dx).sum(axis=(1, 2), keepdims=True)


def moments_of(geometry, density, *, atomic=False, **more):
    cells = cells_of(geometry)
    values = np.einsum("cq,qa,qb->cab", density * cells.dx, cells.hats, cells.hats)
    squares = None if atomic else (density**2 * cells.dx).sum(axis=1)
    return Moments(values, squares, **{"identity": object(), **more})


def matrix_of(gradient):
    """G as a dense array (cones, m, unknowns)."""
    return gradient(np.eye(gradient.unknowns.size)).swapaxes(1, 2)
