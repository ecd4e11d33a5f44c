"""The median on a grid, from samples to a result in the user's units."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdemedian.grid.box import Grid
from pdemedian.grid.certified.median import certified_median
from pdemedian.grid.costs import cell_costs
from pdemedian.grid.differences import Differences
from pdemedian.grid.masses import GridSample, Sampler
from pdemedian.grid.posed import Posed, refuse_too_large
from pdemedian.grid.solver import MAX_ITERATIONS, TOL, GridOptions, minimise
from pdemedian.problems.spec import ProblemSpec
from pdemedian.results.saved import SavedResult
from pdemedian.support.arrays import Floats, Mask
from pdemedian.support.errors import InputError


def grid_median(
    samples: Sequence[GridSample] | ProblemSpec,
    weights: ArrayLike | None = None,
    *,
    box: ArrayLike | None = None,
    resolution: int | None = None,
    inside: Callable[[Floats], Mask] | None = None,
    cost: Any = None,
    accuracy: float | None = None,
    max_cells: int | None = None,
    tol: float = TOL,
    max_iterations: int = MAX_ITERATIONS,
    step: float | None = None,
    relaxation: float | None = None,
    callback: Callable[[int, float], object] | None = None,
) -> SavedResult:
    """Minimise Σ λ_i W1(ν_i, ν) on a 2D or 3D grid. Not collective.

    With an `accuracy`, lattices are refined until the true least dispersion is bracketed. Without
    one, Douglas–Rachford solves on one grid, and its bounds hold for that grid alone.

    Args:
        samples: each an `Image`, `Points` or a function from points (3, n) to n densities; or a
            problem from `read_problem`, which brings its weights, convex domain and cost.
        weights: the λ_i, of shape (N,); equal by default.
        box: (x0, y0, x1, y1) or (x0, y0, z0, x1, y1, z1). Images alone need none.
        resolution: the number of cells along the box's longest side. With an `accuracy` it is the
            least number, and by default that of the images.
        inside: a function of points that restricts the samples, not the flows, to a part of the
            box. So that part must be convex.
        cost: of moving a unit length: a positive number, a function of points or an `Image`, of
            which each cell takes the mean. An `accuracy` allows only a number.
        accuracy: the relative width of the bracket of the true least dispersion. The arguments
            from `tol` to `relaxation` are then not allowed.
        max_cells: refinement stops there, not converged; by default at what memory allows, up
            to 2²⁶/N.
        tol: the relative width of the bracket of the grid problem's optimum at which to stop.
        max_iterations: it stops there too, not converged.
        step: a fixed τ, to run Algorithm 1 of arXiv 2307.01765 as it stands.
        relaxation: between 0 and 2; by default 1 with `step`, and otherwise 1.8.
        callback: takes the iteration and the gap, to report progress.

    Returns:
        A `SavedResult` in the box's unit, whose `density` has shape (nx, ny) or (nx, ny, nz).
        Check `summary["converged"]`.

    Raises:
        InputError: if the input cannot be used, or the grid would not fit into memory.

    Example:
        >>> images = [pm.read_image(f"{name}.png") for name in ("disk", "ring", "bar")]
        >>> pm.reference.grid_median(images, resolution=16).density.shape
        (16, 16)
    """
    if not isinstance(samples, ProblemSpec):
        posed = Posed.of(samples, weights, box, inside, cost)
    elif any(given is not None for given in (weights, box, inside, cost)):
        raise InputError("a problem brings its own weights, domain and cost")
    else:
        posed = Posed.by(samples)
    options = GridOptions(tol, max_iterations, step, relaxation)
    if accuracy is not None:
        if given := [
            key for key, usual in vars(GridOptions()).items() if vars(options)[key] != usual
        ]:
            raise InputError(f"{given[0]} is for Douglas–Rachford, which takes no accuracy")

        def watch(steps: int, gap: float, _: object) -> None:
            if callback:
                callback(steps, gap)

        return certified_median(posed, accuracy, resolution, max_cells, watch)
    if max_cells is not None:
        raise InputError("max_cells limits the refinement for an accuracy: give one")
    refuse_too_large(grid := posed.grid(resolution), len(posed.samples))
    masses, outside = zip(
        *map(Sampler(grid, posed.inside).masses, posed.samples, posed.names), strict=True
    )
    differences = Differences(grid.shape, grid.spacing, cell_costs(posed.cost, grid, posed.inside))
    summary, fields = _solved(grid, differences, np.array(masses), posed.weights, options, callback)
    if posed.cost is not None:
        fields["cost"] = differences.typical_cost * differences.costs.reshape(grid.shape)
    return posed.result(summary, fields, outside)


def _solved(
    grid: Grid,
    differences: Differences,
    masses: Floats,
    weights: Floats,
    options: GridOptions,
    callback: Callable[[int, float], object] | None,
) -> tuple[dict[str, object], dict[str, Floats]]:
    began = time.perf_counter()
    active = weights > 0
    run = minimise(differences, masses[active], weights[active], options, callback=callback)
    best, converged = run.certificate, run.converged
    distances, potentials = np.empty(len(masses)), np.empty_like(masses)
    flows = np.empty((len(masses), *differences.slopes.shape))
    distances[active], flows[active] = best.distances, best.flows
    potentials[active] = best.potentials
    # A sample of no weight has no say in the median, and gets its distance from it afterwards.
    for i in np.flatnonzero(~active):
        own = GridOptions(options.tol, options.max_iterations)
        alone = minimise(differences, masses[[i]], np.ones(1), own, fixed=best.median)
        found, converged = alone.certificate, converged and alone.converged
        distances[i], potentials[i], flows[i] = found.upper, found.potentials[0], found.flows[0]

    summary = {
        "converged": converged,
        "method": "douglas-rachford",
        "dispersion": best.upper,
        "lower_bound": min(best.lower, best.upper),
        "upper_bound": best.upper,
        "gap": best.gap,
        "distances": distances,
        "p": np.inf,
        "eps": 0.0,
        "tol": options.tol,
        "step": options.step,
        "relaxation": options.relaxation,
        "iterations": int(run.history[-1, 0]),
        "residual": run.history[-1, 3],
        "shape": grid.shape,
        "seconds": time.perf_counter() - began,
    }
    volume = grid.spacing.prod()
    flows *= differences.unit / volume
    fields = {
        "box": grid.box,
        "weights": weights,
        "sample_masses": masses.reshape(-1, *grid.shape),
        "density": best.median.reshape(grid.shape) / volume,
        "potentials": differences.price * potentials.reshape(-1, *grid.shape),
        "flows": flows.transpose(0, 2, 1).reshape(len(masses), *grid.shape, -1),
        "history": run.history,
    }
    return summary, fields
