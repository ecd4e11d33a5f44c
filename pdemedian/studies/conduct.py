"""A whole study: spreading its chains over groups of ranks or tasks, and merging the points."""

import numbers
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import pairwise

from mpi4py import MPI

from pdemedian.problems.cases import Case
from pdemedian.results.folders.study_folder import claimed_study, make_room_for_tables
from pdemedian.results.formats.summary import read_record
from pdemedian.results.names import SUMMARY
from pdemedian.studies.errors import Exact, errors_of
from pdemedian.studies.output import Study, write_study
from pdemedian.studies.plan import Plan, Point
from pdemedian.studies.sweep import Sweep
from pdemedian.studies.table import analyse, make_row
from pdemedian.support.coordinates import real_array
from pdemedian.support.errors import InputError
from pdemedian.support.machine.memory import memory_shared_by
from pdemedian.support.parallel import on_root, together
from pdemedian.support.text import choices, shown

DEFAULT_STUDY_TOL = 1e-7
REFERENCES = ("auto", "exact", "limit", "finest", "next")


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
) -> Study:
    """Collective."""
    comm = sharing.comm
    if sweep.settings.median_accuracy and reference in ("auto", "limit"):
        if reference == "limit":
            raise InputError('the median has no bound at the limit: use the reference "next"')
        reference = "next"
    kind, references = _references(plan, reference, case)
    runs = [other for other in references.values() if isinstance(other, Point)]
    extra = [point for point in dict.fromkeys(runs) if point not in plan.points]
    claim = claimed_study(
        sweep.folder,
        [point.name for point in (*plan.points, *extra)],
        task=sharing.task,
        resume=sweep.settings.resume,
        overwrite=sweep.settings.overwrite,
    )
    with memory_shared_by(comm), ExitStack() as stack:
        on_root(comm, lambda: stack.enter_context(claim))
        return _solve_and_merge(sweep, plan, extra, kind, references, sharing)


def _solve_and_merge(
    sweep: Sweep,
    plan: Plan,
    extra: list[Point],
    kind: str,
    references: dict[Point, Point | Exact],
    sharing: Sharing,
) -> Study:
    comm, settings = sharing.comm, sweep.settings
    task, tasks = sharing.task or (1, 1)
    group = comm.rank * sharing.groups // comm.size
    workers = tasks * sharing.groups
    mine = plan.chains(extra, workers, settings.refines)[task - 1 + tasks * group :: workers]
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
            return Study(False, comm.allreduce(converged, op=MPI.LAND), kind, settings.tol, [], [])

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
        series = analyse(plan, rows, settings.tol, kind)
        study = Study(True, converged, kind, settings.tol, rows, series)
        try:
            make_room_for_tables(sweep.folder)
            write_study(study, sweep.folder, sweep.origin)
        except OSError as error:
            raise InputError(
                f"{sweep.folder}: cannot write the tables: {error.strerror}. "
                "The points are saved, and --resume makes the tables from them"
            ) from None
        return study

    return on_root(comm, merged)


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
    if reference == "next":  # differences fall at the errors' rate, and need no limit
        following = dict(pair for _, line in plan.leading_series() for pair in pairwise(line))
        return reference, {point: following.get(point, point) for point in plan.points}
    finest = plan.points[-1]
    if plan.varies("size") and "size" not in plan.together:
        return reference, {point: replace(point, size=finest.size) for point in plan.points}
    return reference, dict.fromkeys(plan.points, finest)
