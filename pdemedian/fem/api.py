"""The public functions that work on a mesh."""

import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
from numpy.typing import ArrayLike

from pdemedian.domains import files, shapes
from pdemedian.domains.distribute import distribute
from pdemedian.domains.mesh_data import MeshData
from pdemedian.fem.discretisation import Discretisation
from pdemedian.fem.driver.inputs import prepare_inputs
from pdemedian.fem.driver.run import DEFAULT_CHECKPOINT_INTERVAL, Run, Supervision, guarded
from pdemedian.fem.driver.settings import DEFAULT_TOL, Settings, Values, make_schedule
from pdemedian.fem.driver.transport import transport
from pdemedian.fem.energy import GradientEnergy
from pdemedian.fem.loads.assembly import assemble_loads
from pdemedian.fem.methods.attempt import Step
from pdemedian.fem.result import Result
from pdemedian.support.errors import InputError
from pdemedian.support.parallel import broadcast, together

FilePath = str | os.PathLike[str]


class Distance(float):
    """W1 on a mesh: the cost of a flow, which is the upper end of a bracket of the least cost."""

    lower_bound: float
    upper_bound: float
    converged: bool


def solve(
    mesh: dolfinx.mesh.Mesh,
    samples: Sequence[Any],
    weights: ArrayLike | None = None,
    *,
    p: Values = math.inf,
    eps: Values | None = None,
    tol: float = DEFAULT_TOL,
    method: str = "auto",
    linear_solver: str = "auto",
    max_iterations: int | None = None,
    length_scale: float | None = None,
    petsc_options: Mapping[str, Any] | None = None,
    gradient_energy: GradientEnergy | None = None,
    callback: Callable[[Step], bool | None] | None = None,
    checkpoint: FilePath | None = None,
    checkpoint_interval: float = DEFAULT_CHECKPOINT_INTERVAL,
    resume: bool = False,
) -> Result:
    """Find a Wasserstein median: a minimiser ν of Σ λ_i W1(ν_i, ν). Collective on the mesh.

    Solves the penalized p-Laplace system of Carlier, Chenchene and Eichinger (arXiv 2307.01765).
    The defaults p = ∞ and ε = 0 are its limit, the median itself.

    Args:
        mesh: any DOLFINx mesh of intervals, triangles, quadrilaterals or tetrahedra.
        samples: the ν_i, each normalised to mass 1: an `Image`, `Points`, a `Formula`, the name
            of an image or a table, a DOLFINx Function or UFL expression on `mesh`, or a callable
            from points of shape (3, n) to n densities. Every rank passes the same ones.
        weights: the λ_i, normalised to sum 1; equal by default.
        p: from 2 to ∞, or a schedule of continuation.
        eps: ε ≥ 0, or a schedule; by default 0.1/p.
        tol: the relative Fenchel gap at which each stage stops.
        method: "auto", "primal-dual", "splitting" or "snes".
        linear_solver: "auto", "cholesky" or "multigrid".
        max_iterations: the most steps of the method in one stage.
        length_scale: the unit of length that p, ε and the energy refer to; by default |Ω|^(1/d).
        petsc_options: options for the method's KSP or SNES, with no prefix. They override ours.
        gradient_energy: for "snes", a function from the UFL expressions ∇u_i and p to the energy
            density that replaces |∇u_i|ᵖ/p.
        callback: called on every rank after each step. If it returns True on any, the run stops.
        checkpoint: a file to save the run to after each stage, when the callback stops it, and
            every `checkpoint_interval` seconds.
        resume: go on from `checkpoint` if it exists, on any number of ranks.

    Raises:
        InputError: on every rank, if the input cannot be used.
    """
    if resume and checkpoint is None:
        raise InputError("resume needs a checkpoint file to go on from")
    schedule = make_schedule(p, eps)
    settings = Settings(
        tol=tol,
        method=method,
        linear_solver=linear_solver,
        max_iterations=max_iterations,
        length_scale=length_scale,
        petsc_options=petsc_options,
        gradient_energy=gradient_energy,
    )
    supervision = Supervision(
        callback=callback,
        checkpoint=None if checkpoint is None else Path(checkpoint),
        checkpoint_interval=checkpoint_interval,
        resume=resume,
    )
    mesh = _distributed(mesh)
    with guarded(mesh.comm) as stack:
        inputs = prepare_inputs(mesh, samples, weights, length_scale)
        run = Run(stack, inputs, schedule, settings, supervision)
        for _ in run.stages():
            pass
        return run.result()


def distance(
    mesh: dolfinx.mesh.Mesh,
    first: Any,
    second: Any,
    *,
    tol: float = DEFAULT_TOL,
    method: str = "auto",
    linear_solver: str = "auto",
) -> Distance:
    """W1 between two measures, of any kind that `solve` takes as samples. Collective on the mesh.

    The float that it returns also has `lower_bound`, `upper_bound` and `converged`.
    """
    settings = Settings(tol=tol, method=method, linear_solver=linear_solver)
    mesh = _distributed(mesh)
    with guarded(mesh.comm):
        space = Discretisation(mesh)
        source, target = assemble_loads(space, [first, second]).values.T
        moved = transport(space, source, target, settings)
    value = Distance(space.length_scale * moved.upper_bound)
    value.lower_bound, value.upper_bound = (
        float(space.length_scale * moved.lower_bound),
        float(value),
    )
    value.converged = moved.converged
    if not value.converged:
        message = f"W1 did not converge: it lies between {value.lower_bound:.8g} and {value:.8g}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return value


def make_mesh(
    shape: str,
    size: float,
    *,
    box: ArrayLike | None = None,
    center: ArrayLike | None = None,
    radius: float | None = None,
    radii: ArrayLike | None = None,
    vertices: ArrayLike | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> dolfinx.mesh.Mesh:
    """Mesh a built-in shape, unstructured, with edges of about `size`. Collective.

    "interval", "square", "cube" and "lshape" are the unit ones. "rectangle" and "box" take `box`;
    "disk", "ball" and "sphere" `center` and `radius`; "ellipse" `center` and `radii`; "polygon"
    `vertices`.
    """
    return _built_on_root(
        comm,
        lambda: shapes.make_mesh(
            shape, size, box=box, center=center, radius=radius, radii=radii, vertices=vertices
        ),
    )


def read_mesh(
    path: FilePath,
    *,
    size: float | None = None,
    parameters: Mapping[str, float] | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> dolfinx.mesh.Mesh:
    """Read, check and distribute a mesh file. Collective.

    `size` and `parameters` are for a `.geo` file, which is a program that gmsh will run.
    """
    return _built_on_root(comm, lambda: files.read_mesh(path, size=size, parameters=parameters))


def _built_on_root(comm: MPI.Intracomm, build: Callable[[], MeshData]) -> dolfinx.mesh.Mesh:
    with together(comm):
        data = build() if comm.rank == 0 else None
    return distribute(data, comm)


def mesh_and_samples(
    comm: MPI.Intracomm,
    build: Callable[[], MeshData],
    read_samples: Callable[[MeshData, int], list[Any]],
) -> tuple[dolfinx.mesh.Mesh, list[Any]]:
    """Read on rank 0, then distribute the mesh and give every rank the samples. Collective."""
    data, samples = None, []
    with together(comm):
        if comm.rank == 0:
            data = build()
            samples = read_samples(data, data.points.shape[1])
    return distribute(data, comm), broadcast(comm, samples)


def _distributed(mesh: object) -> dolfinx.mesh.Mesh:
    if isinstance(mesh, MeshData):
        return distribute(mesh, MPI.COMM_WORLD)
    if not isinstance(mesh, dolfinx.mesh.Mesh):
        raise InputError(
            f"mesh must be a DOLFINx mesh, not {type(mesh).__name__}: see make_mesh and read_mesh"
        )
    return mesh
