"""The median of small discrete samples as a linear program, solved by HiGHS."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, sparse

from pdemedian.reference.discrete.fermat_weber import geometric_medians
from pdemedian.reference.discrete.measures import DiscreteResult, discrete_problem
from pdemedian.samples.kinds import Image, Points
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError

_MOST_PAIRS = 500_000
_MOST_TUPLES = 200_000
_TOL = 1e-7


def linear_program_median(
    samples: Sequence[Points | Image],
    weights: ArrayLike | None = None,
    *,
    support: ArrayLike | None = None,
) -> DiscreteResult:
    """The best median among measures on `support` (n, d), with one transport plan per sample.

    The default support is every point and pixel centre of the samples. The bounds are for that
    support: a median that may use other points can do better.

    Not collective.

    Args:
        samples: each `Points`, or an `Image`, whose pixels become atoms at their centres.
        weights: the λ_i, of shape (N,); equal by default.
        support: the points that the median may use, of shape (n, d).

    Returns:
        A `DiscreteResult`, in the samples' unit of length.

    Raises:
        InputError: beyond 500,000 pairs of a point of the support and an atom.

    Example:
        >>> clouds = [pm.Points([[x, 0]]) for x in (0, 1, 5)]
        >>> round(pm.reference.linear_program_median(clouds).dispersion, 4)
        1.6667
    """
    problem = discrete_problem(samples, weights, support)
    if problem.pairs > _MOST_PAIRS:
        raise InputError(
            f"the linear program would have {problem.pairs:,} unknowns (points of the support "
            f"times atoms of all samples) and its limit is {_MOST_PAIRS:,}: use grid_median"
        )
    costs, size = problem.costs(), len(problem.support)
    counts = [len(sample.masses) for sample in problem.samples]
    arrivals = sparse.block_diag([sparse.kron(np.ones((1, size)), sparse.eye(k)) for k in counts])
    departures = sparse.block_diag([sparse.kron(sparse.eye(size), np.ones((1, k))) for k in counts])
    median = sparse.vstack([-sparse.eye(size)] * len(counts))
    prices = [weight * cost.ravel() for weight, cost in zip(problem.weights, costs, strict=True)]
    solution, duals = _solve(
        np.concatenate([*prices, np.zeros(size)]),
        sparse.bmat([[arrivals, None], [departures, median]]),
        np.concatenate([*(sample.masses for sample in problem.samples), np.zeros(median.shape[0])]),
    )
    parts = np.split(duals, np.cumsum(counts))[:-1]
    potentials = [part / weight for part, weight in zip(parts, problem.weights, strict=True)]
    result = problem.certified(solution[-size:], potentials, costs, converged=True)
    return _judged(result.points, result.masses, result.dispersion, result.lower_bound)


def multimarginal_median(
    samples: Sequence[Points | Image], weights: ArrayLike | None = None
) -> DiscreteResult:
    """The exact median in R^d, on no fixed support: section 5 of arXiv 2307.01765.

    One plan couples all samples. Each tuple of atoms costs as much as its geometric median does,
    and sends its mass there.

    Not collective.

    Args:
        samples: each `Points`, or an `Image`, whose pixels become atoms at their centres.
        weights: the λ_i, of shape (N,); equal by default.

    Returns:
        A `DiscreteResult`, in the samples' unit of length.

    Raises:
        InputError: beyond 200,000 tuples.

    Example:
        >>> clouds = [pm.Points([[x, 0]]) for x in (0, 1, 5)]
        >>> round(pm.reference.multimarginal_median(clouds).dispersion, 4)
        1.6667
    """
    problem = discrete_problem(samples, weights)
    counts = [len(sample.masses) for sample in problem.samples]
    size = math.prod(counts)
    if size > _MOST_TUPLES:
        raise InputError(
            f"the multi-marginal program would have about 10^{math.log10(size):.1f} unknowns (the "
            f"product of the numbers of atoms) and its limit is {_MOST_TUPLES:,}: use grid_median"
        )
    tuples = np.arange(size)
    picks = [tuples // math.prod(counts[i + 1 :]) % count for i, count in enumerate(counts)]
    anchors = [sample.points[pick] for sample, pick in zip(problem.samples, picks, strict=True)]
    medians, costs, least_costs = geometric_medians(np.stack(anchors, axis=1), problem.weights)
    marginals = sparse.vstack([sparse.coo_array((np.ones(size), (pick, tuples))) for pick in picks])
    masses = np.concatenate([sample.masses for sample in problem.samples])
    plan, duals = _solve(costs, marginals, masses)
    lower = max(duals @ masses + (least_costs - marginals.T @ duals).min(), 0.0)

    points, which = np.unique(medians[plan > 0], axis=0, return_inverse=True)
    found = discrete_problem(samples, weights, points)
    no_potentials = [np.zeros(count) for count in counts]
    median = np.bincount(which.ravel(), plan[plan > 0])
    measured = found.certified(median, no_potentials, found.costs(), converged=True)
    return _judged(points, measured.masses, measured.dispersion, float(lower))


def _solve(prices: Floats, matrix: Any, targets: Floats) -> tuple[Floats, Floats]:
    """The least `prices` · x over x ≥ 0 with `matrix` x = `targets`, and the multipliers."""
    # HiGHS's tolerances are absolute, so bring prices and masses near to 1.
    price, mass = prices.max() or 1.0, targets[targets > 0].mean()
    options = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
    answer = optimize.linprog(
        prices / price, A_eq=matrix, b_eq=targets / mass, options={**options, "presolve": False}
    )
    if not answer.success:
        raise RuntimeError(f"the linear program failed: {answer.message}")
    return answer.x * mass, answer.eqlin.marginals * price


def _judged(points: Floats, masses: Floats, upper: float, lower: float) -> DiscreteResult:
    floor = 1e-13 * np.ptp(points, axis=0).max()
    return DiscreteResult(points, masses, upper, lower, bool(upper - lower <= _TOL * upper + floor))
