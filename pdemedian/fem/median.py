"""A median of samples that span their own domain: no mesh to make."""

import math
import warnings
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from pdemedian.domains.mesh_data import MeshData
from pdemedian.domains.meshing.lattice import lattice_mesh
from pdemedian.fem.driver.run import Run
from pdemedian.fem.driver.settings import Settings, Step, Values
from pdemedian.fem.preparation import along_cost, mesh_and_samples, opened_cost, prepare_inputs
from pdemedian.fem.result import Result
from pdemedian.problems.spanning import problem_from_samples
from pdemedian.problems.spec import ProblemSpec
from pdemedian.results.brackets import bracket
from pdemedian.samples.files import warn_if_alone
from pdemedian.samples.maps.frames import charted_cost
from pdemedian.samples.placement import on_one_grid
from pdemedian.samples.types import Stack
from pdemedian.support.errors import InputError
from pdemedian.support.parallel import on_root

DEFAULT_ACCURACY = 1e-2
# By the dimension of the cells. A first call should end in minutes, and say what it lacks.
DEFAULT_MAX_NODES = {1: 100_000, 2: 100_000, 3: 20_000}

_MOST_BRICKS = {2: 64**2, 3: 12**3}
_MOST_STRETCH = 8.0  # of a pixel; thinner cells make the linear systems hard
_FINEST, _ROUNDING = 64, 1e-6  # parts of a brick that refinement may reach, and a share of one


def median(
    samples: Stack,
    weights: ArrayLike | None = None,
    accuracy: float = DEFAULT_ACCURACY,
    *,
    p: Values = math.inf,
    eps: Values | None = None,
    degree: int | None = None,
    median_accuracy: float | None = None,
    max_nodes: int | None = None,
    size: float | None = None,
    cost: Any = None,
    radius: float | None = None,
    callback: Callable[[Step], bool | None] | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    **reading: Any,
) -> Result:
    """Find a minimiser ν of Σ λ_i W1(ν_i, ν) for images, volumes or point clouds. Collective.

    The samples span their own domain, whose mesh is refined until the least dispersion is known to
    `accuracy`. Images on one grid of up to 64² pixels or 12³ voxels get a mesh that follows the
    pixels, and holds them exactly. For another domain use `solve`.

    Args:
        samples: the ν_i, each normalised to mass 1: a stack of shape (N, rows, columns) or
            (N, layers, rows, columns), or a list of arrays, `Image`, `Points` and file names.
            An `xarray.DataArray` keeps its coordinates, and may be the stack.
            An image with no box or pixel size has a longer side of 1. Those of rank 0 are used.
        weights: the λ_i, of shape (N,), normalised to sum 1; equal by default.
        accuracy: the relative width of the bracket of the true least dispersion.
        p, eps, degree, median_accuracy: as for `solve`. The last bounds the median itself.
        max_nodes: stop refining there; by default 100,000, or 20,000 for a solid.
        size: the length of the first mesh's edges, for more detail than `accuracy` needs.
        cost: of moving, as for `solve`.
        radius: of the sphere, for longitudes and latitudes.
        callback: as for `solve`.
        comm: the ranks that share the work.
        **reading: for arrays and files, the options of `read_samples`, such as `stack`,
            `variable`, `columns`, `clip_negative`, `pixel_size`, `no_data` and `bright`.

    Returns:
        A `Result`, whose `to_array(shape)` lays the median out like the samples.

    Raises:
        InputError: on every rank, if the input cannot be used or spans no domain.

    Warns:
        RuntimeWarning: if `accuracy` was not reached. The result's bracket still holds.

    Example:
        >>> result = pm.median(["disk.png", "ring.png", "bar.png"], accuracy=0.1)
        >>> result.converged, result.to_array((8, 8)).shape
        (True, (8, 8))

    References:
        Carlier, Chenchene and Eichinger, *Wasserstein medians: robustness, PDE characterization
        and numerics*, arXiv 2307.01765.
    """
    if accuracy is None:
        raise InputError("median refines to an accuracy: give one, or use solve with a mesh")
    options: dict[str, Any] = {"accuracy": accuracy, "callback": callback, "p": p, "eps": eps}
    options |= {"degree": degree, "median_accuracy": median_accuracy}
    Settings(**options, max_nodes=max_nodes)  # refuses them before anything is read or meshed
    problem = on_root(
        comm, lambda: problem_from_samples(samples, weights, size=size, radius=radius, **reading)
    )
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
    result = Result(Run(inputs, settings).solve(), origin)
    if not result.converged:
        ends = bracket(result.continuous_lower_bound, result.continuous_upper_bound)
        warnings.warn(
            f"the median did not converge ({result.summary['status']}): "
            f"the least dispersion lies in {ends}",
            RuntimeWarning,
            stacklevel=2,
        )
    return result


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
