"""The first mesh for samples that span their own domain, and the run on it."""

import math
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np

from pdemedian.domains.mesh_data import MeshData
from pdemedian.domains.meshing.lattice import lattice_mesh
from pdemedian.fem.driver.run import Run
from pdemedian.fem.driver.settings import Settings
from pdemedian.fem.preparation import along_cost, mesh_and_samples, opened_cost, prepare_inputs
from pdemedian.fem.result import Result
from pdemedian.problems.spec import ProblemSpec
from pdemedian.samples.files import warn_if_alone
from pdemedian.samples.maps.frames import charted_cost
from pdemedian.samples.placement import on_one_grid
from pdemedian.support.parallel import on_root

# By the dimension of the cells. A first call should end in minutes, and say what it lacks.
DEFAULT_MAX_NODES = {1: 100_000, 2: 100_000, 3: 20_000}

_MOST_BRICKS = {2: 64**2, 3: 12**3}
_MOST_STRETCH = 8.0  # of a pixel; thinner cells make the linear systems hard
_FINEST, _ROUNDING = 64, 1e-6  # parts of a brick that refinement may reach, and a share of one


def mesh_median(
    read: Callable[[], ProblemSpec], options: dict[str, Any], max_nodes: int | None,
    size: float | None, cost: Any, comm: MPI.Intracomm,
) -> Result:  # fmt: skip
    """`median` on a mesh, for the problem that rank 0 will `read`. Collective."""
    Settings(**options, max_nodes=max_nodes)  # refuses them before anything is read or meshed
    problem, accuracy = on_root(comm, read), options["accuracy"]
    warn_if_alone(problem.names)
    cost = charted_cost(opened_cost(comm, cost), problem.frame, problem.metric)
    most = max_nodes or most_nodes(problem)
    mesh, measures = mesh_and_samples(
        comm,
        lambda: (
            (size is None and (_on_pixels(problem, most, cost) or along_cost(problem.mesh, cost)))
            or problem.mesh.first(None, accuracy, most)
        ),
        problem.samples,
    )
    settings = Settings(**options, max_nodes=most)
    inputs = prepare_inputs(mesh, measures, problem.weights, settings, cost, problem.notes)
    origin = on_root(comm, problem.origin)
    if size is None:  # the shape's usual size is not the one that was used
        del origin["mesh"]["size"]
    return Result(Run(inputs, settings).solve(), origin)


def most_nodes(problem: ProblemSpec) -> int:
    return DEFAULT_MAX_NODES[problem.mesh.dimension]


def _on_pixels(problem: ProblemSpec, max_nodes: int, cost: Any) -> MeshData | None:
    """A small mesh that follows the pixels, or will once it is refined, if the samples have one."""
    images: list[Any] = problem.sources
    if not on_one_grid(images):
        return None
    box, shape = problem.mesh.parameters["box"], images[0].values.shape
    counts, most = np.array(shape[::-1]), min(_MOST_BRICKS[len(shape)], max_nodes)
    while math.prod(counts) > most and not np.any(counts % 2):
        counts //= 2
    sides = np.ptp(np.reshape(np.array(box), (2, -1)), axis=0) / counts
    if math.prod(counts) > most or sides.max() > _MOST_STRETCH * sides.min():
        return None
    mesh = lattice_mesh(np.array(box), counts.tolist())
    if other := along_cost(problem.mesh, cost):  # its pixels matter more
        places = (other.points - mesh.points[0]) / sides * _FINEST
        if np.abs(places - places.round()).max() > _ROUNDING:
            return None
    return mesh
