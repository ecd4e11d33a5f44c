"""Exact medians on the real line: section 4 of arXiv 2307.01765."""

import time
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pdemedian.reference.line.pointwise_median import pointwise_median
from pdemedian.reference.line.polylines import Polyline, area_between, summed, tidied
from pdemedian.results.saved import SavedResult, stamped
from pdemedian.samples.kinds import Points
from pdemedian.samples.line.histograms import Histogram
from pdemedian.samples.weights import normalised_weights
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError

SELECTIONS = ("vertical", "horizontal")


def line_median(
    samples: Sequence[Histogram | Points],
    weights: ArrayLike | None = None,
    *,
    selection: str = "vertical",
    theta: float = 0.5,
) -> SavedResult:
    """A Wasserstein median of measures on the line, and their W2 barycenter, exact to rounding.

    The vertical selection takes (1 − θ) times the lower median of the distribution functions plus
    θ times the upper one. The horizontal selection does so with the quantile functions. All have
    the same dispersion. The result's `points` and `cumulative` are the corners of the median's
    distribution function, which is linear between them; a repeated point is an atom.

    Not collective.

    Args:
        samples: each a `Histogram`, or `Points` with one coordinate.
        weights: the λ_i, of shape (N,); equal by default.
        selection: "vertical" or "horizontal".
        theta: θ, from 0 to 1.

    Returns:
        A `SavedResult` in the samples' unit of length. `points` and `cumulative` have shape (k,).

    Raises:
        InputError: if a sample is not on the line, or an option is out of range.

    Example:
        >>> bins = [pm.reference.Histogram([x, x + 1], [1]) for x in (0, 1, 5)]
        >>> pm.reference.line_median(bins).points.tolist()
        [1.0, 2.0]
    """
    began = time.perf_counter()
    weights = normalised_weights(weights, len(samples))
    if selection not in SELECTIONS:
        raise InputError(f"the selection is 'vertical' or 'horizontal', not {selection!r}")
    if not 0 <= theta <= 1:
        raise InputError(f"theta must lie between 0 and 1, not {theta!r}")
    lines = [_distribution(sample) for sample in samples]
    active = [line for line, weight in zip(lines, weights, strict=True) if weight > 0]
    median = _selected_median(active, weights[weights > 0], selection, theta)
    barycenter = _barycenter(active, weights[weights > 0])
    distances = np.array([area_between(line, median) for line in lines])
    dispersion = weights @ distances
    summary = {
        "converged": True,
        "method": "sorting",
        "selection": selection,
        "theta": theta,
        "dispersion": dispersion,
        "lower_bound": dispersion,
        "upper_bound": dispersion,
        "gap": 0.0,
        "distances": distances,
        "distance_to_barycenter": area_between(median, barycenter),
        "names": [sample.name for sample in samples],
        "seconds": time.perf_counter() - began,
    }
    fields = {
        "weights": weights,
        "points": median.x,
        "cumulative": median.y,
        "barycenter_points": barycenter.x,
        "barycenter_cumulative": barycenter.y,
        "sample_points": np.concatenate([line.x for line in lines]),
        "sample_cumulative": np.concatenate([line.y for line in lines]),
        "sample_offsets": np.cumsum([0, *(len(line.x) for line in lines)]),
    }
    return stamped("line", summary, fields)


def _distribution(sample: Histogram | Points) -> Polyline:
    if isinstance(sample, Histogram):
        return Polyline(sample.edges, _running_share(sample.masses))
    if not isinstance(sample, Points):
        raise InputError(f"a sample on the line is a Histogram or Points, not {type(sample)}")
    if sample.coordinates.shape[1] != 1:
        raise InputError(f"{sample.name}: points on the line have one coordinate each")
    places, which = np.unique(sample.coordinates[:, 0], return_inverse=True)
    shares = _running_share(np.bincount(which, sample.masses()))
    return Polyline(np.repeat(places, 2), np.repeat(shares, 2)[1:-1])


def _running_share(masses: Floats) -> Floats:
    sums = np.cumsum(np.append(0, masses))
    return sums / sums[-1]


def _selected_median(
    lines: list[Polyline], weights: Floats, selection: str, theta: float
) -> Polyline:
    if selection == "horizontal":
        quantiles = pointwise_median([line.swapped() for line in lines], weights, theta)
        return _trimmed(*quantiles.swapped())
    x, y = pointwise_median(lines, weights, theta)
    first, last = min(line.x[0] for line in lines), max(line.x[-1] for line in lines)
    return _trimmed(np.r_[first, x, last], np.r_[0, y, 1])


def _barycenter(lines: list[Polyline], weights: Floats) -> Polyline:
    """The measure whose quantile function is the weighted mean of the samples'."""
    terms = [Polyline(y, weight * x) for (x, y), weight in zip(lines, weights, strict=True)]
    return _trimmed(*summed(terms).swapped())


def _trimmed(x: Floats, y: Floats) -> Polyline:
    """The distribution function from its last 0 to its first 1."""
    x, y = tidied(x, np.clip(y, 0, 1))
    y[0] = 0
    first, last = np.searchsorted(y, 0, side="right") - 1, np.searchsorted(y, 1)
    return Polyline(x[first : last + 1], y[first : last + 1])
