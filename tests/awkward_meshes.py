"""Run under mpiexec: solve on seeded, awkward meshes, and print each dispersion."""

import json

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import pdemedian as pm
from pdemedian.domains.mesh_data import MeshData

WORLD = MPI.COMM_WORLD
KINDS = ("pinched", "branching", "holes", "solid", "wire", "submesh")


def lattice(n, d):
    create = dolfinx.mesh.create_unit_square if d == 2 else dolfinx.mesh.create_unit_cube
    geometry = create(MPI.COMM_SELF, *[n] * d).geometry
    return geometry.x.copy(), geometry.dofmaps[0].astype(np.int64)


def largest_part(points, cells):
    """With the points that coincide merged."""
    points, same = np.unique(points.round(9) + 0.0, axis=0, return_inverse=True)
    cells = same.ravel()[cells]
    links = (np.repeat(cells[:, 0], cells.shape[1]), cells.ravel())
    graph = sparse.coo_array((np.ones(cells.size), links), shape=(len(points),) * 2)
    parts = connected_components(graph, directed=False)[1][cells[:, 0]]
    used, cells = np.unique(cells[parts == np.bincount(parts).argmax()], return_inverse=True)
    return points[used], cells.reshape(-1, links[0].size // len(parts))


def awkward(kind, random):
    points, cells = lattice(4, 3) if kind == "solid" else lattice(8, 2)
    if kind in ("pinched", "branching"):
        # A second sheet, which touches the first at some inner nodes, or crosses it along a line.
        other = points.copy()
        touching = random.integers(1, 8, (3, 2)) / 8
        other[:, 2] = np.linalg.norm(points[:, None, :2] - touching, axis=2).min(axis=1)
        if kind == "branching":
            other[:, 2] = points[:, 0] - touching[0, 0]
        points, cells = np.vstack([points, other]), np.vstack([cells, cells + len(points)])
    elif kind == "wire":
        cells = np.unique(np.sort(np.vstack([cells[:, :2], cells[:, 1:]]), axis=1), axis=0)
    if kind not in ("pinched", "branching"):
        cells = cells[random.random(len(cells)) < 0.6]
    points, cells = largest_part(points, cells)
    return points[:, : 2 if kind in ("holes", "wire") else 3], random.permutation(cells)


def meshes(kind, random):
    """As a file gives it, and as DOLFINx itself distributes it."""
    if kind == "submesh":
        whole, centre = dolfinx.mesh.create_unit_square(WORLD, 9, 9), 0.4 + 0.2 * random.random(2)
        kept = dolfinx.mesh.locate_entities(
            whole, 2, lambda x: np.hypot(*(x[:2].T - centre).T) > 0.2
        )
        return [dolfinx.mesh.create_submesh(whole, 2, kept)[0]]
    points, cells = awkward(kind, random)
    shape = ("interval", "triangle", "tetrahedron")[cells.shape[1] - 2]
    domain = ufl.Mesh(basix.ufl.element("Lagrange", shape, 1, shape=points.shape[1:]))
    mine = slice(None if WORLD.rank == 0 else 0)
    own = dolfinx.mesh.create_mesh(WORLD, cells[mine], domain, points[mine])
    return [MeshData(points, cells), own]


if __name__ == "__main__":
    found = {}
    for seed in range(2 * len(KINDS)):
        random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
        for k, mesh in enumerate(meshes(kind, random)):
            waves = 4 * random.normal(size=(3, 3))
            samples = [lambda x, wave=wave: np.exp(3 * np.sin(wave @ x)) for wave in waves]
            if not isinstance(mesh, MeshData):
                samples[0] = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
                samples[0].interpolate(lambda x: x[0] ** 4)
            found[f"{kind} {seed} {k}"] = pm.solve(mesh, samples, tol=1e-7).dispersion
    if WORLD.rank == 0:
        print(json.dumps(found))
