"""Run under mpiexec: solve a range of problems and save each, for comparison across ranks."""

import sys
import warnings
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
from small_problems import WEIGHTS, bumps

import pdemedian as pm
from pdemedian.domains.mesh_data import MeshData

WORLD = MPI.COMM_WORLD


def mixed_samples(mesh):
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 1)))
    function.interpolate(lambda x: x[0] * x[1])
    # On a structured mesh these points sit on nodes and edges, where ranks meet.
    lattice = np.indices((5, 3)).reshape(2, -1).T / 8 + 0.25
    return [function, pm.Points(lattice), pm.Image(np.eye(7)), pm.Formula("x + y < 0.4")]


def scenarios():
    square = pm.make_mesh("square", 0.08)
    yield "limit", square, bumps(), {"weights": WEIGHTS, "tol": 1e-7}
    yield "schedule", square, bumps(), {"weights": [1, 1, 0], "p": [4, 64], "tol": 1e-7}
    for method, p in (("primal-dual", np.inf), ("splitting", np.inf), ("snes", 4)):
        for solver in ("cholesky", "multigrid"):
            options = {"method": method, "linear_solver": solver, "p": p, "tol": 3e-3}
            yield f"{method}-{solver}", square, bumps(), options

    structured = dolfinx.mesh.create_unit_square(WORLD, 8, 8)
    yield "ghosted", structured, mixed_samples(structured), {"tol": 1e-6}
    structured.topology.create_entities(1)
    refined = dolfinx.mesh.refine(structured)[0]
    yield "refined", refined, bumps(), {"p": 8, "tol": 1e-6}
    # MUMPS's own estimate of its workspace is too small for this one on three ranks.
    tight = {"p": 8, "tol": 1e-6, "petsc_options": {"mat_mumps_icntl_14": 0}}
    yield "little-workspace", refined, bumps(), tight
    quads = dolfinx.mesh.create_unit_square(WORLD, 6, 6, dolfinx.mesh.CellType.quadrilateral)
    yield "quadrilaterals", quads, mixed_samples(quads), {"p": 8, "tol": 1e-6}
    two_cells = pm.make_mesh("square", 2.0)
    yield "two-cells", two_cells, mixed_samples(two_cells), {"tol": 1e-6}
    yield "cube", pm.make_mesh("cube", 0.3), bumps(), {"tol": 1e-6}
    yield "interval", pm.make_mesh("interval", 0.05), [lambda x: x[0], pm.Points([0.5])], {"p": 8}
    # Three pages of a book, which meet along the z axis.
    spine = np.linspace([0, 0, 0], [0, 0, 1], 5)
    points = np.vstack([spine + edge for edge in ([0, 0, 0], [1, 0, 0], [0, 1, 0], [-1, -1, 0])])
    strips = [
        [[k, k + 1, k + page], [k + 1, k + page + 1, k + page]]
        for k in range(4)
        for page in (5, 10, 15)
    ]
    book = MeshData(points, np.reshape(strips, (-1, 3)))
    yield "branching", book, [pm.Formula(text) for text in ("x > 0", "y > 0", "x < 0")], {"p": 8}
    poles = [pm.Points([[0, 0, 1], [1, 0, 0]]), pm.Formula("z < 0"), pm.Formula("exp(3*y)")]
    certified = {"certify": True, "tol": 1e-6}
    yield "mixed-ghosted", structured, mixed_samples(structured), certified
    yield "mixed-two-cells", two_cells, mixed_samples(two_cells), certified
    yield "mixed-quadrilaterals", quads, mixed_samples(quads), {"p": 8, **certified}
    yield "mixed-cube", pm.make_mesh("cube", 0.7, refine=1), bumps(), certified
    yield (
        "mixed-interval",
        pm.make_mesh("interval", 0.2),
        [lambda x: x[0], pm.Points([0.4])],
        certified,
    )
    yield (
        "mixed-branching",
        book,
        [pm.Formula(text) for text in ("x > 0", "y > 0", "x < 0")],
        certified,
    )
    coarse = pm.make_mesh("square", 0.25)
    other = [mixed_samples(structured)[0], *mixed_samples(coarse)]
    cost = [[pm.Formula("1 + x"), 0.2], [0.2, 1]]
    yield "mixed-adaptive", coarse, other, {"accuracy": 0.1, "cost": cost, "method": "primal-dual"}
    multigrid = {"method": "splitting", "linear_solver": "multigrid", "certify": True, "tol": 3e-3}
    yield "mixed-multigrid", pm.make_mesh("square", 0.15, refine=2), bumps(), multigrid
    yield "sphere", pm.make_mesh("sphere", 0.4), poles, {"tol": 1e-6}


if __name__ == "__main__":
    warnings.simplefilter("error", RuntimeWarning)
    for name, mesh, samples, options in scenarios():
        pm.solve(mesh, samples, **options).save(Path(sys.argv[1]) / name)
