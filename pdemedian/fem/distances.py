"""W1 between pairs of a problem's samples, on its mesh."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np

from pdemedian.fem.driver.distances.figures import distance_figures
from pdemedian.fem.driver.inputs import Inputs
from pdemedian.fem.driver.recovery import description
from pdemedian.fem.driver.settings import Settings, able_at_limit
from pdemedian.fem.loads.assembly import Loads
from pdemedian.fem.median import most_nodes
from pdemedian.fem.preparation import problem_inputs
from pdemedian.problems.spec import ProblemSpec
from pdemedian.results.step import Step
from pdemedian.support.machine.memory import memory_shared_by
from pdemedian.support.parallel import guarded, on_root

Pair = tuple[int, int]

# Between copies of one sample. No mesh could show that to a relative accuracy.
_NO_DISTANCE = {
    **dict.fromkeys(("distance", "lower_bound", "upper_bound"), 0.0),
    **{f"continuous_{name}": 0.0 for name in ("lower_bound", "upper_bound", "gap")},
    **dict.fromkeys(("guaranteed", "converged"), True),
    "why_not_guaranteed": [],
    "solver": "mesh",
}
_SETTINGS = ("tol", "element", "certify", "accuracy", "max_nodes")


def distance_settings(options: Mapping[str, Any]) -> Settings:
    return Settings(**{**options, "method": able_at_limit(options.get("method", "auto"))})


def mesh_distances(
    problem: ProblemSpec, pairs: Sequence[Pair], options: Mapping[str, Any], cost: Any,
    watch: Callable[[Step], bool], log: Callable[[str], object], comm: MPI.Intracomm,
) -> tuple[dict[Pair, dict[str, Any]], dict[str, Any]]:  # fmt: skip
    """The figures of each finished pair, and what a summary says of the run. Collective."""
    settings, source, names = distance_settings(options), problem.mesh, problem.names
    if settings.accuracy is not None and settings.max_nodes is None:
        settings = replace(settings, max_nodes=on_root(comm, lambda: most_nodes(problem)))
    # A mesh that the user chose may be too large for a part of the ranks.
    is_coarse = settings.accuracy and source.shape and source.size == source.usual_size
    groups = min(comm.size, len(pairs)) if is_coarse and not source.refine else 1
    found, told = {}, []

    def callback(step: Step) -> bool:
        told.append(watch(step))
        return told[-1]

    with guarded(comm) as stack, memory_shared_by(comm):
        group = MPI.Intracomm(comm.Split(comm.rank % groups))
        settings = replace(settings, callback=callback)
        stack.callback(group.Free)
        inputs = problem_inputs(group, problem, settings, cost=cost)
        for k in range(comm.rank % groups, len(pairs), groups):
            i, j = pairs[k]
            log(f"pair {k + 1} of {len(pairs)}: {names[i]} and {names[j]}")
            figures = _figures(inputs, [i, j], settings)
            is_stopped = any(group.allgather(any(told)))
            if figures["converged"] or not is_stopped:  # a first step's value must not pass for W1
                found[i, j] = figures
            if is_stopped:
                break
        for part in comm.allgather(found):
            found |= part
        about = description(inputs, settings)
    summary = {name: getattr(settings, name) for name in _SETTINGS}
    return found, summary | {key: about[key] for key in ("mass_outside", "dimension", "notes")}


def _figures(inputs: Inputs, pair: list[int], settings: Settings) -> dict[str, Any]:
    """Collective."""
    loads = inputs.loads
    first, second = moments = [loads.moments[k] for k in pair]
    if first.identity == second.identity:
        return _NO_DISTANCE
    two = Loads(np.ascontiguousarray(loads.nodal[:, pair]), moments, [loads.names[k] for k in pair])
    return distance_figures(replace(inputs, loads=two, weights=np.full(2, 0.5)), settings)
