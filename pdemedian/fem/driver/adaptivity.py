"""Reaching an accuracy: how finely to solve each level, where to refine, and when to give up."""

import itertools
import math
import warnings

import dolfinx
import numpy as np

from pdemedian.fem.bounds.certificate import SMALLEST_SCALE
from pdemedian.fem.bounds.continuous import Bracket
from pdemedian.fem.driver.checkpoints import Place
from pdemedian.fem.driver.recovery import Level, Record
from pdemedian.fem.driver.settings import Settings
from pdemedian.fem.geometry.refinement import refine
from pdemedian.support.arrays import Floats, Mask
from pdemedian.support.memory import available_bytes
from pdemedian.support.ranks import Ranks

_SOLVER_SHARE = 0.08  # of the gap that a level is expected to have
_FIRST_GAP = 3e-2
_MOST_MARKED = 0.75  # of the gap
_LEAST_MARKED = 0.25
_GAIN = 0.65  # the share of a marked cell's indicator that refining it removes
_AIM = 0.9  # of the accuracy
_BYTES_PER_NODE_AND_SAMPLE = {1: 2e3, 2: 6e3, 3: 6e4}
_LEVELS_BEFORE_FORECAST = 3
_MOST_LEVELS = 40  # cells that are halved more often than this are lost in rounding
_HOPELESS = 3.0  # times the nodes that fit
_NODES_TO_TELL_APART = 20_000


class Adaptivity:
    """All methods are collective. `limit` says why `refined` gave no mesh."""

    def __init__(self, settings: Settings) -> None:
        assert settings.accuracy is not None
        self.accuracy, self._max_nodes = settings.accuracy, settings.max_nodes
        self.limit, self._most_nodes, self._has_warned = "", math.inf, False

    def tolerance(self, place: Place) -> float:
        gap = _FIRST_GAP
        if place.marks:
            last = min(float(place.levels[-1]["continuous_gap"]), 1.0)
            gap = last * (1 - _GAIN * self._share(last))
        # Where more nodes gained too little, the solver may have stopped early.
        letdowns = sum(
            float(fine["continuous_gap"])
            > float(coarse["continuous_gap"]) * _expected(coarse, fine)
            for coarse, fine in itertools.pairwise(
                place.levels[-len(place.marks) :] if place.marks else []
            )
        )
        return _SOLVER_SHARE * max(gap, self.accuracy) / 3 ** min(letdowns, 3)

    def verdict(self, level: Level, levels: list[Record]) -> str | None:
        """Why the run ends at this level, if it does."""
        geometry, bracket = level.inputs.geometry, level.bracket
        if bracket.gap <= self.accuracy:
            return "converged"
        if len(levels) >= _MOST_LEVELS:
            return f"the bracket has not closed in {_MOST_LEVELS} levels"
        if bracket.indicators is None:
            return level.status
        if (
            bracket.lower < SMALLEST_SCALE * self.accuracy
            and geometry.nodes.total > _NODES_TO_TELL_APART
        ):
            return "the samples cannot be told apart, so no relative accuracy can be shown"

        per_node = _BYTES_PER_NODE_AND_SAMPLE[geometry.dimension] * (len(level.inputs.weights) + 1)
        self._most_nodes = available_bytes(geometry.ranks.comm) / per_node
        self.limit = f"the memory holds only about {self._most_nodes:,.0f} nodes"
        if self._max_nodes is not None and self._max_nodes < self._most_nodes:
            self._most_nodes, self.limit = self._max_nodes, f"max_nodes is {self._max_nodes:,}"
        needed = self._needed_nodes(levels, geometry.dimension)
        self.limit += f", and accuracy {self.accuracy:g} needs about {float(f'{needed:.2g}'):,.0f}"
        if len(levels) < _LEVELS_BEFORE_FORECAST or needed <= self._most_nodes:
            return None
        if self._max_nodes is None and needed > _HOPELESS * self._most_nodes:
            return f"out of reach: {self.limit}"
        if not self._has_warned and geometry.ranks.comm.rank == 0:
            warnings.warn(f"probably out of reach: {self.limit}", RuntimeWarning, stacklevel=1)
        self._has_warned = True
        return None

    def refined(self, level: Level) -> tuple[Mask, dolfinx.mesh.Mesh | None]:
        """The marked cells and their refinement; fewer of them if that has too many nodes."""
        geometry, indicators = level.inputs.geometry, level.bracket.indicators
        assert indicators is not None
        share = self._share(level.bracket.gap)
        while True:
            marked = largest_share(geometry.ranks, indicators, share)
            mesh = refine(geometry, marked)
            if mesh.geometry.index_map().size_global <= self._most_nodes:
                return marked, mesh
            if (share := share / 2) < _LEAST_MARKED / 2:
                return marked, None

    def _share(self, gap: float) -> float:
        """Of the gap, to be marked: just what should reach the accuracy, if one level can."""
        enough = (1 - _AIM * self.accuracy / gap) / _GAIN
        return min(max(enough, _LEAST_MARKED), _MOST_MARKED)

    def _needed_nodes(self, levels: list[Record], dimension: int) -> float:
        """At second order, or at the faster rate of the last levels."""
        first, last = levels[-min(3, len(levels))], levels[-1]
        gaps, rate = [float(level["continuous_gap"]) for level in (first, last)], 2 / dimension
        if last["nodes"] > first["nodes"] and math.isfinite(gaps[0]):
            rate = max(rate, math.log(gaps[0] / gaps[1]) / math.log(last["nodes"] / first["nodes"]))
        return last["nodes"] * (gaps[1] / self.accuracy) ** (1 / rate)


def _expected(coarse: Record, fine: Record) -> float:
    """The ratio of gaps that even first order in 3D would give."""
    return (coarse["nodes"] / fine["nodes"]) ** (1 / 3)


def enough_below(bracket: Bracket, lower_bound: float, accuracy: float) -> float:
    """To what the `lower_bound` behind a `bracket` must rise, to close it to `accuracy`."""
    widest = 0.999 * accuracy * max(bracket.upper, SMALLEST_SCALE)
    return lower_bound + bracket.upper - bracket.lower - widest


def largest_share(ranks: Ranks, indicators: Floats, share: float) -> Mask:
    """The fewest cells that hold `share` of the sum (Dörfler's marking). Collective."""
    low, high, wanted = (
        0.0,
        ranks.max(indicators.max(initial=0.0)),
        share * ranks.sum(indicators.sum()),
    )
    for _ in range(40):
        middle = (low + high) / 2
        enough = ranks.sum(np.sum(indicators, where=indicators >= middle)) >= wanted
        low, high = (middle, high) if enough else (low, middle)
    return indicators >= (1 - 1e-6) * low  # rounding must not part cells that are alike
