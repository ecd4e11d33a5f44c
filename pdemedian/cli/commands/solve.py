"""`pdemedian solve`: a median on a mesh."""

import argparse
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from pdemedian.cli import status
from pdemedian.cli.output import add_output_arguments, claim_output
from pdemedian.cli.pixels import layout_of, write_layout
from pdemedian.cli.problem import add_problem_arguments, problem_from_arguments
from pdemedian.cli.progress import Progress
from pdemedian.cli.report import describe
from pdemedian.cli.solver_options import add_solver_arguments, solver_options
from pdemedian.cli.supervisor import Supervisor
from pdemedian.fem.driver.run import Run, guarded
from pdemedian.fem.driver.settings import DEFAULT_TOL, Settings
from pdemedian.fem.part import RankPart
from pdemedian.fem.preparation import problem_inputs
from pdemedian.fem.result import Result, part_of
from pdemedian.plots.safely import draw_safely
from pdemedian.plots.scenes import Scene, scenes
from pdemedian.problems.spec import ProblemSpec
from pdemedian.results.folders.ownership import is_own, require_replaceable
from pdemedian.results.formats.summary import plain, read_record
from pdemedian.results.names import CHECKPOINT, PARAVIEW, PICTURE, PIXELS, SUMMARY
from pdemedian.results.saved import store_files
from pdemedian.samples.files import warn_if_alone
from pdemedian.support.errors import InputError
from pdemedian.support.parallel import on_root, together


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
            named = partial(problem_from_arguments, mesh_file=arguments.mesh, size=arguments.size)
            whole = named(arguments) if comm.rank == 0 else None
        without_samples = on_root(comm, lambda: whole and replace(whole, sources=[]))
        problem: Any = whole or without_samples  # rank 0 sends each rank what its cells need
        options = solver_options(arguments, problem.solver, supervisor)
        settings = Settings(**options, checkpoint=folder / CHECKPOINT)
        origin = on_root(comm, problem.origin)
        warn_if_alone(problem.names)
        overwrite = on_root(comm, lambda: _claim(arguments, origin))

        inputs = problem_inputs(comm, problem, settings)
        result = Result(Run(inputs, settings, say=progress.say).solve(), origin)
        progress.close()
        part = part_of(result)
        files = part.files()
        part.lead(lambda: store_files(files, folder, overwrite=overwrite))
        lines = [describe(result.summary), f"saved in {folder}"]
        reason = max(comm.allgather(supervisor.reason))
        if result.summary["status"] == "interrupted":  # there may be no time left to draw
            lines.append(f"stopped by {reason}: run the same command with --resume to go on")
        else:
            lines[1:1] = _add_views(part, problem, folder, draw=not arguments.no_plot)
        on_root(comm, lambda: print("\n".join(lines), flush=True))
    return status.CONVERGED if result.converged else status.NOT_CONVERGED


def _claim(arguments: argparse.Namespace, origin: dict[str, Any]) -> bool:
    """Take the output folder, and return whether a result there may be replaced."""
    folder = arguments.output
    earlier = read_record(folder / SUMMARY) if is_own(folder / SUMMARY) else {}
    has_checkpoint = (folder / CHECKPOINT).exists()
    # A checkpoint vouches for the problem. A full disk may have left a stopped run without one.
    was_stopped = earlier.get("status") == "interrupted" and all(
        earlier.get(key) == value for key, value in plain(origin).items()
    )
    resuming = arguments.resume and (has_checkpoint or was_stopped)
    unfinished = has_checkpoint and not earlier.get("converged")
    claim_output(arguments, PARAVIEW, resuming=resuming or unfinished)
    require_replaceable(folder / CHECKPOINT, "checkpoint")
    if unfinished and not (resuming or arguments.overwrite):
        raise InputError(
            f"{folder} holds an unfinished run: pass --resume to go on with it, "
            "or --overwrite to start afresh"
        )
    return resuming or arguments.overwrite


def _add_views(part: RankPart, problem: ProblemSpec, folder: Path, *, draw: bool) -> list[str]:
    """The picture and the pixels, which must not cost the result, and notes on them. Collective."""
    notes = []

    def picture() -> None:
        found = scenes(part)
        part.lead(lambda: _draw(found, part.summary, folder))

    def pixels() -> None:
        layout = on_root(
            MPI.COMM_WORLD, lambda: layout_of(problem, part.points.shape[1], draw=draw)
        )
        if isinstance(layout, str):
            notes.append(f"note: {layout}")
        elif layout is not None:
            values = layout.measure(part)
            part.lead(lambda: write_layout(layout, values, folder))

    with warnings.catch_warnings(action="ignore" if MPI.COMM_WORLD.rank else None):
        if draw:
            draw_safely(picture)
        draw_safely(pixels, PIXELS)
    return notes


def _draw(found: list[Scene], summary: dict[str, Any], folder: Path) -> None:
    from pdemedian.plots.mesh import draw_scenes  # only rank 0 loads Matplotlib

    draw_scenes(found, summary, folder / PICTURE)
