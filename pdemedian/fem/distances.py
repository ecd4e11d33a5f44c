"""The matrix of W1 between samples."""

import itertools
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np

from pdemedian.fem.driver.distances.figures import distance_figures
from pdemedian.fem.driver.inputs import Inputs
from pdemedian.fem.driver.recovery import description
from pdemedian.fem.driver.settings import Settings, Step, able_at_limit
from pdemedian.fem.loads.assembly import Loads
from pdemedian.fem.median import DEFAULT_ACCURACY, most_nodes
from pdemedian.fem.preparation import problem_inputs
from pdemedian.problems.spanning import problem_from_samples
from pdemedian.problems.spec import ProblemSpec
from pdemedian.results.saved import SavedResult, stamped
from pdemedian.samples.types import Stack
from pdemedian.support.errors import InputError
from pdemedian.support.parallel import guarded, on_root

_PRECISION = ("tol", "element", "certify", "accuracy")
OPTIONS = (*_PRECISION, "max_nodes", "method", "linear_solver", "max_iterations")
# Between copies of one sample. No mesh could show that to a relative accuracy.
_NO_DISTANCE = {
    **dict.fromkeys(("distance", "lower_bound", "upper_bound"), 0.0),
    **{f"continuous_{name}": 0.0 for name in ("lower_bound", "upper_bound", "gap")},
    **dict.fromkeys(("guaranteed", "converged"), True),
    "why_not_guaranteed": [],
}


class _Default(float):
    """A value that the caller did not give, and that other options may therefore replace."""


_USUAL_ACCURACY = _Default(DEFAULT_ACCURACY)


def distances(
    samples: Stack | ProblemSpec,
    accuracy: float | None = _USUAL_ACCURACY,
    *,
    cost: Any = None,
    callback: Callable[[Step], bool | None] | None = None,
    log: Callable[[str], object] = lambda _: None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    **options: Any,
) -> SavedResult:
    """W1 between every two samples, with its bracket, as `pdemedian distance` does. Collective.

    All ranks work on one pair after another.

    Args:
        samples: N ≥ 2 of them, as for `median`; or a problem from `read_problem`, which brings its
            mesh, cost and options. Its weights, p and ε belong to its median, and are not used.
        accuracy: the relative width of each true distance's bracket. If it is left out, and a
            `size`, `tol`, `element` or `certify` is given here or in the problem, the mesh is
            not refined. Nor is it with None.
        cost: of moving, as for `solve`. It replaces a problem's.
        callback: as for `solve`. If it stops the run, the pairs that are left stay NaN.
        log: takes a line at the start of each pair, on every rank.
        comm: the ranks that share the work.
        **options: `tol`, `element`, `certify`, `max_nodes`, `method`, `linear_solver` and
            `max_iterations`, as for `solve`. Unless `samples` is a problem, also `size`, `radius`
            and the options of reading, as for `median`.

    Returns:
        On every rank a `SavedResult`. Its `distances`, of shape (N, N), are in the domain's unit
        of length. `summary["pairs"]` has each pair's `samples` (two indices), bounds, `converged`
        and `guaranteed`. Check `summary["converged"]`: a run that stops short raises nothing.

    Raises:
        InputError: on every rank, if the input cannot be used.

    Example:
        >>> clouds = [pm.Points([[0, 0]]), pm.Points([[3, 4]]), pm.Points([[3, 0]])]
        >>> pm.distances(clouds, accuracy=0.05).distances.round().tolist()
        [[0.0, 5.0, 3.0], [5.0, 0.0, 4.0], [3.0, 4.0, 0.0]]
    """
    started, is_stopped = time.perf_counter(), False
    solver = {key: options.pop(key) for key in OPTIONS if key in options}
    solver |= {} if accuracy is _USUAL_ACCURACY else {"accuracy": accuracy}
    if not isinstance(samples, ProblemSpec):
        problem = on_root(comm, partial(problem_from_samples, samples, None, **options))
    elif options:
        raise InputError(f"{min(options)} is no option for the distances of a problem")
    else:
        problem = samples

    def watch(step: Step) -> bool:
        nonlocal is_stopped
        is_stopped |= callback is not None and callback(step) is True
        return is_stopped

    with guarded(comm):
        settings = replace(distance_settings(problem, solver), callback=watch)
        if settings.accuracy is not None and settings.max_nodes is None:
            settings = replace(settings, max_nodes=on_root(comm, lambda: most_nodes(problem)))
        origin, names = on_root(comm, problem.origin), problem.names
        inputs = problem_inputs(comm, problem, settings, cost=cost)

        pairs: list[dict[str, Any]] = []
        matrix = np.where(np.eye(len(names)), 0.0, np.nan)
        wanted = list(itertools.combinations(range(len(names)), 2))
        for i, j in wanted:
            log(f"pair {len(pairs) + 1} of {len(wanted)}: {names[i]} and {names[j]}")
            figures = _figures(inputs, [i, j], settings)
            is_stopped = any(comm.allgather(is_stopped))
            if figures["converged"] or not is_stopped:  # a first step's value must not pass for W1
                pairs.append({"samples": [i, j], **figures})
                matrix[i, j] = matrix[j, i] = figures["distance"]
            if is_stopped:
                break
        about = description(inputs, settings)
        summary = {
            "converged": sum(pair["converged"] for pair in pairs) == len(wanted),
            "pairs": pairs,
            **{name: getattr(settings, name) for name in (*_PRECISION, "max_nodes")},
            **{key: about[key] for key in ("mass_outside", "dimension", "ranks", "notes")},
            "seconds": comm.bcast(time.perf_counter() - started),
            **origin,
        }
    return stamped("distance", summary, {"distances": matrix})


def distance_settings(problem: ProblemSpec, given: Mapping[str, Any]) -> Settings:
    """The options that are `given` over the problem's. Refuses what `distances` cannot do."""
    if len(problem.names) < 2:
        raise InputError(
            "a distance needs at least two samples: if a file holds several, pass --stack"
        )
    options = {key: problem.solver[key] for key in OPTIONS if key in problem.solver} | dict(given)
    has_size = problem.mesh.size != problem.mesh.usual_size
    if not (has_size or any(options.get(key) not in (None, False) for key in _PRECISION)):
        options.setdefault("accuracy", DEFAULT_ACCURACY)
    options["method"] = able_at_limit(options.get("method", "auto"))
    return Settings(**options)


def _figures(inputs: Inputs, pair: list[int], settings: Settings) -> dict[str, Any]:
    """Collective."""
    loads = inputs.loads
    first, second = moments = [loads.moments[k] for k in pair]
    if first.identity == second.identity:
        return _NO_DISTANCE
    two = Loads(np.ascontiguousarray(loads.nodal[:, pair]), moments, [loads.names[k] for k in pair])
    return distance_figures(replace(inputs, loads=two, weights=np.full(2, 0.5)), settings)
