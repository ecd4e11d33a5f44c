"""`pdemedian grid`: a median on a grid, by Douglas–Rachford."""

import argparse
import math
import warnings
from contextlib import closing

from pdemedian.cli import status
from pdemedian.cli.output import add_output_arguments, claim_output
from pdemedian.cli.problem import add_problem_arguments, problem_from_arguments
from pdemedian.cli.progress import Progress
from pdemedian.grid.convex_domain import grid_domain, off_the_mesh
from pdemedian.grid.median import grid_median
from pdemedian.grid.solver import MAX_ITERATIONS, TOL
from pdemedian.plots.safely import draw_safely
from pdemedian.problems.spec import ProblemSpec
from pdemedian.results.brackets import bracket
from pdemedian.results.names import PICTURE
from pdemedian.results.saved import stamped, store
from pdemedian.samples.files import warn_if_alone
from pdemedian.support.errors import InputError, InputWarning


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem_arguments(parser)
    add_output_arguments(parser)
    parser.add_argument(
        "--resolution",
        type=int,
        metavar="CELLS",
        help="along the longest side; default: the images' own, up to 256 in 2D and 48 in 3D",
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
    check_for_a_grid(problem)
    box, inside = grid_domain(problem.mesh)
    # A cost by field or groups lives on the mesh, which a mesh file has read already.
    needs_mesh, axes = problem.needs_mesh or (problem.cost and problem.mesh.file), len(box) // 2
    mesh = problem.mesh.build() if needs_mesh else None
    given = [problem.read_cost(mesh, axes), *problem.samples(mesh, axes)]
    cost, *samples = off_the_mesh(given, mesh)
    inputs = problem.input_hashes()
    claim_output(arguments)

    with closing(Progress(enabled=not arguments.quiet)) as progress:
        found = grid_median(
            samples,
            problem.weights,
            box=box,
            inside=inside,
            cost=cost,
            resolution=arguments.resolution,
            tol=arguments.tol,
            max_iterations=arguments.max_iterations,
            step=arguments.step,
            relaxation=arguments.relaxation,
            callback=lambda iteration, gap: progress.update("grid", iteration, gap, arguments.tol),
        )
    summary = {**found.summary, "names": problem.names, "inputs": inputs}
    summary["notes"] = [*problem.notes, *summary["notes"]]
    result = stamped("grid", summary, found.fields)
    store(result, arguments.output, overwrite=arguments.overwrite)
    print(
        f"{'converged' if summary['converged'] else 'NOT CONVERGED'} after "
        f"{summary['iterations']} iterations: the least dispersion on the "
        f"{' × '.join(map(str, summary['shape']))} grid lies in "
        f"{bracket(summary['lower_bound'], summary['upper_bound'])} (gap {summary['gap']:.1e})"
    )
    for note in summary["notes"]:
        print(f"note: {note}")
    if not arguments.no_plot:
        from pdemedian.plots.grid import draw

        draw_safely(lambda: draw(result, arguments.output / PICTURE))
    return status.CONVERGED if summary["converged"] else status.NOT_CONVERGED


def check_for_a_grid(problem: ProblemSpec) -> None:
    if problem.metric is not None:
        raise InputError(
            f"{problem.names[0]}: the grid has no true lengths for longitudes and latitudes, Web "
            "Mercator or sheared voxels: use 'pdemedian solve'"
        )
    warn_if_alone(problem.names)
    if problem.solver and problem.solver != {"p": math.inf}:
        warnings.warn(
            f"[solver] ({', '.join(problem.solver)}) is not used: this command solves the problem "
            "with p = inf and eps = 0, and takes its options from the command line",
            InputWarning,
            stacklevel=2,
        )
