"""The matrix of W1 between samples, each pair by the solver that suits it."""

import itertools
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np

from pdemedian.choice.meshless import Meshless, watching
from pdemedian.grid.certified.bracket import Goal, checked_accuracy
from pdemedian.grid.certified.distances import Pair
from pdemedian.grid.certified.measures import most_cells
from pdemedian.grid.threads import Threads, usual_threads
from pdemedian.problems.spanning import problem_from_samples
from pdemedian.problems.spec import ProblemSpec
from pdemedian.results.saved import SavedResult, stamped
from pdemedian.results.step import Step
from pdemedian.samples.types import Stack
from pdemedian.support.errors import InputError
from pdemedian.support.machine.memory import available_bytes
from pdemedian.support.parallel import on_root, together
from pdemedian.support.text import shown

DEFAULT_ACCURACY = 1e-2
PLACES = ("auto", "grid", "mesh")
_PRECISION = ("tol", "element", "certify", "accuracy")
OPTIONS = (*_PRECISION, "max_nodes", "method", "linear_solver", "max_iterations")


class _Default(float):
    """A value that the caller did not give, and that other options may therefore replace."""


_USUAL_ACCURACY = _Default(DEFAULT_ACCURACY)


def distances(
    samples: Stack | ProblemSpec,
    accuracy: float | None = _USUAL_ACCURACY,
    *,
    on: str = "auto",
    cost: Any = None,
    callback: Callable[[Step], bool | None] | None = None,
    log: Callable[[str], object] = lambda _: None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    **options: Any,
) -> SavedResult:
    """W1 between every two samples, with its bracket, as `pdemedian distance` does. Collective.

    Images go to the lattice, small clouds to POT's exact solver, and all else to a mesh, as does a
    pair that the lattice cannot finish. Pixels are squares of mass for each of them. The pairs
    are spread over the ranks, except on a mesh that was asked for, which all ranks share.

    Args:
        samples: N ≥ 2 of them, as for `median`; or a problem from `read_problem`, which brings its
            mesh, cost and options. Its weights, p and ε belong to its median, and are not used.
        accuracy: the relative width of each true distance's bracket. If it is left out, and a
            `size`, `tol`, `element` or `certify` is given here or in the problem, the mesh is
            not refined. Nor is it with None.
        on: "grid" or "mesh" allows that solver alone.
        cost: of moving, as for `solve`. It replaces a problem's.
        callback: as for `solve`. If it stops the run, the pairs that are left stay NaN.
        log: takes a line of progress.
        comm: the ranks that share the work.
        **options: `tol`, `element`, `certify`, `max_nodes`, `method`, `linear_solver` and
            `max_iterations`, as for `solve`. Each asks for the mesh, except that with `on="grid"`
            `max_nodes` limits the cells. Unless `samples` is a problem, also `size`, which asks for
            it too, `radius`, and the options of reading, as for `median`.

    Returns:
        On every rank a `SavedResult`. Its `distances`, of shape (N, N), are in the domain's unit
        of length. `summary["pairs"]` has each pair's `samples` (two indices), `solver`, bounds,
        `converged` and `guaranteed`. Check `summary["converged"]`: a run that stops short raises
        nothing.

    Raises:
        InputError: on every rank, if the input cannot be used.

    Example:
        >>> clouds = [pm.Points([[0, 0]]), pm.Points([[3, 4]]), pm.Points([[3, 0]])]
        >>> pm.distances(clouds).distances.round(9).tolist()
        [[0.0, 5.0, 3.0], [5.0, 0.0, 4.0], [3.0, 4.0, 0.0]]
    """
    started = time.perf_counter()
    given = {key: options.pop(key) for key in OPTIONS if key in options}
    given |= {} if accuracy is _USUAL_ACCURACY else {"accuracy": accuracy}
    if not isinstance(samples, ProblemSpec):
        problem = on_root(comm, partial(problem_from_samples, samples, None, **options))
    elif options:
        raise InputError(f"{min(options)} is no option for the distances of a problem")
    else:
        problem = samples
    solver, on = checked_options(problem, given, on)
    origin, wanted = (
        on_root(comm, problem.origin),
        itertools.combinations(range(len(problem.names)), 2),
    )
    found: dict[Pair, dict[str, Any]] = {pair: {} for pair in wanted}
    is_stopped, about = False, {}

    def watch(step: Step) -> bool:
        nonlocal is_stopped
        is_stopped |= callback is not None and callback(step) is True
        return is_stopped

    if on != "mesh":
        about = _without_a_mesh(problem, found, on, solver, cost, watch, log, comm)
        is_stopped = any(comm.allgather(is_stopped))
    left = [pair for pair, figures in found.items() if not figures.get("converged")]
    if left and on != "grid" and not is_stopped:
        from pdemedian.fem.distances import mesh_distances

        better, about = mesh_distances(problem, left, solver, cost, watch, log, comm)
        for pair, figures in better.items():
            if figures["continuous_gap"] <= found[pair].get("continuous_gap", np.inf):
                found[pair] = figures
    pairs = {pair: figures for pair, figures in found.items() if figures}
    matrix = np.where(np.eye(len(problem.names)), 0.0, np.nan)
    for (i, j), figures in pairs.items():
        matrix[i, j] = matrix[j, i] = figures["distance"]
    summary = {
        "converged": all(figures.get("converged") for figures in found.values()),
        "pairs": [{"samples": list(pair), **figures} for pair, figures in pairs.items()],
        **about,
        "ranks": comm.size,
        "seconds": comm.bcast(time.perf_counter() - started),
        **origin,
    }
    return stamped("distance", summary, {"distances": matrix})


def checked_options(
    problem: ProblemSpec, given: Mapping[str, Any], on: str
) -> tuple[dict[str, Any], str]:
    """The options that are `given` over the problem's, and where they leave it to be solved."""
    if len(problem.names) < 2:
        raise InputError(
            "a distance needs at least two samples: if a file holds several, pass --stack"
        )
    if on not in PLACES:
        raise InputError(f"on must be one of {', '.join(PLACES)}, not {shown(on)}")
    options = {key: problem.solver[key] for key in OPTIONS if key in problem.solver} | dict(given)
    asked = [key for key, value in options.items() if value not in (None, False, "auto")]
    asked += ["size"] * (problem.mesh.size != problem.mesh.usual_size)
    if on == "grid" or not {*asked} & {*_PRECISION, "size"}:
        options.setdefault("accuracy", DEFAULT_ACCURACY)
    for_a_mesh = {*asked, *["refine"] * problem.mesh.refine} - {"accuracy"}
    if on == "grid" and (for_a_mesh := for_a_mesh - {"max_nodes"}):
        raise InputError(f"{min(for_a_mesh)} is for a mesh, and not for the grid")
    if on == "mesh" or (on == "auto" and (for_a_mesh or options.get("accuracy") is None)):
        from pdemedian.fem.distances import distance_settings

        distance_settings(options)
        return options, "mesh"
    return options | {"accuracy": checked_accuracy(options["accuracy"])}, on


def _without_a_mesh(
    problem: ProblemSpec, found: dict[Pair, dict[str, Any]], on: str, solver: Mapping[str, Any],
    cost: Any, watch: Callable[[Step], bool], log: Callable[[str], object], comm: MPI.Intracomm,
) -> dict[str, Any]:  # fmt: skip
    """Fill in `found` where that can be done, and return the summary's own keys. Collective."""
    meshless = on_root(comm, lambda: Meshless.of(problem, cost))
    pairs = [pair for pair in found if meshless.solver(pair, on) != "mesh"]
    if on == "grid" and len(pairs) < len(found):
        raise InputError(
            "the grid takes images and points within a box, and a cost that is a number: "
            "leave the choice of the solver open"
        )
    if not pairs:
        return {}
    accuracy, dimension = solver["accuracy"], problem.mesh.dimension
    cells = most_cells(solver.get("max_nodes"), dimension, 1, available_bytes(comm) / comm.size)
    log(f"{len(pairs)} of {len(found)} pair(s) need no mesh")
    goal = Goal(accuracy, cells, watch=watching(watch, accuracy))
    with together(comm), Threads(usual_threads(comm.size)) as threads:
        own = meshless.solve(pairs[comm.rank :: comm.size], on, goal, threads)
    for part in comm.allgather(own):
        found |= part
    unused = dict.fromkeys(("tol", "element"))
    return unused | {
        "certify": True,
        "accuracy": accuracy,
        "max_nodes": cells,
        "mass_outside": [0.0] * len(problem.names),
        "dimension": dimension,
        "notes": meshless.notes,
    }
