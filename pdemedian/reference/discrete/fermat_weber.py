"""The weighted geometric median: the Wasserstein median of Dirac masses."""

import numpy as np
from numpy.typing import ArrayLike

from pdemedian.reference.discrete.measures import DiscreteResult
from pdemedian.samples.weights import normalised_weights
from pdemedian.support.arrays import Floats
from pdemedian.support.coordinates import finite_array
from pdemedian.support.errors import InputError

_TOL = 1e-10
_MOST_STEPS = 500
_NEWTON_FRACTIONS = (1.0, 0.3, 0.05, 0.003)


def geometric_median(points: ArrayLike, weights: ArrayLike | None = None) -> DiscreteResult:
    """The x that minimises Σ λ_i |x − points_i|. Not collective.

    Args:
        points: of shape (N, d).
        weights: the λ_i, of shape (N,); equal by default.

    Returns:
        A `DiscreteResult`, with x as the one row of its `points`.

    Example:
        >>> pm.reference.geometric_median([[0, 0], [1, 0], [5, 0]]).points.round(6).tolist()
        [[1.0, 0.0]]
    """
    anchors = finite_array(points, "the points")
    if anchors.ndim != 2 or not anchors.size:
        raise InputError(f"the points must have shape (N, d), not {anchors.shape}")
    weights = normalised_weights(weights, len(anchors))
    x, upper, lower = geometric_medians(anchors[None, weights > 0], weights[weights > 0])
    converged = bool(upper[0] - lower[0] <= _TOL * upper[0])
    return DiscreteResult(x, np.ones(1), float(upper[0]), float(lower[0]), converged)


def geometric_medians(anchors: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """For each row of `anchors` (m, N, d): the median, its cost and a lower bound on the cost."""
    origin = anchors[:, weights.argmax()]
    offsets = anchors - origin[:, None]
    x = weights @ offsets
    upper, lower = np.zeros(len(x)), np.zeros(len(x))
    open_rows = np.arange(len(x))
    for _ in range(_MOST_STEPS):
        own = offsets[open_rows]
        x[open_rows] = _improved(x[open_rows], own, weights)
        upper[open_rows] = _cost(x[open_rows], own, weights)
        lower[open_rows] = np.maximum(lower[open_rows], _lower_bound(x[open_rows], own, weights))
        open_rows = open_rows[lower[open_rows] < (1 - _TOL) * upper[open_rows]]
        if not open_rows.size:
            break
    return x + origin, upper, lower


def _cost(x: Floats, anchors: Floats, weights: Floats) -> Floats:
    return np.linalg.norm(anchors - x[:, None], axis=2) @ weights


def _pulls(x: Floats, anchors: Floats, weights: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Distances and directions to the anchors, λ/distance, and the steepest descent direction."""
    towards = anchors - x[:, None]
    distances = np.linalg.norm(towards, axis=2)
    inverse = np.divide(1, distances, out=np.zeros_like(distances), where=distances > 0)
    directions = towards * inverse[..., None]
    force = weights @ directions
    # Anchors under x hold it back with any force up to their weight.
    held, size = (distances == 0) @ weights, np.linalg.norm(force, axis=1)
    left = np.divide(size - held, size, out=np.zeros_like(size), where=size > held)
    return distances, directions, weights * inverse, force * left[:, None]


def _lower_bound(x: Floats, anchors: Floats, weights: Floats) -> Floats:
    """By convexity, as the median lies in the hull of the anchors."""
    distances, _, _, force = _pulls(x, anchors, weights)
    return distances @ weights - np.einsum("mnd,md->mn", anchors - x[:, None], force).max(axis=1)


def _improved(x: Floats, anchors: Floats, weights: Floats) -> Floats:
    """The best of the nearest anchor, Newton steps and Weiszfeld's step, which always descends."""
    distances, directions, stiffness, force = _pulls(x, anchors, weights)
    total = stiffness.sum(axis=1)
    total[total == 0] = 1
    hessian = (1 + 1e-12) * total[:, None, None] * np.eye(x.shape[1])
    hessian -= np.einsum("mn,mnd,mne->mde", stiffness, directions, directions)
    newton = np.linalg.solve(hessian, force[..., None])[..., 0]
    rows = np.arange(len(x))
    nearest = anchors[rows, distances.argmin(axis=1)]
    trials = [nearest, *(x + part * newton for part in _NEWTON_FRACTIONS)]
    trials.append(x + force / total[:, None])
    costs = np.array([_cost(trial, anchors, weights) for trial in trials])
    # Near the median the costs differ by rounding only; then the earlier trial is the better.
    best = np.argmax(costs <= costs.min(axis=0) * (1 + 1e-15), axis=0)
    return np.array(trials)[best, rows]
