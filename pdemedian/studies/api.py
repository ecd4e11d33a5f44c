"""The Python form of `pdemedian study`."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from numpy.typing import ArrayLike

from pdemedian.domains.meshing.shapes import SHAPES
from pdemedian.domains.source import MeshSource
from pdemedian.fem.api import taking_problems
from pdemedian.fem.driver.inputs import Inputs
from pdemedian.fem.driver.settings import (
    DEFAULT_CHECKPOINT_INTERVAL,
    DEFAULT_TOL,
    Settings,
    Step,
    Values,
)
from pdemedian.fem.preparation import AnySample, from_source, prepare_inputs, problem_inputs
from pdemedian.plots.safely import draw_safely
from pdemedian.problems.cases import Case, case
from pdemedian.problems.spec import ProblemSpec
from pdemedian.results.names import STUDY_PICTURES
from pdemedian.studies.conduct import DEFAULT_STUDY_TOL, Sharing, conduct
from pdemedian.studies.output import Study
from pdemedian.studies.plan import Plan, Point, make_plan
from pdemedian.studies.sweep import Sweep, settings_of
from pdemedian.studies.table import is_usable
from pdemedian.support.errors import InputError
from pdemedian.support.inputs import note_input
from pdemedian.support.parallel import on_root


@taking_problems
def study(
    mesh: Any,
    samples: Sequence[AnySample] | Callable[[dolfinx.mesh.Mesh], Sequence[AnySample]] | None = None,
    weights: ArrayLike | None = None,
    *,
    folder: str | os.PathLike[str],
    p: Values = math.inf,
    eps: Values | None = None,
    size: Values | None = None,
    eps_times_p: float | None = None,
    path: bool = False,
    reference: str | float = "auto",
    tol: float = DEFAULT_STUDY_TOL,
    cost: Any = None,
    element: str | None = None,
    degree: int | None = None,
    certify: bool = False,
    accuracy: Values | None = None,
    median_accuracy: float | None = None,
    max_nodes: int | None = None,
    method: str = "auto",
    linear_solver: str = "auto",
    max_iterations: int | None = None,
    length_scale: float | None = None,
    petsc_options: Mapping[str, Any] | None = None,
    callback: Callable[[Step], bool | None] | None = None,
    checkpoint_interval: float = DEFAULT_CHECKPOINT_INTERVAL,
    resume: bool = False,
    overwrite: bool = False,
    groups: int = 1,
    task: tuple[int, int] | None = None,
    draw: bool = True,
    log: Callable[[str], object] = lambda _: None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Study:
    """Sweep over p, ε and the mesh size, or the accuracy, and write the table. Collective.

    Args:
        mesh: a `case` or a problem from `read_problem`, which bring their samples; the name of a
            shape or of a mesh file; a function from (comm, size) to a DOLFINx mesh; or a
            DOLFINx mesh, whose communicator is then used.
        samples: as for `solve`, or a function from the mesh to them.
        folder: for the points and the table. All ranks must see it.
        p, eps, size: the values to combine.
        eps_times_p: with no `eps`, ε is this over p; by default 0.1.
        path: take the lists side by side, in place of every combination.
        reference: "exact", "limit", "finest", "next", "auto", or the exact dispersion.
        cost: as for `solve`. A DOLFINx Function serves only on its own mesh.
        accuracy, median_accuracy: refine each point on its own, which gives its errors bars.
            `accuracy` may be a list of values to sweep, in place of the size.
        resume: keep the points in `folder`, and go on from its checkpoints.
        groups: how many sub-communicators solve points at the same time.
        task: (k, n) solves only the k-th share of n, from 1. A last call with `resume` merges.
        overwrite: replace an earlier study in `folder`.
        draw: whether to draw `convergence.png` and `medians.png`.
        comm: the ranks that share the work.

    The other arguments are those of `solve`.

    Returns:
        On every rank a `Study`: whether it is `complete` and `converged`, a dict in `rows` for each
        point, and the fitted orders in `series`. Sizes and errors of W1 are in the mesh's unit.

    Raises:
        InputError: on every rank, if the input or the folder cannot be used.

    Example:
        >>> found = pm.study(pm.case("cosine"), p=[4, 8], size=0.25, folder="in_p", draw=False)
        >>> [row["p"] for row in found.rows]
        [4.0, 8.0]
    """
    if isinstance(mesh, dolfinx.mesh.Mesh):
        if size is not None or groups != 1:
            raise InputError("size and groups need a shape, a .geo file or a function, not a mesh")
        comm = mesh.comm
    sweep, plan, known = _planned(locals())
    found = conduct(sweep, plan, reference, known, Sharing(comm, groups, task))
    if found.complete and draw and comm.rank == 0:
        draw_safely(lambda: _draw(found, sweep, plan))
    return found


def _planned(given: Any) -> tuple[Sweep, Plan, Case | None]:
    """What to solve and how, from the arguments of `study`. Collective."""
    mesh, samples, weights, size, comm = map(
        given.get, ["mesh", "samples", "weights", "size", "comm"]
    )
    known: Case | None = None
    origin: dict[str, Any] = {"case": None}
    cost, problem = given.get("cost"), None
    if isinstance(mesh, Case):
        if samples is not None or weights is not None:
            raise InputError("a case brings its own samples and weights")
        known, origin, samples, weights = mesh, {"case": mesh.name}, mesh.samples, mesh.weights
        mesh = MeshSource(shape=known.shape, usual_size=known.size)
    elif isinstance(mesh, ProblemSpec):
        known, origin = case(mesh.case) if mesh.case else None, on_root(comm, mesh.origin)
        problem, mesh = mesh, mesh.mesh
    elif isinstance(mesh, str | os.PathLike):
        source: dict[str, Any] = {"shape": mesh} if mesh in SHAPES else {"file": Path(mesh)}
        mesh = on_root(comm, lambda: MeshSource(**source))
    elif not (callable(mesh) or isinstance(mesh, dolfinx.mesh.Mesh)):
        raise InputError(f"a study cannot make meshes from {type(mesh).__name__}")
    if known is not None and cost is not None:
        raise InputError("a cost would change the case, and its answer would not hold")
    for sample in [cost, *(samples if isinstance(samples, Sequence) else ())]:
        if isinstance(sample, str | os.PathLike):  # read only after `overwrite` has cleared
            note_input(Path(sample))

    sizes = [getattr(mesh, "size", None)] if size is None else np.ravel(size).tolist()
    if isinstance(mesh, MeshSource):
        origin["refine"] = mesh.refine
        refines = any(given.get(name) is not None for name in ("accuracy", "median_accuracy"))
        if size is None and refines and mesh.size == mesh.usual_size:
            sizes = [None]  # each accuracy chooses its first mesh
    plan = make_plan(sizes, *map(given.get, ("p", "eps", "eps_times_p", "path", "accuracy")))
    if isinstance(mesh, MeshSource):  # refuses a size that cannot be built before any is solved
        on_root(comm, lambda: [replace(mesh, size=size) for size in sizes])
    settings = Settings.among(given, **settings_of(plan.points))
    if settings.refines and settings.tol == DEFAULT_STUDY_TOL:  # unused, and nobody asked for it
        settings = replace(settings, tol=DEFAULT_TOL)

    def build(group: MPI.Intracomm, point: Point) -> Inputs:
        given["log"](
            "solving on the mesh"
            + ("" if point.size is None else f" of size {point.size:g}")
            + ("" if point.accuracy is None else f", refined to accuracy {point.accuracy:g}")
        )
        own = replace(settings, accuracy=point.accuracy)
        if problem is not None:
            return problem_inputs(group, problem, own, point.size, cost)
        if isinstance(mesh, MeshSource):
            built, _ = from_source(group, mesh, lambda *_: [], own, point.size)
        else:
            built = mesh(group, point.size) if callable(mesh) else mesh
        on_mesh = samples(built) if callable(samples) else samples
        return prepare_inputs(built, on_mesh, weights, own, cost)

    return Sweep(build, settings, Path(given["folder"]), origin), plan, known


def _draw(found: Study, sweep: Sweep, plan: Plan) -> None:
    from pdemedian.plots.study import draw_convergence, draw_medians

    convergence, medians = (sweep.folder / name for name in STUDY_PICTURES)
    draw_convergence(found.rows, found.series, found.reference, is_usable, convergence)
    draw_medians(found.rows, [sweep.point_folder(point) for point in plan.points], medians)
