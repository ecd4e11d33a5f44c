"""One problem by finite elements and on a grid, and each median judged by the other solver."""

import math
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from typing import Any

from mpi4py import MPI

import numpy as np

from pdemedian.domains.mesh_data import MeshData
from pdemedian.fem.api import mesh_distance, solve
from pdemedian.fem.preparation import mesh_and_samples
from pdemedian.grid.box import Grid
from pdemedian.grid.certified.median import certified_median
from pdemedian.grid.convex_domain import check_for_a_grid, grid_domain, off_the_mesh
from pdemedian.grid.median import grid_median
from pdemedian.grid.posed import Posed
from pdemedian.grid.solver import GridOptions
from pdemedian.problems.spec import ProblemSpec
from pdemedian.results.saved import SavedResult, stamped
from pdemedian.samples.kinds import Image
from pdemedian.studies.judge import GridJudge
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError, InputWarning
from pdemedian.support.parallel import guarded, on_root

TOL = 1e-4
AGREEMENT = 0.01
_RESOLUTIONS = {2: (32, 64, 128), 3: (12, 24)}
_COARSER = 2  # the certified elements then have about as many unknowns as Lagrange's
_LATTICE_CELLS = 16  # times those of the finest grid
_ENDS = ("continuous_lower_bound", "continuous_upper_bound")
_BRACKET = ("dispersion", "lower_bound", "upper_bound", "iterations", "seconds")

Level = dict[str, Any]


def compare(
    problem: ProblemSpec,
    resolutions: Sequence[int] | None = None,
    *,
    tol: float = TOL,
    agreement: float = AGREEMENT,
    degree: int = 1,
    log: Callable[[str], object] = lambda _: None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> SavedResult:
    """Solve one problem on a mesh and on a grid, as `pdemedian compare` does. Collective.

    Args:
        problem: from `read_problem`, on a flat and convex domain. Its [solver] is not used.
        resolutions: the numbers of cells along the longest side; by default 32, 64 and 128 in 2D,
            and 12 and 24 in 3D.
        tol: the relative gap of each solve.
        agreement: the relative difference that is allowed at the finest resolution.
        degree: of the solve that brackets the true dispersion, 1 or 2.
        log: takes a line of progress, on every rank.
        comm: the ranks that share the work on the mesh. Rank 0 solves on the grid.

    Returns:
        On every rank a `SavedResult`. Its summary says whether the two `agree`, and has their
        figures for each resolution in `levels`. They do not agree unless the `brackets_overlap`,
        the mesh's and that of the certified `lattice`. Its fields hold the finest two medians as
        densities, `grid_density` and `mesh_density_on_grid`, of shape (nx, ny) or (nx, ny, nz).

    Raises:
        InputError: on every rank, if a grid cannot solve this problem.

    Example:
        >>> found = pm.compare(pm.read_problem("problem.toml"), [12], tol=1e-2, agreement=0.2)
        >>> found.summary["agree"]
        True
    """
    check_for_a_grid(problem)
    GridOptions(tol)  # refuses it before anything is solved
    if not 0 < agreement < math.inf:
        raise InputError(f"the agreement must be positive and finite, not {agreement}")
    box = on_root(comm, lambda: grid_domain(problem.mesh)[0])
    resolutions = sorted(set(resolutions or _RESOLUTIONS[len(box) // 2]))
    Grid.with_resolution(box, resolutions[0])
    inputs, levels = on_root(comm, problem.input_hashes), []
    with guarded(comm):
        for resolution in resolutions:
            level, fields = _compared_at(resolution, problem, tol, degree, comm, log)
            levels.append(level)
        log("bracketing the true dispersion on the lattice")
        lattice = on_root(comm, lambda: _on_the_lattice(problem, resolutions[-1], agreement))
    for coarse, fine in pairwise(levels):  # by Richardson's rule, at first order
        change = abs(fine["grid_dispersion"] - coarse["grid_dispersion"]) / fine["scale"]
        fine["grid_error_estimate"] = change / (fine["resolution"] / coarse["resolution"] - 1)
    finest = levels[-1]
    differences = ("difference", "mesh_median_excess", "grid_median_excess", "grid_outside")
    disagreement = max(abs(finest[key]) for key in differences)
    converged, overlap = all(level["converged"] for level in levels), None
    if lattice is not None:
        overlap = all(_overlap(level, lattice, agreement) for level in levels)
    summary = {
        "converged": converged,
        "agree": converged and disagreement <= agreement and overlap is not False,
        "lattice": lattice,
        "brackets_overlap": overlap,
        "disagreement": disagreement,
        "agreement": agreement,
        "tol": tol,
        "ranks": comm.size,
        "levels": levels,
        "names": problem.names,
        "inputs": inputs,
    }
    return stamped("compare", summary, fields)


def _on_the_lattice(problem: ProblemSpec, resolution: int, agreement: float) -> Level | None:
    """A second bracket of the true dispersion, which holds whether or not it gets narrow."""
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # they have been given
        if (posed := Posed.by(problem)).cost is not None:
            return None
        most = _LATTICE_CELLS * posed.grid(resolution).size
        found = certified_median(
            posed, min(agreement, AGREEMENT), resolution, most, lambda *_: None
        )
    return {key: found.summary[key] for key in (*_ENDS, "guaranteed", "shape", "seconds")}


def _overlap(mesh: Level, lattice: Level, agreement: float) -> bool:
    """Two proofs must meet. An estimate may miss by the `agreement`."""
    lowers, uppers = ([one[end] for one in (mesh, lattice)] for end in _ENDS)
    allowed = 0 if mesh["guaranteed"] and lattice["guaranteed"] else agreement * mesh["scale"]
    return max(lowers) <= min(uppers) + allowed


def _compared_at(
    resolution: int,
    problem: ProblemSpec,
    tol: float,
    degree: int,
    comm: MPI.Intracomm,
    say: Callable[[str], object],
) -> tuple[Level, dict[str, Floats]]:
    source, weights, read = problem.mesh, problem.weights, problem.cost_and_samples

    @cache
    def whole_mesh(factor: int) -> MeshData:
        low, high = source.bounding_box()
        return source.build(factor * (high - low).max() / resolution if source.resizable else None)

    mesh, (cost, *samples) = mesh_and_samples(comm, lambda: whole_mesh(1), read)

    def on_the_grid() -> SavedResult:
        box, inside = grid_domain(source)
        own_cost, *own = off_the_mesh([cost, *samples], whole_mesh(1))
        return grid_median(
            own, weights, box=box, inside=inside, cost=own_cost, resolution=resolution, tol=tol
        )

    def certified_on(factor: int) -> SavedResult | None:
        own, (own_cost, *given) = mesh_and_samples(comm, lambda: whole_mesh(factor), read)
        return solve(
            own, given, weights, cost=own_cost, certify=True, degree=degree, tol=tol
        ).gather()

    # The grid comes first, since it may refuse the cost.
    say(f"resolution {resolution}: solving on the grid, and then on the mesh")
    on_grid = on_root(comm, on_the_grid)
    on_mesh = solve(mesh, samples, weights, cost=cost, tol=tol).gather()

    say(f"resolution {resolution}: bracketing the true dispersion")
    with warnings.catch_warnings():
        # Cells cut by a curved boundary stick out of the mesh; the samples have warned already.
        warnings.simplefilter("ignore", InputWarning)
        try:
            certified = certified_on(_COARSER)
        except InputError:  # a point near a curved boundary may lie outside the coarser mesh
            certified = certified_on(1)

        say(f"resolution {resolution}: measuring each median with the other solver")
        median = Image(np.flip(on_grid.density.T, axis=-2), tuple(on_grid.box), "grid median")
        distances = [
            (weight, mesh_distance(mesh, median, sample, cost=cost, tol=tol))
            for weight, sample in zip(weights, samples, strict=True)
            if weight > 0
        ]
    measured = sum(weight * found.upper_bound for weight, found in distances)
    level, fields = on_root(comm, lambda: _judged(on_grid, on_mesh, certified, measured))
    level["converged"] &= all(found.converged for _, found in distances)
    return {"resolution": resolution, **level}, fields


def _judged(
    on_grid: SavedResult,
    on_mesh: SavedResult | None,
    certified: SavedResult | None,
    grid_median_on_mesh: float,
) -> tuple[Level, dict[str, Floats]]:
    assert on_mesh is not None and certified is not None
    judge, grid, mesh, true = (
        GridJudge(on_grid),
        on_grid.summary,
        on_mesh.summary,
        certified.summary,
    )
    mesh_median = judge.median_of(on_mesh)
    measured, apart = judge.measure(mesh_median), judge.distance_to(mesh_median)
    # Medians are often not unique, but the flows from a given one are.
    rerouted = judge.measure(judge.median_of(certified))
    mesh_flows, grid_flows = judge.flows_of(certified), judge.centred(rerouted.certificate.flows)

    # No dispersion below the width of a cell is resolved, so none is a fair scale.
    scale = max(mesh["dispersion"], grid["dispersion"], judge.cell_price)
    lower, upper = (float(true[f"continuous_{end}_bound"]) for end in ("lower", "upper"))
    outside = max(grid["lower_bound"] - upper, 0) - max(lower - grid["upper_bound"], 0)
    converged = [summary["converged"] for summary in (grid, mesh, true)]
    level = {
        "nodes": mesh["nodes"],
        "converged": all([*converged, measured.converged, apart.converged, rerouted.converged]),
        **{f"mesh_{key}": mesh[key] for key in _BRACKET},
        **{f"grid_{key}": grid[key] for key in _BRACKET},
        "distance_between_medians": apart.certificate.upper,
        "mesh_median_on_grid": measured.certificate.upper,
        "grid_median_on_mesh": grid_median_on_mesh,
        "difference": (grid["dispersion"] - mesh["dispersion"]) / scale,
        "mesh_median_excess": (measured.certificate.upper - grid["dispersion"]) / scale,
        "grid_median_excess": (grid_median_on_mesh - mesh["dispersion"]) / scale,
        "scale": scale,
        **{f"certified_{key}": true[key] for key in ("nodes", "dispersion", "seconds")},
        "certified_median_excess": (rerouted.certificate.upper - grid["dispersion"]) / scale,
        "continuous_lower_bound": lower,
        "continuous_upper_bound": upper,
        "guaranteed": true["guaranteed"],
        "grid_outside": outside / scale,
        "grid_error_estimate": None,
        "flow_difference": judge.cost_of(mesh_flows - grid_flows) / scale,
    }
    fields = {
        "box": on_grid.box,
        "grid_density": on_grid.density,
        "mesh_density_on_grid": mesh_median.reshape(judge.grid.shape) / judge.grid.spacing.prod(),
        "flow_weights": judge.weights,
        "grid_flows": grid_flows,
        "mesh_flows_on_grid": mesh_flows,
    }
    return level, fields
