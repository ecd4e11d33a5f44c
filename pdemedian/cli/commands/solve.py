"""`pdemedian solve`: a median on a mesh."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import cast

from mpi4py import MPI

from pdemedian.cli import status
from pdemedian.cli.output import add_output_arguments, claim_output
from pdemedian.cli.problem import add_problem_arguments, problem_from_arguments
from pdemedian.cli.progress import Progress
from pdemedian.cli.report import describe
from pdemedian.cli.solver_options import add_solver_arguments, solver_options
from pdemedian.cli.supervisor import Supervisor
from pdemedian.fem.api import DEFAULT_TOL, check_options, solve
from pdemedian.fem.result import Result, part_of
from pdemedian.problems.spec import ProblemSpec
from pdemedian.results.folders.ownership import is_own, require_replaceable
from pdemedian.results.formats.summary import plain, read_record
from pdemedian.results.names import CHECKPOINT, PARAVIEW, SUMMARY
from pdemedian.results.saved import store_files
from pdemedian.samples.files import warn_if_alone
from pdemedian.support.errors import InputError
from pdemedian.support.parallel import guarded, on_root, together
from pdemedian.views.api import save_views


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem_arguments(parser)
    parser.add_argument("--size", type=float, metavar="H", help="of the cells of a shape or .geo")
    parser.add_argument(
        "--accuracy", type=float, help="refine until the true dispersion is known to this share"
    )
    add_output_arguments(parser)
    add_solver_arguments(parser, DEFAULT_TOL)


def run(arguments: argparse.Namespace) -> int:
    comm, folder = MPI.COMM_WORLD, arguments.output
    progress = Progress(enabled=comm.rank == 0 and not arguments.quiet)
    supervisor = Supervisor(progress, arguments.walltime)
    with supervisor.listening(), guarded(comm):
        with together(comm):
            whole = None if comm.rank else problem_from_arguments(arguments, size=arguments.size)
        without_samples = on_root(comm, lambda: whole and replace(whole, sources=[]))
        # Rank 0 sends each rank what its cells need.
        problem = cast(ProblemSpec, whole or without_samples)
        options = solver_options(arguments, supervisor) | {"checkpoint": folder / CHECKPOINT}
        check_options(problem, options)
        warn_if_alone(problem.names)
        overwrite = on_root(comm, lambda: _claim(arguments, problem))

        result = solve(problem, **options, log=progress.say)
        progress.close()
        _store(result, folder, overwrite=overwrite)
        lines = [describe(result.summary), f"saved in {folder}"]
        reason = max(comm.allgather(supervisor.reason))
        if result.summary["status"] == "interrupted":  # there may be no time left to draw
            lines.append(f"stopped by {reason}: run the same command with --resume to go on")
        else:
            notes = save_views(result, folder, problem, draw=not arguments.no_plot)
            lines[1:1] = [f"note: {note}" for note in notes]
        on_root(comm, lambda: print("\n".join(lines), flush=True))
    return status.CONVERGED if result.converged else status.NOT_CONVERGED


def _store(result: Result, folder: Path, *, overwrite: bool) -> None:
    """As `result.save`, in a folder that is claimed already. Collective."""
    part = part_of(result)
    files = part.files()
    part.lead(lambda: store_files(files, folder, overwrite=overwrite))


def _claim(arguments: argparse.Namespace, problem: ProblemSpec) -> bool:
    """Take the output folder, and return whether a result there may be replaced."""
    folder = arguments.output
    earlier = read_record(folder / SUMMARY) if is_own(folder / SUMMARY) else {}
    has_checkpoint = (folder / CHECKPOINT).exists()
    # A checkpoint vouches for the problem. A full disk may have left a stopped run without one.
    was_stopped = earlier.get("status") == "interrupted" and all(
        earlier.get(key) == value for key, value in plain(problem.origin()).items()
    )
    resuming = arguments.resume and (has_checkpoint or was_stopped)
    unfinished = has_checkpoint and not earlier.get("converged")
    claim_output(arguments, problem, PARAVIEW, resuming=resuming or unfinished)
    require_replaceable(folder / CHECKPOINT, "checkpoint")
    if unfinished and not (resuming or arguments.overwrite):
        raise InputError(
            f"{folder} holds an unfinished run: pass --resume to go on with it, "
            "or --overwrite to start afresh"
        )
    return resuming or arguments.overwrite
