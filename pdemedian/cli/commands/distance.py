"""`pdemedian distance`: the matrix of W1 between samples."""

import argparse
import itertools
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from pdemedian.cli import status
from pdemedian.cli.output import add_output_arguments, claim_output
from pdemedian.cli.problem import add_problem_arguments, problem_from_arguments
from pdemedian.cli.progress import Progress
from pdemedian.cli.report import describe_distances
from pdemedian.cli.supervisor import Supervisor
from pdemedian.domains.mesh_data import MeshData
from pdemedian.fem.driver.distances import distance_figures
from pdemedian.fem.driver.inputs import Inputs
from pdemedian.fem.driver.recovery import description
from pdemedian.fem.driver.run import guarded
from pdemedian.fem.driver.settings import CHOICES, DEFAULT_TOL, Settings, able_at_limit
from pdemedian.fem.loads.assembly import Loads
from pdemedian.fem.median import DEFAULT_ACCURACY, most_nodes
from pdemedian.fem.preparation import from_source, prepare_inputs
from pdemedian.plots.safely import draw_safely
from pdemedian.problems.spec import ProblemSpec
from pdemedian.results.formats.tables import write_csv
from pdemedian.results.names import DISTANCES, DISTANCES_CORNER, PICTURE
from pdemedian.results.saved import SavedResult, stamped, store
from pdemedian.samples.formulas.formula import Formula
from pdemedian.samples.kinds import Image, Points
from pdemedian.support.errors import InputError
from pdemedian.support.parallel import on_root, together

_PRECISION = ("tol", "element", "certify", "accuracy")
_OPTIONS = (*_PRECISION, "max_nodes", "method", "linear_solver", "max_iterations")
# Between copies of one sample. No mesh could show that to a relative accuracy.
_NO_DISTANCE = {
    **dict.fromkeys(("distance", "lower_bound", "upper_bound"), 0.0),
    **{f"continuous_{name}": 0.0 for name in ("lower_bound", "upper_bound", "gap")},
    **dict.fromkeys(("guaranteed", "converged"), True),
    "why_not_guaranteed": [],
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem_arguments(parser)
    parser.add_argument("--mesh", type=Path, help="a mesh or .geo file, or a shape such as disk")
    parser.add_argument("--size", type=float, metavar="H", help="of the cells of a shape or .geo")
    parser.add_argument("--refine", type=int, metavar="K", help="halve all edges K times")
    add_output_arguments(parser)
    group = parser.add_argument_group("solver (over the problem file's [solver])")
    group.add_argument(
        "--accuracy",
        type=float,
        help=f"refine until each distance is known to this share; default: {DEFAULT_ACCURACY:g}, "
        "unless a size, --tol, --element or --certify is given",
    )
    group.add_argument("--max-nodes", type=int, metavar="K", help="stop refining there")
    group.add_argument("--tol", type=float, help=f"relative gap on one mesh: {DEFAULT_TOL:g}")
    group.add_argument("--element", choices=CHOICES["element"])
    group.add_argument(
        "--certify", action="store_true", default=None, help="bracket the true distances"
    )
    group.add_argument("--method", choices=CHOICES["method"])
    group.add_argument("--linear-solver", choices=CHOICES["linear_solver"])
    group.add_argument("--max-iterations", type=int, metavar="K", help="in each solve")


def run(arguments: argparse.Namespace) -> int:
    comm, started = MPI.COMM_WORLD, time.perf_counter()
    progress = Progress(enabled=comm.rank == 0 and not arguments.quiet)
    # A job log gets a line for each pair, and not one for each level of each.
    supervisor = Supervisor(progress if sys.stderr.isatty() else Progress(enabled=False), None)
    with supervisor.listening(), guarded(comm):
        problem = on_root(comm, lambda: _problem(arguments))
        settings = Settings(**_options(arguments, problem), callback=supervisor)
        origin = on_root(comm, problem.origin)
        on_root(comm, lambda: claim_output(arguments, DISTANCES))
        if settings.accuracy is not None and settings.max_nodes is None:
            settings = replace(settings, max_nodes=on_root(comm, lambda: most_nodes(problem)))
        inputs, copies = _read(comm, problem, settings)

        names = problem.names
        pairs: list[dict[str, Any]] = []
        matrix = np.where(np.eye(len(names)), 0.0, np.nan)
        wanted = list(itertools.combinations(range(len(names)), 2))
        for i, j in wanted:
            progress.say(f"pair {len(pairs) + 1} of {len(wanted)}: {names[i]} and {names[j]}")
            figures = _NO_DISTANCE if (i, j) in copies else _figures(inputs, [i, j], settings)
            is_stopped = any(comm.allgather(supervisor.reason))
            if figures["converged"] or not is_stopped:  # a first step's value must not pass for W1
                pairs.append({"samples": [i, j], **figures})
                matrix[i, j] = matrix[j, i] = figures["distance"]
            if is_stopped:
                break
        progress.close()

        about = description(inputs, settings)
        summary = {
            "converged": sum(pair["converged"] for pair in pairs) == len(wanted),
            "pairs": pairs,
            **{name: getattr(settings, name) for name in (*_PRECISION, "max_nodes")},
            **{key: about[key] for key in ("mass_outside", "dimension", "ranks", "notes")},
            "seconds": time.perf_counter() - started,
            **origin,
        }
        with together(comm):
            if comm.rank == 0:
                _finish(stamped("distance", summary, {"distances": matrix}), arguments)
    return status.CONVERGED if summary["converged"] else status.NOT_CONVERGED


def _problem(arguments: argparse.Namespace) -> ProblemSpec:
    if arguments.weights is not None:
        raise InputError("--weights is for a median: distances do not depend on weights")
    problem = problem_from_arguments(arguments, mesh_file=arguments.mesh, size=arguments.size)
    if len(problem.names) < 2:
        raise InputError(
            "a distance needs at least two samples: if a file holds several, pass --stack"
        )
    return problem


def _options(arguments: argparse.Namespace, problem: ProblemSpec) -> dict[str, Any]:
    """The flags over the file's keys. Its p and ε belong to its median, and are left out."""
    options = {key: problem.solver[key] for key in _OPTIONS if key in problem.solver}
    options |= {key: flag for key in _OPTIONS if (flag := getattr(arguments, key)) is not None}
    has_size = problem.mesh.size != problem.mesh.usual_size
    if not (has_size or any(options.get(key) not in (None, False) for key in _PRECISION)):
        options["accuracy"] = DEFAULT_ACCURACY
    return options | {"method": able_at_limit(options.get("method", "auto"))}


def _read(
    comm: MPI.Intracomm, problem: ProblemSpec, settings: Settings
) -> tuple[Inputs, set[tuple[int, int]]]:
    """All samples, checked before any pair is solved, and the pairs of copies. Collective."""
    copies: set[tuple[int, int]] = set()

    def read(mesh: MeshData, dimension: int) -> list[Any]:
        found = problem.samples(mesh, dimension)
        pairs = itertools.combinations(range(len(found)), 2)
        copies.update((i, j) for i, j in pairs if _is_copy(found[i], found[j]))
        return [problem.read_cost(mesh, dimension), *found]

    mesh, (cost, *samples) = from_source(comm, problem.mesh, read, settings)
    return prepare_inputs(mesh, samples, None, settings, cost, problem.notes), comm.bcast(copies)


def _figures(inputs: Inputs, pair: list[int], settings: Settings) -> dict[str, Any]:
    """Collective."""
    loads = inputs.loads
    two = Loads(
        np.ascontiguousarray(loads.nodal[:, pair]),
        [loads.moments[k] for k in pair],
        [loads.names[k] for k in pair],
    )
    return distance_figures(replace(inputs, loads=two, weights=np.full(2, 0.5)), settings)


def _is_copy(first: object, second: object) -> bool:
    if isinstance(first, Image) and isinstance(second, Image):
        return first.box == second.box and np.array_equal(first.values, second.values)
    if type(first) is Points and type(second) is Points:
        places = np.array_equal(first.coordinates, second.coordinates)
        return places and np.array_equal(first.masses(), second.masses())
    return isinstance(first, Formula) and isinstance(second, Formula) and first.text == second.text


def _finish(result: SavedResult, arguments: argparse.Namespace) -> None:
    names, folder = result.summary["names"], arguments.output
    cells = np.where(np.isnan(result.distances), np.array(None), result.distances).tolist()
    rows = [[name, *row] for name, row in zip(names, cells, strict=True)]
    table = {DISTANCES: lambda path: write_csv(path, [DISTANCES_CORNER, *names], rows)}
    store(result, folder, overwrite=arguments.overwrite, extra_files=table)
    if not arguments.no_plot:
        draw_safely(lambda: _draw(result, folder))
    print(f"{describe_distances(result.summary)}\nsaved in {folder}", flush=True)


def _draw(result: SavedResult, folder: Path) -> None:
    from pdemedian.plots.distance import draw

    draw(result, folder / PICTURE)
