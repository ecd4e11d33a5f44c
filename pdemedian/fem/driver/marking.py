"""Choosing the cells to refine, from the indicators and a prediction of what refining gains."""

import numpy as np

from pdemedian.fem.driver import tuning
from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.geometry.refinement import Cuts
from pdemedian.support.arrays import Floats, Mask
from pdemedian.support.ranks import Ranks

_SEARCH_STEPS = 7  # of bisection, which find the share to a hundredth


def mark(
    cuts: Cuts, indicators: Floats, stride: float, room: float, order: int = 2
) -> tuple[Mask, float]:
    """The fewest cells whose refinement should divide the gap by `stride`, and by what it should.

    They are fewer if they would need over `room` new nodes. Collective.
    """
    geometry, ranks, urgency = (
        cuts.geometry,
        cuts.geometry.ranks,
        _smoothed(cuts.geometry, indicators),
    )
    width, low, high = ranks.sum(indicators.sum()), 0.0, 1 - (1 - tuning.MOST_MARKED) ** (order / 2)
    best, gain = indicators < 0, 1.0
    for _ in range(_SEARCH_STEPS if width > 0 else 0):
        marked = _largest_share(ranks, urgency, share := (low + high) / 2)
        added, children = cuts.outcome(marked)
        predicted = width / ranks.sum(
            indicators @ children ** (-order * tuning.RATE / geometry.dimension)
        )
        if added <= room and (predicted >= stride or gain < stride):
            best, gain = marked, predicted
        low, high = (share, high) if added <= room and predicted < stride else (low, share)
    return best, gain


def _smoothed(geometry: Geometry, indicators: Floats) -> Floats:
    """Blended with their neighbours', since a ragged border needs many poorly shaped cells."""
    corners = geometry.corners
    shares = np.repeat(indicators / corners.shape[1], corners.shape[1])
    at_nodes = geometry.nodes.scatter(corners, shares) / geometry.masses
    return indicators + at_nodes[corners].mean(axis=1) * geometry.volumes


def _largest_share(ranks: Ranks, values: Floats, share: float) -> Mask:
    """The fewest cells that hold `share` of the sum (Dörfler's marking)."""
    rising = np.sort(values)
    sums_from = np.append(np.cumsum(rising[::-1])[::-1], 0.0)
    low, high, wanted = 0.0, ranks.max(values.max(initial=0.0)), share * ranks.sum(sums_from[0])
    for _ in range(8):
        trials = np.linspace(low, high, 65)
        enough = int((ranks.sum(sums_from[np.searchsorted(rising, trials)]) >= wanted).sum())
        low, high = trials[max(enough - 1, 0)], trials[min(enough, 64)]
    return values >= (1 - 1e-6) * low  # rounding must not part cells that are alike
