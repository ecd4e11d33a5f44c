"""The median on a grid, from samples to a result in the user's units."""

import os
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdemedian.grid.box import Grid
from pdemedian.grid.convex_domain import check_for_a_grid, grid_domain, off_the_mesh
from pdemedian.grid.costs import cell_costs
from pdemedian.grid.differences import Differences
from pdemedian.grid.masses import GridSample, Sampler
from pdemedian.grid.solver import MAX_ITERATIONS, TOL, GridOptions, minimise
from pdemedian.problems.spec import ProblemSpec
from pdemedian.results.saved import SavedResult, stamped
from pdemedian.samples.kinds import Image
from pdemedian.samples.maps.frames import notes_on_a_mesh
from pdemedian.samples.placement import image_box, placed_together
from pdemedian.samples.weights import normalised_weights
from pdemedian.support.arrays import Floats, Mask
from pdemedian.support.errors import InputError, InputWarning

_DEFAULT_RESOLUTION = {2: 256, 3: 48}
_NOTABLE_LOSS = 1e-6


def grid_median(
    samples: Sequence[GridSample] | ProblemSpec,
    weights: ArrayLike | None = None,
    *,
    box: ArrayLike | None = None,
    resolution: int | None = None,
    inside: Callable[[Floats], Mask] | None = None,
    cost: Any = None,
    tol: float = TOL,
    max_iterations: int = MAX_ITERATIONS,
    step: float | None = None,
    relaxation: float | None = None,
    callback: Callable[[int, float], object] | None = None,
) -> SavedResult:
    """Minimise Σ λ_i W1(ν_i, ν) on a 2D or 3D grid, by Douglas–Rachford on the flows.

    Not collective.

    Args:
        samples: each an `Image`, `Points` or a function from points (3, n) to n densities; or a
            problem from `read_problem`, which brings its weights, convex domain and cost.
        weights: the λ_i, of shape (N,); equal by default.
        box: (x0, y0, x1, y1) or (x0, y0, z0, x1, y1, z1). Images alone need none.
        resolution: the number of cells along the box's longest side.
        inside: a function of points that restricts the samples, not the flows, to a part of the
            box. So that part must be convex.
        cost: of moving a unit length: a positive number, a function of points or an `Image`, of
            which each cell takes the mean.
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
    origin: dict[str, Any] = {"notes": []}
    if isinstance(problem := samples, ProblemSpec):
        if any(given is not None for given in (weights, box, inside, cost)):
            raise InputError("a problem brings its own weights, domain and cost")
        check_for_a_grid(problem)
        box, inside = grid_domain(problem.mesh)
        # A cost by field or groups lives on the mesh, which a mesh file has read already.
        needs_mesh = problem.needs_mesh or (problem.cost and problem.mesh.file)
        mesh = problem.mesh.build() if needs_mesh else None
        cost, *samples = off_the_mesh(problem.cost_and_samples(mesh, len(box) // 2), mesh)
        origin = {"names": problem.names, "inputs": problem.input_hashes(), "notes": problem.notes}
        weights = problem.weights
    assert not isinstance(samples, ProblemSpec)
    weights = normalised_weights(weights, len(samples))
    options = GridOptions(tol, max_iterations, step, relaxation)
    notes = [*origin["notes"], *notes_on_a_mesh([*samples, cost])]
    if box is None:
        samples = placed_together(samples)
        box = image_box(samples)
    grid = _chosen_grid(samples, box, resolution)
    _refuse_too_large(grid, len(samples))
    names = [getattr(sample, "name", f"sample {i}") for i, sample in enumerate(samples, 1)]
    sampler = Sampler(grid, inside)
    placed = [sampler.masses(sample, name) for sample, name in zip(samples, names, strict=True)]
    masses, outside = np.array([cells for cells, _ in placed]), [share for _, share in placed]
    for name, share in zip(names, outside, strict=True):
        if share > _NOTABLE_LOSS:
            lost = f"{100 * share:.3g}% of the mass is outside the domain and is left out"
            warnings.warn(f"{name}: {lost}", InputWarning, stacklevel=2)
    differences = Differences(grid.shape, grid.spacing, cell_costs(cost, grid, inside))
    summary, fields = _solved(grid, differences, masses, weights, options, callback)
    if cost is not None:
        fields["cost"] = differences.typical_cost * differences.costs.reshape(grid.shape)
    summary |= {"names": names, "mass_outside": outside, **origin, "notes": notes}
    return stamped("grid", summary, fields)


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


def _chosen_grid(samples: Sequence[Any], box: ArrayLike, resolution: int | None) -> Grid:
    """By default a cell is as large as the finest pixel, up to a number that is quick to solve."""
    if resolution is not None:
        return Grid.with_resolution(box, resolution)
    outline = Grid.with_resolution(box, 2)
    dimension, sides = len(outline.shape), outline.high - outline.low
    if all(isinstance(one, Image) and one.values.ndim == dimension for one in samples):
        pixels = (Grid.over(one.box or box, one.by_axis().shape) for one in samples)
        own = np.rint([sides / grid.spacing for grid in pixels]).max(axis=0).clip(min=2)
        if own.max() <= _DEFAULT_RESOLUTION[dimension]:
            return Grid.over(box, tuple(int(count) for count in own))
    return Grid.with_resolution(box, _DEFAULT_RESOLUTION[dimension])


def _refuse_too_large(grid: Grid, count: int) -> None:
    needed = 8 * grid.size * (count + 1) * (7 * len(grid.shape) + 6)
    present = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if needed > present:
        raise InputError(
            f"{count} samples on a {' × '.join(map(str, grid.shape))} grid need about "
            f"{needed / 1e9:.3g} GB and this machine has {present / 1e9:.3g}: lower the resolution"
        )
