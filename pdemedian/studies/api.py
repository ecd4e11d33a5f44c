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

from pdemedian.domains.shapes import SHAPES
from pdemedian.domains.source import MeshSource
from pdemedian.fem.api import taking_problems
from pdemedian.fem.driver.settings import DEFAULT_CHECKPOINT_INTERVAL, Settings, Step, Values
from pdemedian.fem.preparation import from_source
from pdemedian.plots.safely import draw_safely
from pdemedian.problems.cases import Case, case
from pdemedian.problems.spec import ProblemSpec
from pdemedian.studies.conduct import DEFAULT_STUDY_TOL, Sharing, conduct
from pdemedian.studies.output import Study
from pdemedian.studies.plan import Plan, make_plan
from pdemedian.studies.sweep import Sweep, schedule_of
from pdemedian.studies.table import is_usable
from pdemedian.support.errors import InputError
from pdemedian.support.inputs import note_input
from pdemedian.support.parallel import on_root


@taking_problems
def study(
    mesh: Any,
    samples: Sequence[Any] | Callable[[dolfinx.mesh.Mesh], Sequence[Any]] | None = None,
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
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Study:
    """Sweep over p, ε and the mesh size, and write the table and its plots. Collective.

    Args:
        mesh: a `case` or a problem from `read_problem`, which bring their samples; the name of a
            shape or of a mesh file; a function from (comm, size) to a DOLFINx mesh; or a
            DOLFINx mesh, whose communicator is then used.
        samples: as for `solve`, or a function from the mesh to them.
        folder: for the points and the table. All ranks must see it.
        p, eps, size: the values to combine. With no `eps`, ε is `eps_times_p` (0.1) over p.
        path: take the lists side by side, in place of every combination.
        reference: "exact", "limit", "finest", "auto", or the exact dispersion.
        resume: keep the points in `folder`, and go on from its checkpoints.
        groups: how many sub-communicators solve points at the same time.
        task: (k, n) solves only the k-th share of n, from 1. A last call with `resume` merges.

    The other arguments are those of `solve`.
    """
    if isinstance(mesh, dolfinx.mesh.Mesh):
        if size is not None or groups != 1:
            raise InputError("size and groups need a shape, a .geo file or a function, not a mesh")
        comm = mesh.comm
    sweep, plan, known = plan_study(locals())
    found, _ = conduct(sweep, plan, reference, known, Sharing(comm, groups, task))
    if found.complete and comm.rank == 0:
        draw_study(found, sweep, plan)
    return found


def plan_study(
    given: Any, say: Callable[[str], object] = lambda _: None
) -> tuple[Sweep, Plan, Case | None]:
    """What to solve and how, from the arguments of `study`. Collective."""
    mesh, samples, weights, size, comm = map(
        given.get, ["mesh", "samples", "weights", "size", "comm"]
    )
    known: Case | None = None
    origin: dict[str, Any] = {"case": None}
    read: Any = lambda *_: []  # noqa: E731
    if isinstance(mesh, Case):
        if samples is not None or weights is not None:
            raise InputError("a case brings its own samples and weights")
        known, origin, samples, weights = mesh, {"case": mesh.name}, mesh.samples, mesh.weights
        mesh = MeshSource(shape=known.shape, size=known.size)
    elif isinstance(mesh, ProblemSpec):
        known, origin = case(mesh.case) if mesh.case else None, on_root(comm, mesh.origin)
        read, weights, mesh = mesh.samples, mesh.weights, mesh.mesh
    elif isinstance(mesh, str | os.PathLike):
        source: dict[str, Any] = {"shape": mesh} if mesh in SHAPES else {"file": Path(mesh)}
        mesh = on_root(comm, lambda: MeshSource(**source))
    elif not (callable(mesh) or isinstance(mesh, dolfinx.mesh.Mesh)):
        raise InputError(f"a study cannot make meshes from {type(mesh).__name__}")
    for sample in samples if isinstance(samples, Sequence) else ():
        if isinstance(sample, str | os.PathLike):  # read only after `overwrite` has cleared
            note_input(Path(sample))

    def build(group: MPI.Intracomm, size: float | None) -> tuple[dolfinx.mesh.Mesh, Any]:
        say("solving on the mesh" + ("" if size is None else f" of size {size:g}"))
        if isinstance(mesh, MeshSource):
            built, own = from_source(group, mesh, read, size=size)
        else:
            built, own = mesh(group, size) if callable(mesh) else mesh, []
        return built, own or (samples(built) if callable(samples) else samples)

    sizes = [getattr(mesh, "size", None)] if size is None else np.ravel(size).tolist()
    plan = make_plan(sizes, *map(given.get, ("p", "eps", "eps_times_p", "path")))
    if isinstance(mesh, MeshSource):  # refuses a size that cannot be built before any is solved
        on_root(comm, lambda: [replace(mesh, size=size) for size in sizes])
    settings = Settings.among(given, **schedule_of(plan.points))
    return Sweep(build, weights, settings, Path(given["folder"]), origin), plan, known


def draw_study(found: Study, sweep: Sweep, plan: Plan) -> None:
    def draw() -> None:
        from pdemedian.plots.study import draw_convergence, draw_medians

        path = sweep.folder / "convergence.png"
        draw_convergence(found.rows, found.series, found.reference, is_usable, path)
        folders = [sweep.point_folder(point) for point in plan.points]
        draw_medians(found.rows, folders, sweep.folder / "medians.png")

    draw_safely(draw)
