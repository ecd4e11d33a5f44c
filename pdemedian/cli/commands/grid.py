"""`pdemedian grid`: a median on a grid, certified or by Douglas–Rachford."""

import argparse
from contextlib import closing
from functools import partial

from pdemedian.cli import status
from pdemedian.cli.output import add_output_arguments, claim_output, deliver
from pdemedian.cli.problem import add_problem_arguments, problem_from_arguments
from pdemedian.cli.progress import Progress
from pdemedian.cli.report import describe_grid
from pdemedian.grid.median import grid_median
from pdemedian.grid.solver import MAX_ITERATIONS, TOL

_OPTIONS = ("resolution", "accuracy", "max_cells", "tol", "max_iterations", "step", "relaxation")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem_arguments(parser)
    add_output_arguments(parser)
    parser.add_argument(
        "--accuracy",
        type=float,
        help="refine until the true least dispersion is known to this share; without it, "
        "Douglas–Rachford solves on one grid",
    )
    parser.add_argument(
        "--max-cells", type=int, metavar="N", help="stop refining there; default: by the memory"
    )
    parser.add_argument(
        "--resolution",
        type=int,
        metavar="CELLS",
        help="along the longest side, and with --accuracy the least; default: the images' own, "
        "without --accuracy up to 256 in 2D and 48 in 3D",
    )
    parser.add_argument(
        "--tol", type=float, default=TOL, help=f"relative width of the bracket; default: {TOL:g}"
    )
    parser.add_argument(
        "--max-iterations",
        type=int,
        default=MAX_ITERATIONS,
        metavar="K",
        help=f"default: {MAX_ITERATIONS}",
    )
    parser.add_argument(
        "--step", type=float, metavar="TAU", help="run the paper's iteration with this fixed step"
    )
    parser.add_argument(
        "--relaxation",
        type=float,
        metavar="THETA",
        help="between 0 and 2; default: 1 with --step, else 1.8",
    )


def run(arguments: argparse.Namespace) -> int:
    problem = problem_from_arguments(arguments)
    claim_output(arguments, problem)
    options = {key: getattr(arguments, key) for key in _OPTIONS}
    with closing(Progress(enabled=not arguments.quiet)) as progress:
        show = partial(progress.update, "grid", tol=arguments.accuracy or arguments.tol)
        result = grid_median(problem, **options, callback=show)
    deliver(result, arguments, describe_grid(result.summary), {})
    return status.CONVERGED if result.converged else status.NOT_CONVERGED
