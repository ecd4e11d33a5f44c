"""A problem posed on a domain, carried over to the grid on that domain's bounding box.

In a convex domain shortest paths are straight and the median stays in the samples' hull, so the
box gives the same problem. In any other domain it would give another one.
"""

import itertools
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull

from pdemedian.domains.mesh_data import MeshData
from pdemedian.domains.simplices import measures
from pdemedian.domains.source import MeshSource
from pdemedian.grid.masses import GridSample, SimplexDensity
from pdemedian.problems.spec import ProblemSpec
from pdemedian.samples.files import warn_if_alone
from pdemedian.samples.kinds import MeshValues
from pdemedian.support.arrays import Floats, Mask
from pdemedian.support.errors import InputError, InputWarning

BOXES = ("square", "cube", "rectangle", "box")
_ROUND_SOLIDS = ("disk", "ball", "ellipse")
# The triangles on a curved solid may fold inwards between nodes that all lie on its hull.
_HULL_EXCESS = {2: 1e-6, 3: 0.02}
_DENT = 1e-6  # of the longest side


def check_for_a_grid(problem: ProblemSpec) -> None:
    """Refuse what a grid cannot solve, and warn of what it leaves out."""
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


def grid_domain(source: MeshSource) -> tuple[Floats, Callable[[Floats], Mask] | None]:
    """The `box` and `inside` for `grid_median`. Refuses a domain that is not flat and convex."""
    low, high = source.bounding_box()
    box = np.concatenate([low, high])
    if len(low) == 1:
        raise InputError("a grid is 2D or 3D: for samples on an interval use 'pdemedian line'")
    if source.shape in BOXES:
        return box, None
    if source.shape in _ROUND_SOLIDS:
        return box, source.contains
    mesh = source.build()
    if mesh.cells.shape[1] != len(low) + 1:
        raise _another_problem(mesh, "is a surface")
    measure = measures(mesh.points[mesh.cells]).sum()
    if not _is_convex(mesh, measure):
        raise _another_problem(mesh, "is not convex")
    return box, None if measure > (1 - 1e-9) * np.prod(high - low) else source.contains


def off_the_mesh(samples: Sequence[Any], mesh: MeshData | None) -> list[GridSample]:
    """The samples, with values on `mesh` turned into densities that carry their geometry."""
    return [
        simplex_density(mesh, sample) if mesh and isinstance(sample, MeshValues) else sample
        for sample in samples
    ]


def simplex_density(mesh: MeshData, field: MeshValues) -> SimplexDensity:
    values = field.values[:, None] if field.on_cells else field.values[mesh.cells]
    at_corners = np.broadcast_to(values, mesh.cells.shape)
    return SimplexDensity(mesh.points, mesh.cells, at_corners, field.name)


def _another_problem(mesh: MeshData, fault: str) -> InputError:
    return InputError(
        f"{mesh.name}: the domain {fault}, so a grid would solve another problem, in which mass "
        "takes short cuts: use 'pdemedian solve'"
    )


def _is_convex(mesh: MeshData, measure: float) -> bool:
    dimension = mesh.points.shape[1]
    sides = list(itertools.combinations(range(dimension + 1), dimension))
    facets = np.sort(mesh.cells, axis=1)[:, sides].reshape(-1, dimension)
    facets, uses = np.unique(facets, axis=0, return_counts=True)
    scale = np.ptp(mesh.points, axis=0).max()
    rim = (mesh.points[np.unique(facets[uses == 1])] - mesh.points[0]) / scale
    hull = ConvexHull(rim)
    if hull.volume * scale**dimension > (1 + _HULL_EXCESS[dimension]) * measure:
        return False
    # A slit has no volume, but its nodes lie deep inside the hull.
    others = np.delete(rim, hull.vertices, axis=0)
    normals, offsets = hull.equations[:, :-1], hull.equations[:, -1]
    return all(
        ((some @ normals.T + offsets).max(axis=1) > -_DENT).all()
        for some in np.array_split(others, 1 + len(others) // 1000)
    )
