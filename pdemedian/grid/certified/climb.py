"""Going from lattice to lattice until each bracket is narrow enough."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pdemedian.grid.box import Grid
from pdemedian.grid.certified import tuning
from pdemedian.grid.certified.bracket import STOPPED, Bracket, Goal
from pdemedian.grid.certified.ladder import Ladder, Round, next_round
from pdemedian.grid.certified.lattice import Lattice
from pdemedian.grid.certified.rung import Rung
from pdemedian.grid.certified.sampling import Measure
from pdemedian.grid.certified.sides import Above, Below
from pdemedian.grid.certified.starts import Start
from pdemedian.grid.threads import Threads
from pdemedian.support.arrays import Floats, Ints

_FAINT = 1e-3  # of a cell; a smaller dispersion drowns in the median's single precision


class _Batch(NamedTuple):
    members: Ints  # of the measures
    round: Round
    start: Start | None


class Climb:
    """With `weights`, the median of `measures`. With None, the cost of each, as a difference.

    A bracket does not depend on which others are solved with it, nor on the threads.
    """

    def __init__(
        self, ladder: Ladder, measures: Sequence[Measure], weights: Floats | None, goal: Goal,
        threads: Threads,
    ) -> None:  # fmt: skip
        self._ladder, self._measures, self._weights = ladder, measures, weights
        self._goal, self._threads, self.is_stopped = goal, threads, False
        self.brackets = [Bracket() for _ in (measures if weights is None else [weights])]
        # Of a median: the last flows, and the best splines, each with its lattice.
        self.above: tuple[Grid, Above] | None = None
        self.below: tuple[Grid, Below] | None = None

    def run(self, first_zoom: float | None = None) -> "Climb":
        everyone, first = np.arange(len(self._measures)), Round(first_zoom or self._ladder.first)
        waiting = list(self._batches(everyone, first, None))
        while waiting and not self.is_stopped:
            waiting += self._solved(waiting.pop())
        for batch in waiting:
            for bracket in self._brackets(batch):
                bracket.hindrance = STOPPED
        return self

    def _batches(self, members: Ints, one: Round, start: Start | None) -> Iterator[_Batch]:
        size = max(tuning.BATCH // self._ladder.lattice(one.zoom).size, 1)
        size = size if self._weights is None else len(members)
        for first in reversed(range(0, len(members), size)):
            some = np.arange(first, min(first + size, len(members)))
            yield _Batch(members[some], one, start and start.of(some))

    def _brackets(self, batch: _Batch) -> list[Bracket]:
        return [self.brackets[k] for k in (batch.members if self._weights is None else [0])]

    def _solved(self, batch: _Batch) -> list[_Batch]:
        """Work on one lattice, and return what has to go on."""
        members, (zoom, effort), start = batch
        brackets, is_median = self._brackets(batch), self._weights is not None
        lattice = Lattice(self._ladder.lattice(zoom), len(members), self._threads)
        widest = max(bracket.gap for bracket in brackets)

        def goes_on() -> bool:
            for bracket in brackets:
                bracket.steps += 1
            self.is_stopped |= self._goal.watch(brackets[0].steps, widest, lattice.grid) is True
            return not self.is_stopped

        is_faint = is_median and brackets[0].lower < _FAINT * lattice.unit
        measures = [self._measures[k] for k in members]
        rung = Rung(lattice, measures, self._weights, start, effort, goes_on, is_faint)
        above, uppers = rung.upper_side()
        for bracket, upper in zip(brackets, uppers.tolist(), strict=True):
            bracket.upper, bracket.shape = upper, lattice.grid.shape
        self.above = (lattice.grid, above) if is_median else None
        del above
        # A median may have had to go on for its resolution alone.
        if self.below is None or brackets[0].gap > self._goal.accuracy:
            below, lowers = rung.lower_side()
            if is_median and (self.below is None or lowers[0] > brackets[0].lower):
                self.below = lattice.grid, below
            for bracket, lower in zip(brackets, lowers.tolist(), strict=True):
                bracket.lower = max(bracket.lower, lower)

        groups: dict[Round, list[int]] = defaultdict(list)
        for k, (bracket, doubt) in enumerate(zip(brackets, rung.doubts, strict=True)):
            bracket.history.append((bracket.steps, bracket.lower, bracket.upper, lattice.size))
            following = next_round(bracket, batch.round, self._ladder, self._goal, doubt)
            if isinstance(following, str):
                bracket.hindrance = STOPPED if following and self.is_stopped else following
            else:
                groups[following] += range(len(members)) if is_median else [k]
        return [
            later
            for following, kept in groups.items()
            for later in self._batches(members[kept], following, rung.found.of(np.array(kept)))
        ]
