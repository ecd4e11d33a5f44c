"""`pdemedian distance`: the matrix of W1 between samples."""

import argparse
import sys

from mpi4py import MPI

import numpy as np

from pdemedian.choice.distances import DEFAULT_ACCURACY, OPTIONS, PLACES, checked_options, distances
from pdemedian.cli import status
from pdemedian.cli.output import add_output_arguments, claim_output, deliver
from pdemedian.cli.problem import add_problem_arguments, problem_from_arguments
from pdemedian.cli.progress import Progress
from pdemedian.cli.report import describe_distances
from pdemedian.cli.solver_options import add_common_arguments
from pdemedian.cli.supervisor import Supervisor
from pdemedian.fem.api import DEFAULT_TOL
from pdemedian.results.names import DISTANCES, DISTANCES_CORNER
from pdemedian.results.saved import SavedResult
from pdemedian.support.errors import InputError
from pdemedian.support.parallel import guarded, on_root


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem_arguments(parser)
    parser.add_argument("--size", type=float, metavar="H", help="of the cells of a shape or .geo")
    parser.add_argument(
        "--on",
        choices=PLACES,
        default="auto",
        help="default: images on the grid, small clouds by POT, and all else on a mesh",
    )
    add_output_arguments(parser)
    add_common_arguments(parser, DEFAULT_TOL).add_argument(
        "--accuracy",
        type=float,
        help=f"refine until each distance is known to this share; default: {DEFAULT_ACCURACY:g}, "
        "unless a size, --tol, --element or --certify is given",
    )


def run(arguments: argparse.Namespace) -> int:
    if arguments.weights is not None:
        raise InputError("--weights is for a median: distances do not depend on weights")
    comm = MPI.COMM_WORLD
    progress = Progress(enabled=comm.rank == 0 and not arguments.quiet)
    # A job log gets a line for each pair, and not one for each level of each.
    supervisor = Supervisor(progress if sys.stderr.isatty() else Progress(enabled=False), None)
    flags = {key: flag for key in OPTIONS if (flag := getattr(arguments, key)) is not None}
    with supervisor.listening(), guarded(comm):
        problem = on_root(comm, lambda: problem_from_arguments(arguments, size=arguments.size))
        checked_options(problem, flags, arguments.on)  # refuses them before the folder is taken
        on_root(comm, lambda: claim_output(arguments, problem, DISTANCES))
        result = distances(problem, **flags, on=arguments.on, callback=supervisor, log=progress.say)
        progress.close()
        on_root(comm, lambda: _finish(result, arguments))
    return status.CONVERGED if result.summary["converged"] else status.NOT_CONVERGED


def _finish(result: SavedResult, arguments: argparse.Namespace) -> None:
    names = result.summary["names"]
    cells = np.where(np.isnan(result.distances), np.array(None), result.distances).tolist()
    rows = [[name, *row] for name, row in zip(names, cells, strict=True)]
    report = f"{describe_distances(result.summary)}\nsaved in {arguments.output}"
    deliver(result, arguments, report, {DISTANCES: ([DISTANCES_CORNER, *names], rows)})
