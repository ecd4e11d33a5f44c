"""Reaching an accuracy: how finely to solve each level, how far to refine, and when to give up."""

import itertools
import math
import time
import warnings
from dataclasses import replace

import numpy as np

from pdemedian.fem.bounds.continuous import Bracket
from pdemedian.fem.driver import tuning
from pdemedian.fem.driver.checkpoints import Place
from pdemedian.fem.driver.claims import wanted_gap
from pdemedian.fem.driver.marking import mark
from pdemedian.fem.driver.recovery import Level, Record
from pdemedian.fem.driver.settings import Settings
from pdemedian.fem.geometry.refinement import Cuts
from pdemedian.support.machine.memory import available_bytes

_BYTES_PER_NODE_AND_SAMPLE = {1: 2e3, 2: 6e3, 3: 6e4}
_SECOND_DEGREE = {1: 3, 2: 10, 3: 8}  # times that memory, with its factorisations
# When to give up. They change no run that can reach its accuracy.
_LEVELS_BEFORE_FORECAST = 3
_MOST_LEVELS = 40  # cells that are halved more often than this are lost in rounding
_HOPELESS = 3.0  # times the nodes that fit
_NODES_TO_TELL_APART = 20_000
_MOST_LASTING = 0.8  # of the accuracy, beyond which the rest is not worth refining for
# A bracket that keeps this share of its width has stalled, after so many levels or such a growth
# of the nodes. If the cost varies inside cells, a thin wall may yet come into view.
_LEAST_CLOSING, _PATIENCE = 0.85, {False: (10, 8), True: (20, 128)}
_STEEP_CONTRAST = 1e6


class Adaptivity:
    """All methods are collective. `limit` says why the run went no further."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._max_nodes = settings, settings.max_nodes
        # Until a level says more: a density and an energy of about 1.
        guess = Bracket(median_unit=settings.schedule[-1].eps / 2)
        self._asked, self._order = wanted_gap(settings, guess), settings.element_type.order
        self._stride = tuning.STRIDE ** (self._order / 2)
        is_smooth = settings.degree == 2 and not settings.schedule[-1].is_limit
        self._aim = tuning.SMOOTH_AIM if is_smooth else tuning.AIM
        # Refinement sees the gaps and the accuracy less the part that it cannot remove.
        self.accuracy, self._lasting = self._asked, 0.0
        self.limit, self._most_nodes, self._has_warned = "", math.inf, False

    def tolerance(self, place: Place) -> float:
        share, foresight = tuning.SOLVER_SHARE, tuning.FORESIGHT
        if self._settings.degree == 2:
            share, foresight = tuning.NEWTON_SHARE, 1
        if not place.marks:  # a cold start gains each digit far more slowly
            return share * max(self.accuracy, tuning.FIRST_GAP ** (self._order / 2))
        gap = self._next_gap(min(self._open(place.levels[-1]), 1.0))
        # Where more nodes gained too little, the solver may have stopped early.
        rate = 2 * tuning.RATE / max(place.inputs.geometry.dimension, 2)
        letdowns = sum(
            self._open(fine) > self._open(coarse) * (coarse["nodes"] / fine["nodes"]) ** rate
            for coarse, fine in itertools.pairwise(place.levels[-len(place.marks) :])
        )
        # What a coarse level leaves undone costs far more on a fine one.
        return share * max(self.accuracy, gap / foresight) / tuning.STRIDE ** min(letdowns, 3)

    def _goes_on(self, level: Level, levels: list[Record]) -> bool:
        """Whether to refine this level."""
        geometry, bracket = level.inputs.geometry, level.energy
        self._asked = wanted_gap(self._settings, bracket) or self._asked
        self._lasting = bracket.lasting / (bracket.upper or 1.0)
        is_blocked = self._lasting > _MOST_LASTING * self._asked
        self.accuracy = self._asked - (0.0 if is_blocked else self._lasting)
        self.limit = self._dead_end(level, levels, is_blocked)
        if self.limit or bracket.gap <= self._asked:
            return False

        per_node = _BYTES_PER_NODE_AND_SAMPLE[geometry.dimension] * (len(level.inputs.weights) + 1)
        per_node *= _SECOND_DEGREE[geometry.dimension] if self._settings.degree == 2 else 1
        self._most_nodes = available_bytes(geometry.ranks.comm) / per_node
        self.limit = f"the memory holds only about {self._most_nodes:,.0f} nodes"
        if self._max_nodes is not None and self._max_nodes < self._most_nodes:
            self._most_nodes, self.limit = self._max_nodes, f"max_nodes is {self._max_nodes:,}"
        needed = self._needed_nodes(levels, geometry.dimension)
        self.limit += f", and {self._goal()} needs about {float(f'{needed:.2g}'):,.0f}"
        if len(levels) < _LEVELS_BEFORE_FORECAST or needed <= self._most_nodes:
            return True
        if self._max_nodes is None and needed > _HOPELESS * self._most_nodes:
            self.limit = f"out of reach: {self.limit}"
            return False
        if not self._has_warned and geometry.ranks.comm.rank == 0:
            warnings.warn(f"probably out of reach: {self.limit}", RuntimeWarning, stacklevel=1)
        self._has_warned = True
        return True

    def _dead_end(self, level: Level, levels: list[Record], is_blocked: bool) -> str:
        """Why no finer mesh would help, if none would."""
        geometry, bracket = level.inputs.geometry, level.energy
        tiny = geometry.smallest_scale**level.stage.law.q * self._asked
        if len(levels) >= _MOST_LEVELS:
            return f"the bracket has not closed in {_MOST_LEVELS} levels"
        if bracket.indicators is None:
            return level.hindrance or "rounding keeps the flows from carrying all of the mass"
        if bracket.upper < tiny or (
            bracket.lower < tiny and geometry.nodes.total > _NODES_TO_TELL_APART
        ):
            return "the samples cannot be told apart, so no relative accuracy can be shown"
        if is_blocked and self._open(levels[-1]) <= max(self._asked, self._lasting / 2):
            cause = "rounding, or points moved onto the mesh, leave"
            if geometry.outline is not None and geometry.outline.is_posed:
                cause = f"a smaller size is needed: this mesh of the {geometry.outline.name} leaves"
            return f"{cause} a gap of {self._lasting:.1e}"
        return _stall(level, levels)

    def next_place(self, level: Level, place: Place) -> Place | None:
        """On the refined mesh, with no states yet. None if this level is the last."""
        geometry, bracket, levels = level.inputs.geometry, level.energy, place.levels
        if not self._goes_on(level, levels):
            return None
        assert bracket.indicators is not None
        gap = self._open(levels[-1])
        stride = gap / self._next_gap(gap)
        if len(levels) > 1 and math.isfinite(before := self._open(levels[-2])):
            # Where the last stride fell short, so will this one.
            reached = math.log(before / gap, before / self._next_gap(before))
            stride **= 1 / min(max(reached, 0.5), 1.0)
        cuts = Cuts(geometry)
        marked, gain = mark(
            cuts, bracket.indicators, stride, self._most_nodes - geometry.nodes.total, self._order
        )
        if gain**2 <= tuning.LEAST_STRIDE:  # too little of it would fit
            return None
        started, marks = time.perf_counter(), [*place.marks, (geometry.cells, marked)]
        finer = Place.on(level.inputs.on(cuts.refine(marked)), self._settings)
        return replace(finer, stages=level.stages[:-1], levels=levels, marks=marks, started=started)

    def _goal(self) -> str:
        name = "accuracy" if self._asked == self._settings.accuracy else "median_accuracy"
        return f"{name} {getattr(self._settings, name):g}"

    def _open(self, level: Record) -> float:
        gap = float(level.get("continuous_energy_gap") or level["continuous_gap"])
        return max(gap - self._lasting, self.accuracy * tuning.SOLVER_SHARE)

    def _next_gap(self, gap: float) -> float:
        """On the way to the accuracy in equal strides."""
        left = max(gap / (self._aim * self.accuracy), tuning.LEAST_STRIDE)
        return gap / left ** (1 / math.ceil(math.log(left, self._stride)))

    def _needed_nodes(self, levels: list[Record], dimension: int) -> float:
        """At second order, or at the faster rate of the last levels."""
        first, last = levels[-min(3, len(levels))], levels[-1]
        gaps, rate = [self._open(first), self._open(last)], 2 / dimension
        if last["nodes"] > first["nodes"] and math.isfinite(gaps[0]):
            rate = max(rate, math.log(gaps[0] / gaps[1]) / math.log(last["nodes"] / first["nodes"]))
        return last["nodes"] * (gaps[1] / self.accuracy) ** (1 / rate)


def _stall(level: Level, levels: list[Record]) -> str:
    """Why the bracket has stopped closing, if it has."""
    geometry = level.inputs.geometry
    kind = "continuous" if level.stage.is_limit else "continuous_energy"
    # Not the gap, which stays near 1 for as long as the mesh is too coarse to part the samples.
    ends = np.array(
        [[x[f"{kind}_{end}_bound"] for end in ("lower", "upper")] for x in levels], float
    )
    widths = np.minimum.accumulate(ends[:, 1] - ends[:, 0])
    since = int(np.argmax(widths * _LEAST_CLOSING <= widths[-1]))
    count, growth = len(levels) - 1 - since, levels[-1]["nodes"] / levels[since]["nodes"]
    has_spread = geometry.metric.spread is not None
    most_levels, most_growth = _PATIENCE[has_spread]
    if count < most_levels and (count < _LEVELS_BEFORE_FORECAST or growth < most_growth):
        return ""
    causes = [note for note in geometry.notes if "the bracket cannot close" in note]
    causes += [level.hindrance] * bool(level.hindrance)
    if (contrast := geometry.dearest / geometry.cheapest) > _STEEP_CONTRAST:
        causes.append(f"the cost's contrast of {contrast:.0e} magnifies rounding")
    causes += ["the cost varies inside cells: mesh its interfaces"] * has_spread
    return (
        f"the bracket stopped closing: {count} levels and {growth:.2g} times the nodes "
        f"narrowed it by {1 - widths[-1] / widths[since]:.0%}" + "".join(f"; {x}" for x in causes)
    )


def enough_below(bracket: Bracket, lower_bound: float, accuracy: float) -> float:
    """To what the `lower_bound` behind a `bracket` must rise, to close it to `accuracy`."""
    widest = 0.999 * accuracy * bracket.upper
    return lower_bound + bracket.upper - bracket.lower - widest
