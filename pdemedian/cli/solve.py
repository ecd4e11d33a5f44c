"""`pdemedian solve`: a median on a mesh."""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from pdemedian.cli import status
from pdemedian.cli.output import add_output_arguments
from pdemedian.cli.problem import add_problem_arguments, problem_from_arguments
from pdemedian.cli.progress import Progress
from pdemedian.cli.report import describe
from pdemedian.cli.solver_options import (
    add_solver_arguments,
    origin_of,
    solver_options,
    supervision_of,
)
from pdemedian.cli.supervisor import Supervisor
from pdemedian.fem.api import mesh_and_samples
from pdemedian.fem.driver.inputs import prepare_inputs
from pdemedian.fem.driver.run import Run, guarded
from pdemedian.fem.driver.settings import DEFAULT_TOL, Settings, make_schedule
from pdemedian.fem.result import store_mesh_result
from pdemedian.plots.safely import draw_safely
from pdemedian.results.folder import CHECKPOINT, SUMMARY, prepare_folder
from pdemedian.results.saved import PICTURE, SavedResult
from pdemedian.results.summary import read_record
from pdemedian.support.errors import InputError
from pdemedian.support.parallel import on_root, together


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem_arguments(parser)
    parser.add_argument("--size", type=float, metavar="H", help="of the cells of a shape or .geo")
    add_output_arguments(parser)
    add_solver_arguments(parser, DEFAULT_TOL)


def run(arguments: argparse.Namespace) -> int:
    comm, folder = MPI.COMM_WORLD, arguments.output
    progress = Progress(enabled=comm.rank == 0 and not arguments.quiet)
    supervisor = Supervisor(progress, arguments.walltime)
    with supervisor.listening(), guarded(comm) as stack:
        problem = on_root(
            comm,
            lambda: problem_from_arguments(
                arguments, mesh_file=arguments.mesh, size=arguments.size
            ),
        )
        assert problem.mesh is not None
        options = solver_options(arguments, problem.solver)
        schedule = make_schedule(options.pop("p", float("inf")), options.pop("eps", None))
        settings = Settings(**options)
        settings.check(schedule)
        on_root(comm, lambda: _prepare(arguments))
        origin = on_root(comm, lambda: origin_of(problem))

        mesh, samples = mesh_and_samples(comm, problem.mesh.build, problem.samples)
        inputs = prepare_inputs(mesh, samples, problem.weights, settings.length_scale)
        supervision = replace(supervision_of(arguments, supervisor), checkpoint=folder / CHECKPOINT)
        solve = Run(stack, inputs, schedule, settings, supervision)
        choice = solve.choice
        progress.say(f"method {choice.method} with {choice.linear_solver}: {choice.reason}")
        if solve.resumed:
            progress.say(f"going on from {supervision.checkpoint}")
        for _ in solve.stages():
            progress.close()
        result = solve.result()
        result.summary |= origin
        stack.close()  # frees the factorisation before the fields are gathered

        saved = result.gather()
        reason = max(comm.allgather(supervisor.reason))
        with together(comm):
            if saved is not None:
                _store(saved, folder, overwrite=arguments.overwrite or solve.resumed)
                _announce(saved, folder, reason, draw=not arguments.no_plot)
    return status.CONVERGED if result.converged else status.NOT_CONVERGED


def _prepare(arguments: argparse.Namespace) -> None:
    """A result may be replaced under --resume only if its checkpoint can vouch for the problem."""
    folder = arguments.output
    resuming = arguments.resume and (folder / CHECKPOINT).exists()
    if (folder / CHECKPOINT).exists() and not (resuming or arguments.overwrite):
        finished = (folder / SUMMARY).exists() and read_record(folder / SUMMARY).get("converged")
        if not finished:
            raise InputError(
                f"{folder} holds an unfinished run: pass --resume to go on with it, "
                "or --overwrite to start afresh"
            )
    prepare_folder(folder, overwrite=resuming or arguments.overwrite)


def _store(saved: SavedResult, folder: Path, *, overwrite: bool) -> None:
    try:
        store_mesh_result(saved, folder, overwrite=overwrite)
    except InputError as error:  # the disk filled up, or another job took the folder meanwhile
        rescue = Path(tempfile.mkdtemp(prefix="pdemedian-result-"))
        store_mesh_result(saved, rescue, overwrite=False)
        raise InputError(f"{error}. The result is saved in {rescue} instead") from None


def _announce(saved: SavedResult, folder: Path, stopped_by: str, *, draw: bool) -> None:
    lines = [describe(saved.summary), f"saved in {folder}"]
    if saved.summary["status"] == "interrupted":  # there may be no time left to draw
        lines.append(f"stopped by {stopped_by}: run the same command with --resume to go on")
    elif draw:
        draw_safely(lambda: _draw(saved, folder))
    print("\n".join(lines), flush=True)


def _draw(saved: SavedResult, folder: Path) -> None:
    from pdemedian.plots.mesh import draw

    draw(saved, folder / PICTURE)
