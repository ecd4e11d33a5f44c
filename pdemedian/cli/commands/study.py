"""`pdemedian study`: convergence in p, ε and the mesh size, or in the accuracy."""

import argparse
import re

from mpi4py import MPI

from pdemedian.cli import status
from pdemedian.cli.output import add_output_arguments
from pdemedian.cli.problem import add_problem_arguments, problem_from_arguments
from pdemedian.cli.progress import Progress
from pdemedian.cli.solver_options import add_solver_arguments, solver_options
from pdemedian.cli.supervisor import Supervisor
from pdemedian.samples.files import warn_if_alone
from pdemedian.studies.api import study
from pdemedian.studies.conduct import DEFAULT_STUDY_TOL
from pdemedian.studies.output import as_text
from pdemedian.support.errors import InputError
from pdemedian.support.parallel import on_root

_SWEEP = ("size", "eps_times_p", "path", "groups", "overwrite")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem_arguments(parser)
    add_output_arguments(parser)
    group = parser.add_argument_group("the sweep (every combination of --p, --eps and --size)")
    group.add_argument("--size", type=float, nargs="+", metavar="H", help="for a shape or a .geo")
    group.add_argument(
        "--accuracy", type=float, nargs="+", metavar="A", help="refine to each of these instead"
    )
    group.add_argument("--eps-times-p", type=float, metavar="C", help="set eps = C/p; default: 0.1")
    group.add_argument("--path", action="store_true", help="take the lists side by side instead")
    group.add_argument(
        "--reference", default="auto", help="exact, limit, finest, or the exact dispersion"
    )
    group.add_argument("--groups", type=int, default=1, metavar="G", help="split the ranks in G")
    group.add_argument("--task", metavar="K/N", help="solve share K of N; --resume then merges")
    add_solver_arguments(parser, DEFAULT_STUDY_TOL)


def run(arguments: argparse.Namespace) -> int:
    comm = MPI.COMM_WORLD
    progress = Progress(enabled=comm.rank == 0 and not arguments.quiet)
    supervisor = Supervisor(progress, arguments.walltime)
    with supervisor.listening():
        problem = on_root(comm, lambda: problem_from_arguments(arguments))
        warn_if_alone(problem.names)
        options = solver_options(arguments, supervisor)
        options |= {name: getattr(arguments, name) for name in _SWEEP}
        options |= {"reference": _reference(arguments.reference), "task": _task(arguments.task)}
        if arguments.eps_times_p is not None and arguments.eps is None:
            options["eps"] = None
        found = study(
            problem,
            **options,
            folder=arguments.output,
            draw=not arguments.no_plot,
            log=progress.say,
        )
    interrupted = any(comm.allgather(supervisor.reason)) and not found.converged
    if comm.rank == 0:
        if found.complete:
            print(as_text(found), f"saved in {arguments.output}", sep="\n")
        elif interrupted or arguments.task is None:
            print("NOT FINISHED, interrupted: run the same command with --resume to go on")
        else:
            print(f"task {arguments.task} is done: when all are, --resume with no --task merges")
    return status.CONVERGED if found.converged else status.NOT_CONVERGED


def _task(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (parts := re.fullmatch(r"([0-9]+)/([0-9]+)", text)):
        raise InputError(f"--task takes K/N, such as 2/8, not {text!r}")
    return int(parts[1]), int(parts[2])


def _reference(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text
