"""The public functions that work on a mesh."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
from numpy.typing import ArrayLike

from pdemedian.domains import files
from pdemedian.domains.mesh_data import MeshData
from pdemedian.domains.meshing import shapes
from pdemedian.fem.driver.distances.figures import distance_figures
from pdemedian.fem.driver.run import Run
from pdemedian.fem.driver.settings import CHOICES as CHOICES
from pdemedian.fem.driver.settings import (
    DEFAULT_CHECKPOINT_INTERVAL,
    DEFAULT_TOL,
    Settings,
    Values,
    able_at_limit,
    over_file,
)
from pdemedian.fem.energy import GradientEnergy
from pdemedian.fem.preparation import (
    AnySample,
    mesh_and_samples,
    mesh_files,
    prepare_inputs,
    problem_inputs,
)
from pdemedian.fem.result import Result
from pdemedian.problems.spec import ProblemSpec
from pdemedian.results.distance import Distance, distance_of
from pdemedian.results.step import Step
from pdemedian.support.errors import InputError
from pdemedian.support.parallel import on_root
from pdemedian.support.text import FilePath


def taking_problems(function: Callable[..., Any]) -> Any:
    """Let the [solver] table of a problem in first place give the arguments that are left out."""

    @functools.wraps(function)
    def wrapper(*arguments: Any, **options: Any) -> Any:
        problem = arguments[0] if arguments else options.get("mesh")
        if isinstance(problem, ProblemSpec):
            if len(arguments) > 1 or options.keys() & {"samples", "weights"}:
                raise InputError("a problem brings its own samples and weights")
            options = over_file(problem.solver, options)
        return function(*arguments, **options)

    return wrapper


def check_options(problem: ProblemSpec, options: Mapping[str, Any]) -> None:
    """Refuse now the `options` that `solve` would refuse for this problem."""
    Settings(**over_file(problem.solver, options))


@taking_problems
def solve(
    mesh: dolfinx.mesh.Mesh | ProblemSpec,
    samples: Sequence[AnySample] | None = None,
    weights: ArrayLike | None = None,
    *,
    p: Values = math.inf,
    eps: Values | None = None,
    tol: float = DEFAULT_TOL,
    cost: Any = None,
    element: str | None = None,
    degree: int | None = None,
    certify: bool = False,
    accuracy: float | None = None,
    median_accuracy: float | None = None,
    max_nodes: int | None = None,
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
    start: Result | None = None,
    log: Callable[[str], object] = lambda _: None,
) -> Result:
    """Find a Wasserstein median: a minimiser ν of Σ λ_i W1(ν_i, ν). Collective on the mesh.

    Solves the penalized p-Laplace system of Carlier, Chenchene and Eichinger (arXiv 2307.01765).
    The defaults p = ∞ and ε = 0 are its limit, the median itself.

    Args:
        mesh: any DOLFINx mesh, whose cells are split if they are no simplices; or a problem
            from `read_problem`, which brings its samples, weights and options.
        samples: the ν_i, each normalised to mass 1: an `Image`, `Points`, a `Formula`, a file's
            name, what `read_samples` gives, a DOLFINx Function or UFL expression, or a callable
            from points of shape (3, n) to n densities. Every rank passes the same ones.
        weights: the λ_i, normalised to sum 1; equal by default.
        p: from 2 to ∞, or a schedule of continuation.
        eps: ε ≥ 0, or a schedule; by default 0.1/p.
        tol: the relative Fenchel gap at which each stage stops.
        cost: the A of a cost |A(x) v| for moving along v at x. A positive number, anything that
            can be a density, or a symmetric positive definite d × d matrix of numbers, formulas
            and callables. By default it is 1.
        element: "lagrange" by default. "mixed" gives flows that converge cell by cell, and an upper
            bound of the continuous problem.
        degree: 1, or 2 for a mixed element whose bounds are of fourth order on smooth samples. It
            is 2 by default with `median_accuracy`.
        certify: use "mixed", and add lower bounds, so that the true dispersion and the true energy
            are bracketed.
        accuracy: certify, and refine the mesh until the relative width of the energy's bracket is
            this small. At the limit that is the dispersion's.
        median_accuracy: the same, until `median_error_bound` is this small. It needs ε > 0.
        max_nodes: stop refining there; the result is then not converged.
        method: "auto", "primal-dual", "splitting" or "snes".
        linear_solver: "auto", "cholesky" or "multigrid".
        max_iterations: the most steps of the method in one stage.
        length_scale: the unit of length that p, ε and the energy refer to; by default |Ω|^(1/d).
        petsc_options: options for the method's KSP or SNES, with no prefix. They override ours.
        gradient_energy: for "snes", a function from the UFL expressions ∇u_i and p to the energy
            density that replaces |∇u_i|ᵖ/p.
        callback: called on every rank after each step. If it returns True on any, the run stops.
        checkpoint: a file to save the run to after each stage, and when the callback stops it.
        checkpoint_interval: the seconds after which it is also saved within a stage.
        resume: go on from `checkpoint` if it exists, on any number of ranks.
        start: a result to begin from, with as many samples, on this mesh or on one that it was
            refined from. It changes the work and not the answer.
        log: takes a line of progress, such as each level's bracket, on every rank.

    Returns:
        A `Result`. Check its `converged`: a run that stops short raises nothing.

    Raises:
        InputError: on every rank, if the input cannot be used.

    Example:
        >>> mesh = pm.make_mesh("square", 0.2)
        >>> result = pm.solve(mesh, [pm.Formula("x"), pm.Formula("y"), pm.Formula("1")])
        >>> result.converged
        True

    References:
        Carlier, Chenchene and Eichinger, *Wasserstein medians: robustness, PDE characterization
        and numerics*, arXiv 2307.01765.
    """
    if resume and checkpoint is None:
        raise InputError("resume needs a checkpoint file to go on from")
    if not isinstance(start, Result | None):
        raise InputError(f"start must be a Result of solve, not {type(start).__name__}")
    settings, origin = Settings.among(locals()), {}
    if isinstance(mesh, ProblemSpec):
        origin = on_root(MPI.COMM_WORLD, mesh.origin)
        inputs = problem_inputs(MPI.COMM_WORLD, mesh, settings, cost=cost)
    else:
        inputs = prepare_inputs(mesh, samples, weights, settings, cost)
    return Result(Run(inputs, settings, start._solution if start else None, log).solve(), origin)


def mesh_distance(
    mesh: dolfinx.mesh.Mesh,
    first: AnySample,
    second: AnySample,
    *,
    tol: float = DEFAULT_TOL,
    cost: Any = None,
    element: str | None = None,
    degree: int | None = None,
    certify: bool = False,
    accuracy: float | None = None,
    max_nodes: int | None = None,
    method: str = "auto",
    linear_solver: str = "auto",
) -> Distance:
    """`distance` on a mesh. Collective on it."""
    settings = Settings.among(locals(), method=able_at_limit(method))
    inputs = prepare_inputs(mesh, [first, second], None, settings, cost)
    return distance_of(distance_figures(inputs, settings), is_certified=settings.certify, depth=3)


def make_mesh(
    shape: str,
    size: float,
    *,
    box: ArrayLike | None = None,
    center: ArrayLike | None = None,
    radius: float | None = None,
    radii: ArrayLike | None = None,
    vertices: ArrayLike | None = None,
    refine: int = 0,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> dolfinx.mesh.Mesh:
    """Mesh a built-in shape, unstructured, with edges of about `size`. Collective.

    Args:
        shape: the unit "interval", "square", "cube" or "lshape", or one that is named below.
        size: the length of an edge before refinement, in the units of the domain.
        box: of a "rectangle", (x0, y0, x1, y1), or of a "box", (x0, y0, z0, x1, y1, z1).
        center: of a "disk", "ball", "sphere" or "ellipse"; by default the origin.
        radius: of a "disk", "ball" or "sphere"; by default 1.
        radii: the half-axes of an "ellipse" along x and y.
        vertices: of a "polygon", of shape (n, 2), in order.
        refine: halves all edges that many times, in parallel. `solve` then uses the coarser meshes
            for its start and for multigrid. New nodes lie on the first mesh's facets.
        comm: the ranks to spread it over.

    Returns:
        A DOLFINx mesh of simplices.

    Raises:
        InputError: on every rank, for an unknown shape, a wrong parameter or too many cells.

    Example:
        >>> mesh = pm.make_mesh("disk", 0.5, center=(1, 1), radius=2)
    """

    def build() -> MeshData:
        mesh = shapes.make_mesh(
            shape, size, box=box, center=center, radius=radius, radii=radii, vertices=vertices
        )
        return replace(mesh, outline=mesh.outline and replace(mesh.outline, is_posed=False))

    return mesh_and_samples(comm, build, refine=refine)[0]


def read_mesh(
    path: FilePath,
    *,
    size: float | None = None,
    parameters: Mapping[str, float] | None = None,
    refine: int = 0,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> dolfinx.mesh.Mesh:
    """Read, check and distribute a mesh file. Collective.

    Args:
        path: a gmsh, XDMF, VTK, STL, OBJ, OFF, PLY, GIfTI or FreeSurfer file; or a `.geo` file,
            which is a program that gmsh will run.
        size: for a `.geo` file, the length of an edge, in place of its own sizes.
        parameters: for a `.geo` file, the values of its `DefineConstant` variables.
        refine, comm: as for `make_mesh`.

    Returns:
        A DOLFINx mesh of simplices. Other cells are split.

    Raises:
        InputError: on every rank, if the file is damaged, or its mesh is disconnected or tangled.

    Example:
        >>> mesh = pm.read_mesh("disk.geo", size=0.3)
    """
    read = functools.partial(files.read_mesh, path, size=size, parameters=parameters)
    mesh = mesh_and_samples(comm, read, refine=refine)[0]
    mesh_files[mesh] = Path(path).absolute()
    return mesh
