"""A whole study: spreading its chains over groups of ranks or tasks, and merging the points."""

import numbers
from dataclasses import dataclass

from mpi4py import MPI

from pdemedian.problems.cases import Case
from pdemedian.results.folder import SUMMARY, prepare_folder
from pdemedian.results.summary import read_record
from pdemedian.studies.errors import Exact, errors_of
from pdemedian.studies.output import RECORD, Study, write_study
from pdemedian.studies.plan import Plan, Point
from pdemedian.studies.sweep import CHECKPOINTS, POINTS, Sweep
from pdemedian.studies.table import analyse, make_row
from pdemedian.support.coordinates import real_array
from pdemedian.support.errors import InputError
from pdemedian.support.parallel import on_root, together
from pdemedian.support.text import choices, shown

DEFAULT_STUDY_TOL = 1e-7
REFERENCES = ("auto", "exact", "limit", "finest")
VIEWS = ("study.csv", "study.tex", "convergence.png", "medians.png")


@dataclass(frozen=True)
class Sharing:
    """The ranks fall into `groups`; and this job is task `task[0]` of `task[1]`, if it is one."""

    comm: MPI.Intracomm
    groups: int = 1
    task: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.groups, numbers.Integral) and 1 <= self.groups <= self.comm.size):
            raise InputError(
                f"groups must be from 1 to the number of ranks, {self.comm.size}, not {self.groups}"
            )
        if self.task is not None and not 1 <= self.task[0] <= self.task[1]:
            raise InputError(f"there is no task {self.task[0]} of {self.task[1]}: count from 1")


def conduct(
    sweep: Sweep, plan: Plan, reference: str | float, case: Case | None, sharing: Sharing
) -> tuple[Study, bool]:
    """Return the study, and whether it was interrupted. Collective."""
    comm, settings = sharing.comm, sweep.settings
    settings.check([point.stage for point in plan.points])
    kind, references = _references(plan, reference, case)
    runs = [other for other in references.values() if isinstance(other, Point)]
    extra = [point for point in dict.fromkeys(runs) if point not in plan.points]
    on_root(comm, lambda: _prepare(sweep, sharing))

    task, tasks = sharing.task or (1, 1)
    group = comm.rank * sharing.groups // comm.size
    workers = tasks * sharing.groups
    mine = plan.chains(extra, workers)[task - 1 + tasks * group :: workers]
    subcomm = comm.Split(group)
    assert isinstance(subcomm, MPI.Intracomm)
    try:
        with together(comm):
            finished = sweep.solve(subcomm, mine)
        interrupted = not comm.allreduce(finished, op=MPI.LAND)
        if interrupted or sharing.task is not None:
            converged = not interrupted and all(
                _summary(sweep, point)["converged"]
                for chain in mine
                for point in chain
                if subcomm.rank == 0
            )
            return Study(
                False, comm.allreduce(converged, op=MPI.LAND), kind, settings.tol, [], []
            ), interrupted

        errors = {}
        with together(comm):
            for point in plan.points[group :: sharing.groups]:
                other = references[point]
                if other != point:
                    against = sweep.point_folder(other) if isinstance(other, Point) else other
                    errors[point] = errors_of(subcomm, sweep.point_folder(point), against)
    finally:
        subcomm.Free()
    errors = {point: found for part in comm.allgather(errors) for point, found in part.items()}

    def merged() -> Study:
        summaries = {point: _summary(sweep, point) for point in (*plan.points, *extra)}
        rows = [
            make_row(
                point,
                summaries[point],
                errors.get(point, {}),
                summaries[other] if isinstance(other, Point) else None,
            )
            for point, other in references.items()
        ]
        converged = all(summary["converged"] for summary in summaries.values())
        study = Study(True, converged, kind, settings.tol, rows, analyse(plan, rows, settings.tol))
        write_study(study, sweep.folder, sweep.origin)
        return study

    return on_root(comm, merged), False


def _summary(sweep: Sweep, point: Point) -> dict:
    return read_record(sweep.point_folder(point) / SUMMARY)


def _references(
    plan: Plan, reference: str | float, case: Case | None
) -> tuple[str, dict[Point, Point | Exact]]:
    if not isinstance(reference, str):
        exact = Exact(float(real_array(reference, "the reference")))
        return "exact", dict.fromkeys(plan.points, exact)
    if reference not in REFERENCES:
        raise InputError(f"unknown reference {shown(reference)}: {choices(reference, REFERENCES)}")
    if reference == "auto":
        refined = plan.varies("size") or all(point.stage.is_limit for point in plan.points)
        reference = "limit" if not refined else "finest" if case is None else "exact"
    if reference == "exact":
        if case is None:
            raise InputError("an exact reference needs a case, or the dispersion as a number")
        return reference, dict.fromkeys(plan.points, Exact(case.dispersion, case))
    if reference == "limit":
        return reference, {point: point.limit() for point in plan.points}
    finest = plan.points[-1]
    if plan.varies("size") and "size" not in plan.together:
        return reference, {point: Point(finest.size, point.p, point.eps) for point in plan.points}
    return reference, dict.fromkeys(plan.points, finest)


def _prepare(sweep: Sweep, sharing: Sharing) -> None:
    supervision, folder = sweep.supervision, sweep.folder
    if sharing.task is not None and supervision.overwrite:
        raise InputError("the tasks of an array share their folder, so none may overwrite it")
    goes_on = supervision.resume or sharing.task is not None
    earlier = (RECORD, POINTS, CHECKPOINTS)
    if not (goes_on or supervision.overwrite) and any((folder / name).exists() for name in earlier):
        raise InputError(
            f"{folder} holds an earlier study: pass --resume to go on with it, "
            "or --overwrite to start afresh"
        )
    prepare_folder(folder, overwrite=True)
    if supervision.overwrite and not goes_on:
        for name in (RECORD, *VIEWS):
            (folder / name).unlink(missing_ok=True)
        sweep.clear()
