"""A certified median on the lattice, as the summary and the fields of a result."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from pdemedian.grid.certified.bracket import Goal, Watch, checked_accuracy
from pdemedian.grid.certified.climb import Climb
from pdemedian.grid.certified.ladder import Ladder
from pdemedian.grid.certified.measures import measure_of, most_cells
from pdemedian.grid.certified.rung import ROUNDING
from pdemedian.grid.certified.sampling import Atoms, Pixels, are_copies, cell_means
from pdemedian.grid.posed import Posed
from pdemedian.grid.threads import Threads, usual_threads
from pdemedian.results.saved import SavedResult
from pdemedian.support.arrays import Floats
from pdemedian.support.coordinates import positive_number
from pdemedian.support.errors import Caveat, InputError
from pdemedian.support.machine.allowance import own_bytes


def certified_median(
    posed: Posed, accuracy: float, resolution: int | None, max_cells: int | None, watch: Watch
) -> SavedResult:
    """`grid_median` with an accuracy."""
    if not isinstance(posed.cost, Real | None):
        raise InputError("the certified lattice takes only a number as its cost: use the mesh")
    price = 1.0 if posed.cost is None else positive_number(float(posed.cost), "the cost")
    grid, named = posed.grid(resolution), list(zip(posed.samples, posed.names, strict=True))
    cells = most_cells(max_cells, len(grid.shape), len(named), own_bytes())
    goal = Goal(checked_accuracy(accuracy), cells, 1, watch)
    measures, outside = zip(*(measure_of(*one, grid, posed.inside) for one in named), strict=True)
    ladder = Ladder.under(measures, grid.box)
    if resolution is not None:
        goal = replace(goal, least_zoom=ladder.zoom_for(resolution))
    summary, fields = _solved(measures, posed.weights, ladder, goal, price)
    doubts = [str(note) for note in posed.notes if isinstance(note, Caveat)] + [
        f"{name}: the error of taking its means on pixels is only estimated"
        for name, one, weight in zip(posed.names, measures, posed.weights, strict=True)
        if one.doubt and weight > 0
    ]
    claims = {"certified": True, "guaranteed": not doubts, "why_not_guaranteed": doubts}
    return posed.result(summary | claims, fields, outside)


def _solved(
    measures: Sequence[Pixels | Atoms], weights: Floats, ladder: Ladder, goal: Goal, price: float
) -> tuple[dict[str, Any], dict[str, Floats]]:
    """`price` is the cost of moving a unit length."""
    began = time.perf_counter()
    first, *others = (one for one, weight in zip(measures, weights, strict=True) if weight > 0)
    is_own_median = all(are_copies(first, other) for other in others) and (
        isinstance(first, Pixels) and not first.doubt and first.grid.axes == ladder.pixels.axes
    )
    with Threads(usual_threads()) as threads:
        if is_own_median:  # no relative accuracy can be shown for 0, but it is known
            zoom = max(goal.least_zoom, 1)
            climb = Climb(ladder, measures, weights, replace(goal, accuracy=1), threads).run(zoom)
            climb.brackets[0].lower = climb.brackets[0].upper = 0.0
        else:
            climb = Climb(ladder, measures, weights, goal, threads).run()
        fields, distances = _fields(climb, measures, weights, threads)
    (bracket,) = climb.brackets
    fields["potentials"] *= price
    fields["history"] = np.array(bracket.history) * [1, price, price, 1]
    summary = bracket.figures(goal.accuracy, price) | {
        "method": "chambolle-pock",
        "dispersion": price * bracket.middle,
        "gap": bracket.gap,
        "distances": price * distances.mean(axis=1),
        "continuous_distances": price * distances,
        "weights": weights,
        "p": math.inf,
        "eps": 0.0,
        "accuracy": goal.accuracy,
        "max_cells": goal.most_cells,
        "iterations": bracket.steps,
        "seconds": time.perf_counter() - began,
    }
    return summary, fields


def _fields(
    climb: Climb, measures: Sequence[Pixels | Atoms], weights: Floats, threads: Threads
) -> tuple[dict[str, Floats], Floats]:
    """Also the bracket of W1 from the median to each sample, of shape (N, 2)."""
    assert climb.above and climb.below
    (grid, above), (coarser, below) = climb.above, climb.below
    slopes = np.maximum(below.slopes, below.slopes[weights > 0].max())
    gains = coarser.spacing.min() / np.where(slopes > 0, slopes, np.inf)
    potentials = cell_means(below.coefficients, coarser, grid, threads)
    spent = np.einsum("ik,k->i", potentials.reshape(len(measures), -1), above.median)
    potentials *= gains.reshape(-1, *[1] * len(grid.shape))

    doubts = np.array([one.doubt for one in measures]) + ROUNDING * grid.diameter
    lowers = np.maximum(gains * (below.earned - spent) - doubts, 0)
    uppers = above.costs + doubts
    volume = grid.spacing.prod()
    fields = {
        "box": grid.box,
        "weights": weights,
        "sample_masses": np.array([one.masses(grid, threads) for one in measures]),
        "density": above.median.reshape(grid.shape) / volume,
        "potentials": potentials,
        "flows": np.moveaxis(above.flows, 0, -1) * (grid.spacing.min() / volume),
    }
    return fields, np.column_stack([lowers, uppers])
