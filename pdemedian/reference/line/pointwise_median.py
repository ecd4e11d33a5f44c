"""The pointwise weighted median of polylines, with every corner found exactly."""

from collections.abc import Sequence

import numpy as np

from pdemedian.reference.line.polylines import Polyline, linear_pieces
from pdemedian.support.arrays import Floats, Ints

HALF_TOLERANCE = 1e-12  # weights this near to a half are a half, whatever their sum rounds to
_ROUNDING = 8 * np.finfo(float).eps


def pointwise_median(lines: Sequence[Polyline], weights: Floats, theta: float) -> Polyline:
    """(1 − θ) times the lower median plus θ times the upper one. No weight is zero."""
    xs, ys = [], []
    for knots, starts, ends in linear_pieces(lines):
        rises = ends - starts
        interval, place = _corners(starts, rises, weights)
        at_end = place == 1
        values = starts[interval] + place[:, None] * rises[interval]
        values[at_end] = ends[interval[at_end]]
        rows = np.arange(len(values))
        lower, upper = (values[rows, chosen] for chosen in _middle_columns(values, weights))
        x = knots[interval] + place * np.diff(knots)[interval]
        xs.append(np.where(at_end, knots[interval + 1], np.minimum(x, knots[interval + 1])))
        ys.append(upper if theta == 1 else lower + theta * (upper - lower))
    return Polyline(np.concatenate([[], *xs]), np.concatenate([[], *ys]))


def _middle_columns(values: Floats, weights: Floats) -> tuple[Ints, Ints]:
    """Which column holds the lower median of each row, and which the upper."""
    order = np.argsort(values, axis=1)
    below = np.cumsum(weights[order], axis=1)
    rows = np.arange(len(values))
    lower = np.argmax(below >= 0.5 - HALF_TOLERANCE, axis=1)
    upper = np.argmax(below > 0.5 + HALF_TOLERANCE, axis=1)
    return order[rows, lower], order[rows, upper]


def _corners(starts: Floats, rises: Floats, weights: Floats) -> tuple[Ints, Floats]:
    """Sorted pairs (interval, place in [0, 1]) between which both medians are linear.

    The lines that are the medians at the middle of a stretch stay so until another line crosses
    them. What remains on either side is searched in turn, so far fewer than N² crossings are met.
    """
    every = np.arange(len(starts))
    intervals, places = [every, every], [np.zeros(len(every)), np.ones(len(every))]
    noise = _ROUNDING * np.maximum(abs(starts), abs(starts + rises))
    interval = np.flatnonzero(rises.any(axis=1))
    low, high = np.zeros(len(interval)), np.ones(len(interval))
    while interval.size:
        middle, width = (low + high) / 2, (high - low)[:, None]
        slopes, rows = rises[interval], np.arange(len(interval))
        values = starts[interval] + middle[:, None] * slopes
        left, right = low, high
        for column in _middle_columns(values, weights):
            blur = noise[interval] + noise[interval, column, None]
            above = values - values[rows, column, None]
            closing = slopes[rows, column, None] - slopes
            above[abs(above) <= blur] = 0  # their order is unknown, so they cross here
            distinct = abs(closing) * width > 4 * blur
            offset = np.divide(above, closing, out=np.full_like(above, np.inf), where=distinct)
            left = np.maximum(left, middle + np.where(offset <= 0, offset, -np.inf).max(axis=1))
            right = np.minimum(right, middle + np.where(offset >= 0, offset, np.inf).min(axis=1))
        before, after = left > low + _ROUNDING, right < high - _ROUNDING
        interval = np.concatenate([interval[before], interval[after]])
        intervals.append(interval)
        places.append(np.concatenate([left[before], right[after]]))
        low = np.concatenate([low[before], right[after]])
        high = np.concatenate([left[before], high[after]])
    interval, place = np.concatenate(intervals), np.concatenate(places)
    order = np.lexsort((place, interval))
    return interval[order], place[order]
