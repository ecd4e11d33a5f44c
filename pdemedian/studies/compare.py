"""One problem by finite elements and on a grid, and each median judged by the other solver."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from mpi4py import MPI

import numpy as np

from pdemedian.domains.mesh_data import MeshData
from pdemedian.domains.source import MeshSource
from pdemedian.fem.api import distance, solve
from pdemedian.fem.preparation import mesh_and_samples
from pdemedian.reference.convex_domain import grid_domain, off_the_mesh, simplex_density
from pdemedian.reference.differences import Differences
from pdemedian.reference.grid import Grid
from pdemedian.reference.grid_masses import Sampler
from pdemedian.reference.grid_solver import GridOptions, minimise
from pdemedian.reference.on_grid import grid_median
from pdemedian.results.saved import SavedResult, stamped
from pdemedian.samples.kinds import Image, MeshValues
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError, InputWarning
from pdemedian.support.parallel import on_root

TOL = 1e-4
AGREEMENT = 0.01
_RESOLUTIONS = {2: (32, 64, 128), 3: (12, 24)}
_DISTANCE_TOL = 1e-2  # W1 between the medians is reported, but no part of the agreement
_BRACKET = ("dispersion", "lower_bound", "upper_bound", "iterations", "seconds")

Level = dict[str, Any]


@dataclass(frozen=True)
class Comparison:
    """What to compare. `samples` reads the samples for a mesh, on rank 0."""

    source: MeshSource
    samples: Callable[[MeshData, int], list[Any]]
    weights: Floats
    resolutions: Sequence[int] | None = None
    tol: float = TOL
    agreement: float = AGREEMENT

    def levels(self) -> list[int]:
        """The resolutions, rising. Refuses what cannot be compared, before anything is solved."""
        GridOptions(self.tol)
        if not 0 < self.agreement < math.inf:
            raise InputError(f"the agreement must be positive and finite, not {self.agreement}")
        box, _ = grid_domain(self.source)
        resolutions = sorted(set(self.resolutions or _RESOLUTIONS[len(box) // 2]))
        Grid.with_resolution(box, resolutions[0])
        return resolutions


def compare(
    task: Comparison, comm: MPI.Intracomm, say: Callable[[str], object]
) -> SavedResult | None:
    """Collective. Rank 0 gets a row for each resolution, and the finest pair of medians."""
    levels: list[Level] = []
    for resolution in on_root(comm, task.levels):
        level, fields = _compared_at(resolution, task, comm, say)
        levels.append(level)
    if comm.rank:
        return None
    finest = levels[-1]
    differences = ("difference", "mesh_median_excess", "grid_median_excess")
    disagreement = max(abs(finest[key]) for key in differences)
    converged = all(level["converged"] for level in levels)
    summary = {
        "converged": converged,
        "agree": converged and disagreement <= task.agreement,
        "disagreement": disagreement,
        "agreement": task.agreement,
        "tol": task.tol,
        "ranks": comm.size,
        "levels": levels,
    }
    return stamped("compare", summary, fields)


def _compared_at(
    resolution: int, task: Comparison, comm: MPI.Intracomm, say: Callable[[str], object]
) -> tuple[Level, dict[str, Floats]]:
    @cache
    def whole_mesh() -> MeshData:
        low, high = task.source.bounding_box()
        return task.source.build((high - low).max() / resolution if task.source.resizable else None)

    say(f"resolution {resolution}: solving on the mesh")
    mesh, samples = mesh_and_samples(comm, whole_mesh, task.samples)
    on_mesh = solve(mesh, samples, task.weights, p=math.inf, eps=0.0, tol=task.tol).gather()

    def on_the_grid() -> tuple[Level, dict[str, Floats]]:
        assert on_mesh is not None
        return _grid_side(resolution, task, off_the_mesh(samples, whole_mesh()), on_mesh)

    say(f"resolution {resolution}: solving on the grid, and measuring the mesh's median there")
    level, fields = on_root(comm, on_the_grid)

    say(f"resolution {resolution}: measuring the grid's median on the mesh")
    median = Image(np.flip(fields["grid_density"].T, axis=-2), tuple(fields["box"]), "grid median")
    with warnings.catch_warnings():
        # Cells cut by a curved boundary stick out of the mesh; the samples have warned already.
        warnings.simplefilter("ignore", InputWarning)
        distances = [
            (weight, distance(mesh, median, sample, tol=task.tol))
            for weight, sample in zip(task.weights, samples, strict=True)
            if weight > 0
        ]
    level["grid_median_on_mesh"] = sum(weight * found.upper_bound for weight, found in distances)
    level["converged"] &= all(found.converged for _, found in distances)

    # No dispersion below the width of a cell is resolved, so none is a fair scale.
    cell = Grid.over(fields["box"], fields["grid_density"].shape).spacing.max()
    of_mesh, of_grid = level["mesh_dispersion"], level["grid_dispersion"]
    scale = max(of_mesh, of_grid, cell)
    level["difference"] = (of_grid - of_mesh) / scale
    level["mesh_median_excess"] = (level["mesh_median_on_grid"] - of_grid) / scale
    level["grid_median_excess"] = (level["grid_median_on_mesh"] - of_mesh) / scale
    return level, fields


def _grid_side(
    resolution: int, task: Comparison, samples: list[Any], on_mesh: SavedResult
) -> tuple[Level, dict[str, Floats]]:
    box, inside = grid_domain(task.source)
    on_grid = grid_median(
        samples, task.weights, box=box, inside=inside, resolution=resolution, tol=task.tol
    )
    grid = Grid.over(box, on_grid.density.shape)
    differences, active = Differences(grid.shape, grid.spacing), task.weights > 0
    density = simplex_density(
        MeshData(on_mesh.points, on_mesh.cells), MeshValues(on_mesh.density, on_cells=False)
    )
    mesh_median, _ = Sampler(grid).masses(density, "the mesh's median")
    masses = on_grid.sample_masses.reshape(len(samples), -1)[active]
    measured = minimise(
        differences, masses, task.weights[active], GridOptions(task.tol), fixed=mesh_median
    )
    own = on_grid.density.reshape(1, -1) / on_grid.density.sum()
    apart = minimise(differences, own, np.ones(1), GridOptions(_DISTANCE_TOL), fixed=mesh_median)
    solves = on_mesh.summary["converged"] and on_grid.summary["converged"]
    level = {
        "resolution": resolution,
        "nodes": len(on_mesh.points),
        "converged": solves and measured.converged and apart.converged,
        **{f"mesh_{key}": on_mesh.summary[key] for key in _BRACKET},
        **{f"grid_{key}": on_grid.summary[key] for key in _BRACKET},
        "distance_between_medians": apart.certificate.upper,
        "mesh_median_on_grid": measured.certificate.upper,
    }
    fields = {
        "box": box,
        "grid_density": on_grid.density,
        "mesh_density_on_grid": mesh_median.reshape(grid.shape) / grid.spacing.prod(),
    }
    return level, fields
